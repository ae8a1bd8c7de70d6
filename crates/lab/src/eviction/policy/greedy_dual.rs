//! GreedyDual (Young, 1994), with the rising floor of Cao and Irani (1997) in place of lowering every priority.

use super::cache::{Cache, Key, Setup};
use super::ranking::Ranking;

pub struct GreedyDual {
    size: usize,
    ranking: Ranking,
    /// The priority of the key last evicted.
    floor: u64,
}

impl GreedyDual {
    pub fn new(Setup { size, keys, .. }: Setup) -> Self {
        Self { size, ranking: Ranking::new(keys), floor: 0 }
    }
}

impl Cache for GreedyDual {
    fn request(&mut self, key: Key) -> bool {
        let hit = self.ranking.priority(key.index).is_some();
        if !hit && self.ranking.len() == self.size {
            self.floor = self.ranking.pop().unwrap_or(self.floor);
        }
        self.ranking.set(key.index, self.floor + u64::from(key.cost));
        hit
    }
}
