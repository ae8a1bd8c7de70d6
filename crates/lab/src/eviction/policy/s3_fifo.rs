//! S3-FIFO (Yang, Zhang, Qiu, Yue and Vinayak, SOSP 2023).

use super::cache::{Cache, Key, Setup};
use super::queue::Queue;

/// The counter has two bits.
const MOST_HITS: u8 = 3;
/// The paper's Algorithm 1 moves a key to the main queue if it had more than one hit.
const HITS_TO_STAY: u8 = 2;

pub struct S3Fifo {
    size: usize,
    /// New keys, in a tenth of the room.
    small: Queue,
    main: Queue,
    /// Keys dropped from `small`, as many as `main` should hold.
    ghosts: Queue,
    hits: Vec<u8>,
}

impl S3Fifo {
    pub fn new(Setup { size, keys, .. }: Setup) -> Self {
        Self { size, small: Queue::new(keys), main: Queue::new(keys), ghosts: Queue::new(keys), hits: vec![0; keys] }
    }

    /// Moves one key on, which may or may not evict it.
    fn advance(&mut self) {
        let small_size = self.size.div_ceil(10);
        if self.small.len() >= small_size
            && let Some(key) = self.small.pop()
        {
            if std::mem::take(&mut self.hits[key as usize]) >= HITS_TO_STAY {
                self.main.push(key);
            } else {
                self.ghosts.push(key);
                if self.ghosts.len() > self.size - small_size {
                    self.ghosts.pop();
                }
            }
        } else if let Some(key) = self.main.pop()
            && self.hits[key as usize] > 0
        {
            self.hits[key as usize] -= 1;
            self.main.push(key);
        }
    }
}

impl Cache for S3Fifo {
    fn request(&mut self, Key { index: key, .. }: Key) -> bool {
        if self.small.contains(key) || self.main.contains(key) {
            self.hits[key as usize] = (self.hits[key as usize] + 1).min(MOST_HITS);
            return true;
        }
        let returning = self.ghosts.remove(key);
        while self.small.len() + self.main.len() == self.size {
            self.advance();
        }
        if returning { &mut self.main } else { &mut self.small }.push(key);
        false
    }
}
