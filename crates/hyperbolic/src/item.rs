//! What is kept for each cached key.

const TICK_BITS: u32 = 44;
const TICK_MASK: u64 = (1 << TICK_BITS) - 1;
/// One request. Counts are fixed-point, because an item enters with a fraction of one.
const ONE: u64 = 1 << 10;
const MAX_COUNT: u64 = u64::MAX >> TICK_BITS;

/// A key's count of requests and its time of entry, in eight bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Item(u64);

impl Item {
    pub(crate) fn new(requests: f64, now: u64) -> Self {
        Self::pack(((requests * ONE as f64) as u64).clamp(1, MAX_COUNT), now)
    }

    #[inline]
    fn pack(count: u64, entered: u64) -> Self {
        Self(count << TICK_BITS | entered & TICK_MASK)
    }

    #[inline]
    fn age(self, now: u64) -> u64 {
        now.wrapping_sub(self.0) & TICK_MASK
    }

    #[inline]
    pub(crate) fn hit(&mut self, now: u64) {
        let (count, age) = ((self.0 >> TICK_BITS) + ONE, self.age(now));
        let shift = u32::from(count > MAX_COUNT || age > TICK_MASK / 2);
        *self = Self::pack(count >> shift, now.wrapping_sub(age >> shift));
    }

    /// Requests for each access to the cache: the paper's n/t.
    #[inline]
    pub(crate) fn rate(self, now: u64) -> f64 {
        (self.0 >> TICK_BITS) as f64 / ((self.age(now) + 1) * ONE) as f64
    }
}
