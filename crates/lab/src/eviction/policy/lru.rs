//! Least recently used, exactly.

use super::cache::{Cache, Key, Setup};
use super::queue::Queue;

pub struct Lru {
    size: usize,
    queue: Queue,
}

impl Lru {
    pub fn new(Setup { size, keys, .. }: Setup) -> Self {
        Self { size, queue: Queue::new(keys) }
    }
}

impl Cache for Lru {
    fn request(&mut self, key: Key) -> bool {
        let hit = self.queue.remove(key.index);
        if self.queue.len() == self.size {
            self.queue.pop();
        }
        self.queue.push(key.index);
        hit
    }
}
