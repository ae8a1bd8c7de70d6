//! The bounds that the memory limits of containers and pods set on the caches of one budget.
//!
//! A limit around all the caches caps the budget, inside which they trade freely. One around only some of them is split
//! evenly among those.

use std::collections::HashMap;

use crate::allocate::{Range, SMALLEST_CACHE};
use crate::api::Bytes;
use crate::control::discovered::{Discovered, MemoryLimit};

pub struct Containers<'a> {
    /// How many caches are inside each.
    inside: HashMap<&'a MemoryLimit, usize>,
    caches: usize,
    headroom: f64,
}

impl<'a> Containers<'a> {
    pub fn new(caches: impl ExactSizeIterator<Item = &'a Discovered>, headroom: f64) -> Self {
        let mut containers = Self { inside: HashMap::with_capacity(caches.len()), caches: caches.len(), headroom };
        for limit in caches.flat_map(|cache| &cache.memory_limits) {
            *containers.inside.entry(limit).or_default() += 1;
        }
        containers
    }

    pub fn room_for_all(&self) -> Bytes {
        let around_all = self.inside.iter().filter(|(_, inside)| self.is_all(**inside));
        around_all.map(|(limit, _)| self.usable(limit)).fold(Bytes::MAX, Bytes::min)
    }

    /// The bounds of a cache that has this `limit` and `overhead` and can bear no less than the `least`, and the most that it may grow to for now.
    pub fn bounds(
        &self,
        around: impl Iterator<Item = &'a MemoryLimit>,
        limit: Bytes,
        overhead: Bytes,
        least: Bytes,
    ) -> (Range, Bytes) {
        let (mut ceiling, mut reach) = (Bytes::MAX, Bytes::MAX);
        for (container, inside) in around.map(|container| (container, self.inside[container])) {
            if self.is_all(inside) {
                continue;
            }
            // The least headroom stops a growth, but evicts nothing from a cache that has its limit already.
            let part = (self.usable(container) / inside).min((container.bytes - container.least_headroom).max(limit));
            reach = reach.min(part);
            if !container.is_resizable {
                ceiling = ceiling.min(part);
            }
        }
        // A shrink takes from the keys alone. Beside a large backlog or client buffers it would take them all.
        let smallest = (overhead * 2).min(limit).min(ceiling).max(least.min(limit)).max(SMALLEST_CACHE);
        // A cache that is too large for a container which is about to grow waits for that, and evicts nothing.
        (Range::new(smallest, ceiling), reach.max(limit).max(smallest))
    }

    fn is_all(&self, inside: usize) -> bool {
        self.caches > 1 && inside == self.caches
    }

    fn usable(&self, limit: &MemoryLimit) -> Bytes {
        limit.bytes.scale(1.0 - self.headroom)
    }
}
