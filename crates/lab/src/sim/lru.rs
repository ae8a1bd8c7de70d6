//! Exact LRU caches over dense integer keys, sized in bytes.
//!
//! A linked list would spend most of the simulator's time waiting for memory. Here each use appends to a log, a key
//! points at its latest entry, and eviction reads the log from its start and skips the entries that are out of date.

use std::collections::VecDeque;
use std::hint::black_box;

/// Marks a key's state as a place in its cache's log. Any other state but 0 is the [`Cache::stamp`] of its eviction.
const CACHED: u32 = 1 << 31;
/// How far ahead eviction starts to fetch the states that it will need.
const LOOKAHEAD: usize = 24;

/// What a lookup found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lookup {
    Hit,
    /// `shortfall` is how many KiB the cache has evicted since it evicted this key, if it ever did.
    Miss {
        shortfall: Option<u32>,
    },
}

#[derive(Clone, Copy)]
pub struct Item {
    pub key: u32,
    pub size: u32,
    pub backend: u16,
}

#[derive(Clone, Default)]
struct Cache {
    limit: u64,
    used: u64,
    items: usize,
    evicted: u64,
    log: VecDeque<Item>,
    /// The place of the log's first entry. Places wrap around.
    first: u32,
}

pub struct Caches {
    /// By key.
    states: Vec<u32>,
    caches: Vec<Cache>,
    /// By backend.
    holdings: Vec<Holding>,
}

/// One backend's keys, whichever cache they are in.
#[derive(Clone, Copy, Default)]
pub struct Holding {
    pub bytes: u64,
    pub keys: u64,
    pub evictions: u64,
}

impl Caches {
    pub fn new(limits: &[u64], backends: usize, keys: u32) -> Self {
        let caches = limits.iter().map(|&limit| Cache { limit, ..Cache::default() }).collect();
        Self { states: vec![0; keys as usize], caches, holdings: vec![Holding::default(); backends] }
    }

    /// Starts fetching what lookups of `keys` will need, all at once rather than one after another.
    pub fn prefetch(&self, keys: impl Iterator<Item = u32>) {
        black_box(keys.fold(0, |any, key| any | self.states[key as usize]));
    }

    /// A key must always come with the size that it was stored with.
    pub fn get(&mut self, cache: usize, item: Item) -> Lookup {
        let (cache, state) = (&mut self.caches[cache], self.states[item.key as usize]);
        if state & CACHED == 0 {
            return Lookup::Miss { shortfall: (state != 0).then(|| cache.stamp().wrapping_sub(state) & !CACHED) };
        }
        cache.append(item, &mut self.states);
        if cache.log.len() > 8 * cache.items + 1024 {
            cache.compact(&mut self.states);
        }
        Lookup::Hit
    }

    /// Stores a key that is not cached.
    pub fn insert(&mut self, index: usize, item: Item) {
        let (cache, Holding { bytes, keys, .. }) =
            (&mut self.caches[index], &mut self.holdings[usize::from(item.backend)]);
        cache.append(item, &mut self.states);
        (cache.used, cache.items) = (cache.used + u64::from(item.size), cache.items + 1);
        (*bytes, *keys) = (*bytes + u64::from(item.size), *keys + 1);
        self.evict(index);
    }

    pub fn resize(&mut self, cache: usize, limit: u64) {
        self.caches[cache].limit = limit;
        self.evict(cache);
    }

    pub fn held_by(&self, backend: usize) -> Holding {
        self.holdings[backend]
    }

    pub fn contains(&self, key: u32) -> bool {
        self.states[key as usize] & CACHED != 0
    }

    fn evict(&mut self, cache: usize) {
        let cache = &mut self.caches[cache];
        while cache.used > cache.limit {
            if cache.first.is_multiple_of(LOOKAHEAD as u32) {
                black_box(cache.log.iter().take(LOOKAHEAD).fold(0, |any, item| any | self.states[item.key as usize]));
            }
            let Some(item) = cache.pop(&self.states) else { continue };
            let (size, Holding { bytes, keys, evictions }) =
                (u64::from(item.size), &mut self.holdings[usize::from(item.backend)]);
            (cache.used, cache.items, cache.evicted) = (cache.used - size, cache.items - 1, cache.evicted + size);
            (*bytes, *keys, *evictions) = (*bytes - size, *keys - 1, *evictions + 1);
            self.states[item.key as usize] = cache.stamp();
        }
    }
}

impl Cache {
    fn append(&mut self, item: Item, states: &mut [u32]) {
        states[item.key as usize] = self.first.wrapping_add(self.log.len() as u32) | CACHED;
        self.log.push_back(item);
    }

    /// Takes the first entry off the log, and returns it if it is its key's latest.
    fn pop(&mut self, states: &[u32]) -> Option<Item> {
        let place = self.first | CACHED;
        self.first = self.first.wrapping_add(1);
        self.log.pop_front().filter(|item| states[item.key as usize] == place)
    }

    /// Without this, the log of a cache that never evicts would grow for ever.
    fn compact(&mut self, states: &mut [u32]) {
        for _ in 0..self.log.len() {
            if let Some(item) = self.pop(states) {
                self.append(item, states);
            }
        }
    }

    /// KiB evicted so far, plus one.
    fn stamp(&self) -> u32 {
        ((self.evicted >> 10) as u32).wrapping_add(1) & !CACHED
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::SmallRng;
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn agrees_with_a_plain_list() {
        let mut rng = SmallRng::seed_from_u64(1);
        let (mut caches, mut list, mut limit) = (Caches::new(&[500], 1, 60), Vec::<Item>::new(), 500);
        for turn in 0..60_000 {
            if turn % 6000 == 0 {
                // The largest limits hold every key, so the log is compacted too.
                limit = rng.random_range(0..3000);
                caches.resize(0, limit);
            }
            while list.iter().map(|item| u64::from(item.size)).sum::<u64>() > limit {
                list.remove(0);
            }
            let key = rng.random_range(0..60);
            let item = Item { key, size: key + 1, backend: 0 };
            let was_cached = list.iter().position(|item| item.key == key).map(|place| list.remove(place)).is_some();
            list.push(item);
            assert_eq!(caches.get(0, item) == Lookup::Hit, was_cached, "turn {turn}");
            if !was_cached {
                caches.insert(0, item);
            }
        }
    }

    #[test]
    fn a_miss_tells_how_much_was_evicted_after_the_key() {
        let mut caches = Caches::new(&[2048], 1, 9);
        let item = |key| Item { key, size: 1024, backend: 0 };
        (0..5).for_each(|key| caches.insert(0, item(key)));
        let shortfalls = [0, 2, 8].map(|key| caches.get(0, item(key)));
        assert_eq!(shortfalls, [Some(2), Some(0), None].map(|shortfall| Lookup::Miss { shortfall }));
    }
}
