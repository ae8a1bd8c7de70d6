//! The adaptive replacement cache (Megiddo and Modha, FAST 2003).

use super::cache::{Cache, Key, Setup};
use super::queue::Queue;

pub struct Arc {
    size: usize,
    /// Keys requested once of late: the paper's T1 and B1.
    once: List,
    /// Keys requested more often: T2 and B2.
    often: List,
    /// How many of the cached keys should be in `once`: p.
    target: f64,
}

struct List {
    cached: Queue,
    ghosts: Queue,
}

impl List {
    fn len(&self) -> usize {
        self.cached.len() + self.ghosts.len()
    }

    /// How far a request for one of its ghosts moves the target.
    fn pull(&self, other: &Self) -> f64 {
        (other.ghosts.len() as f64 / self.ghosts.len() as f64).max(1.0)
    }
}

impl Arc {
    pub fn new(Setup { size, keys, .. }: Setup) -> Self {
        let list = || List { cached: Queue::new(keys), ghosts: Queue::new(keys) };
        Self { size, once: list(), often: list(), target: 0.0 }
    }

    /// Turns one cached key into a ghost.
    fn replace(&mut self, for_ghost_of_often: bool) {
        let once = self.once.cached.len() as f64;
        let too_many = once > self.target || (for_ghost_of_often && once == self.target);
        let list = if once > 0.0 && too_many { &mut self.once } else { &mut self.often };
        if let Some(key) = list.cached.pop() {
            list.ghosts.push(key);
        }
    }

    fn make_room_for_stranger(&mut self) {
        let known = self.once.len() + self.often.len();
        if self.once.cached.len() == self.size {
            self.once.cached.pop();
        } else if known >= self.size {
            if self.once.len() == self.size {
                self.once.ghosts.pop();
            } else if known == 2 * self.size {
                self.often.ghosts.pop();
            }
            self.replace(false);
        }
    }
}

impl Cache for Arc {
    fn request(&mut self, Key { index: key, .. }: Key) -> bool {
        if self.once.cached.remove(key) || self.often.cached.remove(key) {
            self.often.cached.push(key);
            return true;
        }
        if self.once.ghosts.contains(key) {
            self.target = (self.target + self.once.pull(&self.often)).min(self.size as f64);
            self.once.ghosts.remove(key);
            self.replace(false);
            self.often.cached.push(key);
        } else if self.often.ghosts.contains(key) {
            self.target = (self.target - self.often.pull(&self.once)).max(0.0);
            self.often.ghosts.remove(key);
            self.replace(true);
            self.often.cached.push(key);
        } else {
            self.make_room_for_stranger();
            self.once.cached.push(key);
        }
        false
    }
}
