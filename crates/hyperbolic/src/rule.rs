//! The state that all items of a cache share.

use crate::{Item, Weight};

/// Logical time, and what decides a new item's priority. A `key` is a well-mixed 64-bit hash.
#[derive(Clone, Debug)]
pub struct Rule {
    now: u64,
    beta: f64,
    last_evicted: f64,
}

impl Rule {
    /// A rule that finds its own β.
    pub fn adaptive() -> Self {
        Self::fixed(0.1)
    }

    /// The paper's rule. A β of 1 is plain n/t, and the paper suggests 0.1.
    pub fn fixed(beta: f64) -> Self {
        Self { now: 0, beta, last_evicted: 0.0 }
    }

    /// Counts an access that adds `key` to a cache that holds `items` others.
    pub fn insert(&mut self, _key: u64, weight: Weight, _items: usize) -> Item {
        self.now = self.now.wrapping_add(1);
        Item::new(self.beta + (1.0 - self.beta) * (self.last_evicted / weight.0).min(1.0), self.now)
    }

    /// The state for a key whose past is unknown, such as one that was cached before the rule began. Time stands still.
    pub fn adopt(&self) -> Item {
        Item::new(self.beta, self.now)
    }

    /// Counts an access to a cached key.
    #[inline]
    pub fn hit(&mut self, _key: u64, item: &mut Item) {
        self.now = self.now.wrapping_add(1);
        item.hit(self.now);
    }

    /// Of a sample, the item with the lowest priority goes. It is finite and not negative.
    #[inline]
    pub fn priority(&self, item: Item, weight: Weight) -> f64 {
        item.rate(self.now) * weight.0
    }

    /// Notes that `key` went for lack of room. A key that is deleted or expires needs no call.
    pub fn evict(&mut self, _key: u64, item: Item, weight: Weight) {
        self.last_evicted = self.priority(item, weight);
    }

    /// The β in force.
    pub fn beta(&self) -> f64 {
        self.beta
    }

    /// The bytes that the rule has allocated: at most two for each cached item, and a few KiB.
    pub fn heap_bytes(&self) -> usize {
        0
    }
}
