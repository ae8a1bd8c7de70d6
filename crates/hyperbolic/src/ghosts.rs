//! A short memory of evicted keys.

/// A ghost takes two bytes, so this is half a byte for each item. A longer memory did no better.
const ITEMS_PER_SLOT: usize = 4;
const FEWEST_SLOTS: usize = 16;
const EMPTY: u16 = 0;

/// What is known of an evicted key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Ghost {
    pub(crate) was_hit: bool,
}

/// A key has one slot, and stays until another key takes it. A slot holds 15 bits of the hash and then `was_hit`, so
/// one stranger in 32,767 is mistaken for a ghost.
#[derive(Clone, Debug)]
pub(crate) struct Ghosts(Box<[u16]>);

impl Ghosts {
    pub(crate) fn new() -> Self {
        Self([EMPTY; FEWEST_SLOTS].into())
    }

    /// Follows the size of the cache, but loosely, since a new table has forgotten everything.
    pub(crate) fn fit(&mut self, items: usize) {
        let wanted = (items / ITEMS_PER_SLOT).max(FEWEST_SLOTS);
        if self.slots().abs_diff(wanted) > wanted / 4 {
            self.0 = vec![EMPTY; wanted].into();
        }
    }

    pub(crate) fn put(&mut self, key: u64, ghost: Ghost) {
        let (slot, print) = self.locate(key);
        self.0[slot] = (print << 1) | u16::from(ghost.was_hit);
    }

    pub(crate) fn take(&mut self, key: u64) -> Option<Ghost> {
        let (slot, print) = self.locate(key);
        let slot = &mut self.0[slot];
        (*slot >> 1 == print).then(|| Ghost { was_hit: std::mem::replace(slot, EMPTY) & 1 == 1 })
    }

    pub(crate) fn slots(&self) -> usize {
        self.0.len()
    }

    pub(crate) fn heap_bytes(&self) -> usize {
        size_of_val(&*self.0)
    }

    fn locate(&self, key: u64) -> (usize, u16) {
        // The cache's own table may have used some bits of the hash to choose its victims, so all of them are stirred.
        let mixed = (key ^ (key >> 32)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let slot = (u128::from(mixed) * self.slots() as u128) >> 64;
        (slot as usize, ((mixed >> 16) as u16 >> 1).max(1))
    }
}
