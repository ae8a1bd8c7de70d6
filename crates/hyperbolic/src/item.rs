//! What is kept for each cached key.

/// The time of entry takes the low bits, and wraps after 8.8 × 10¹² accesses. A hit halves an age that nears that, so
/// only a key that is neither requested nor evicted for half as long can wrap. It then looks new, and decays again.
const TICK_BITS: u32 = 43;
const TICK_MASK: u64 = (1 << TICK_BITS) - 1;
const WAS_HIT: u64 = 1 << TICK_BITS;
const COUNT_SHIFT: u32 = TICK_BITS + 1;
const MAX_COUNT: u64 = u64::MAX >> COUNT_SHIFT;
/// One request. Counts are fixed-point, because an item enters with a fraction of one.
const ONE: u64 = 1 << 10;

/// A key's count of requests and its time of entry, in eight bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Item(u64);

/// The share of its past that an item keeps when it is hit, in fixed point.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Retention(u64);

impl Retention {
    pub(crate) const ALL: Self = Self(ONE);

    pub(crate) fn new(share: f64) -> Self {
        Self((share.clamp(0.0, 1.0) * ONE as f64) as u64)
    }

    #[inline]
    fn of(self, past: u64) -> u64 {
        past * self.0 / ONE
    }
}

impl Item {
    pub(crate) fn new(requests: f64, now: u64) -> Self {
        Self::pack(((requests * ONE as f64) as u64).clamp(1, MAX_COUNT), now)
    }

    #[inline]
    pub(crate) fn hit(&mut self, now: u64, retention: Retention) {
        let (count, age) = (retention.of(self.count()) + ONE, retention.of(self.age(now)));
        // Halving both keeps their ratio, so neither overflows nor stalls.
        let halve = u32::from(count > MAX_COUNT || age > TICK_MASK / 2);
        self.0 = Self::pack(count >> halve, now.wrapping_sub(age >> halve)).0 | WAS_HIT;
    }

    /// Requests for each access to the cache: the paper's n/t.
    #[inline]
    pub(crate) fn rate(self, now: u64) -> f64 {
        self.count() as f64 / ((self.age(now) + 1) * ONE) as f64
    }

    pub(crate) fn was_hit(self) -> bool {
        self.0 & WAS_HIT != 0
    }

    #[inline]
    fn pack(count: u64, entered: u64) -> Self {
        Self((count << COUNT_SHIFT) | (entered & TICK_MASK))
    }

    #[inline]
    fn count(self) -> u64 {
        self.0 >> COUNT_SHIFT
    }

    #[inline]
    fn age(self, now: u64) -> u64 {
        now.wrapping_sub(self.0) & TICK_MASK
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The rate of an item that is requested once in `period` accesses, times that period.
    fn measured(start: u64, period: u64, hits: u64) -> f64 {
        let (mut item, mut now) = (Item::new(1.0, start), start);
        for _ in 0..hits {
            now = now.wrapping_add(period);
            item.hit(now, Retention::ALL);
        }
        item.rate(now) * period as f64
    }

    #[test]
    fn rate_stays_true_however_many_hits_and_however_long() {
        for start in [0, u64::from(u32::MAX) - 5, TICK_MASK - 5, u64::MAX - 5] {
            for (period, hits) in [(10, 1000), (10, 1_000_000), (1 << 30, 100_000), (1 << 36, 100_000)] {
                let ratio = measured(start, period, hits);
                assert!((0.98..1.02).contains(&ratio), "{ratio} from {start}, every {period}");
            }
        }
    }

    #[test]
    fn idle_item_keeps_falling_for_over_a_trillion_accesses() {
        let entered = TICK_MASK - 100;
        let rates = (0..TICK_BITS).map(|power| Item::new(1.0, entered).rate(entered + (1 << power)));
        assert!(rates.is_sorted_by(|earlier, later| earlier > later));
    }

    #[test]
    fn with_no_retention_only_the_last_hit_counts() {
        let (mut old, mut new) = (Item::new(500.0, 0), Item::new(0.1, 900));
        old.hit(1000, Retention::new(0.0));
        new.hit(1000, Retention::new(0.0));
        assert_eq!(old, new);
    }
}
