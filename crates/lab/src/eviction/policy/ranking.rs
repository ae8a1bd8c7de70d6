//! Keys in order of priority.

use std::collections::BTreeMap;

/// Of keys with one priority, the one that has had it longest comes first.
pub struct Ranking {
    /// Keys, by priority and the time when it was set.
    order: BTreeMap<(u64, u64), u32>,
    places: Vec<Option<(u64, u64)>>,
    now: u64,
}

impl Ranking {
    pub fn new(keys: usize) -> Self {
        Self { order: BTreeMap::new(), places: vec![None; keys], now: 0 }
    }

    pub fn len(&self) -> usize {
        self.order.len()
    }

    pub fn priority(&self, key: u32) -> Option<u64> {
        self.places[key as usize].map(|(priority, _)| priority)
    }

    pub fn set(&mut self, key: u32, priority: u64) {
        self.now += 1;
        if let Some(place) = self.places[key as usize].replace((priority, self.now)) {
            self.order.remove(&place);
        }
        self.order.insert((priority, self.now), key);
    }

    /// Drops the first key, and gives its priority.
    pub fn pop(&mut self) -> Option<u64> {
        let ((priority, _), key) = self.order.pop_first()?;
        self.places[key as usize] = None;
        Some(priority)
    }
}
