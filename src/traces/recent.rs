//! Which spans were seen lately, within a fixed amount of memory.

use foldhash::HashSet;

const BYTES_PER_KEY: usize = 40;

/// Two generations of keys. The older is forgotten when the newer is full.
pub struct Recent {
    generations: [HashSet<u64>; 2],
    capacity: usize,
}

impl Recent {
    pub fn new(memory: usize) -> Self {
        Self { generations: Default::default(), capacity: memory / BYTES_PER_KEY }
    }

    pub fn insert(&mut self, trace: u128, id: u64) {
        let [newer, older] = &mut self.generations;
        if newer.len() >= self.capacity {
            std::mem::swap(newer, older);
            newer.clear();
        }
        newer.insert(key(trace, id));
    }

    pub fn contains(&self, trace: u128, id: u64) -> bool {
        self.generations.iter().any(|generation| generation.contains(&key(trace, id)))
    }
}

fn key(trace: u128, id: u64) -> u64 {
    id ^ short(trace)
}

/// A trace's id in 64 bits. They are well mixed, even where ids are counted from one.
pub fn short(trace: u128) -> u64 {
    (trace as u64 ^ ((trace >> 64) as u64).rotate_left(17)).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}
