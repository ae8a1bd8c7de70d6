//! Least frequently used, as in the hyperbolic caching paper: counts never decay, go with their keys, and are
//! multiplied by cost.

use super::cache::{Cache, Key, Setup};
use super::ranking::Ranking;

pub struct Lfu {
    size: usize,
    ranking: Ranking,
}

impl Lfu {
    pub fn new(Setup { size, keys, .. }: Setup) -> Self {
        Self { size, ranking: Ranking::new(keys) }
    }
}

impl Cache for Lfu {
    fn request(&mut self, key: Key) -> bool {
        let priority = self.ranking.priority(key.index);
        if priority.is_none() && self.ranking.len() == self.size {
            self.ranking.pop();
        }
        self.ranking.set(key.index, priority.unwrap_or(0) + u64::from(key.cost));
        priority.is_some()
    }
}
