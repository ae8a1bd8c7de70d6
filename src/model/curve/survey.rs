//! What rounds of sampling have shown. It takes the same memory however many there were.

use std::time::Duration;

use super::depths::Depths;
use super::round::{Order, Round, Watched};
use super::usage::Contents;
use crate::api::Bytes;

/// The times for which [`Survey::idle`] tells how much memory has not been used.
pub const IDLE_TIMES: [Duration; 4] =
    [Duration::from_mins(1), Duration::from_mins(10), Duration::from_hours(1), Duration::from_hours(24)];

/// With fewer lookups in the sample, a miss ratio may be off by more than 0.06 by chance alone.
pub(super) const FEWEST_LOOKUPS: f64 = 250.0;

#[derive(Clone, Debug, PartialEq)]
pub struct Survey {
    pub(super) order: Order,
    pub(super) uses: Depths,
    pub(super) variance: Depths,
    /// How many of the cache's lookups would have been for the sampled keys, were all keys read alike.
    pub(super) lookups: f64,
    keys: usize,
    bytes: Bytes,
    idle: [Bytes; IDLE_TIMES.len()],
}

impl Survey {
    pub fn new(order: Order) -> Self {
        let (uses, variance) = Default::default();
        Self { order, uses, variance, lookups: 0.0, keys: 0, bytes: Bytes::ZERO, idle: Default::default() }
    }

    /// Each round is ranked by itself, because idle times stretch and shrink with the load.
    pub fn add(&mut self, mut round: Round) {
        round.keys.sort_by_key(|key| key.coldness);
        let ranking = Ranking::of(&round.keys);
        // A key that was used had been idle for half of the gap more by then.
        let cooling = if self.order == Order::Frequency { 0.0 } else { round.gap.as_secs_f64() / 2.0 };
        for ties in round.keys.chunk_by(|one, other| one.coldness == other.coldness) {
            let uses = || ties.iter().map(|key| f64::from(key.uses));
            if uses().any(|uses| uses > 0.0) {
                let coldness = f64::from(ties[0].coldness) + cooling;
                let depths = ranking.depth(coldness)..ranking.depth(coldness + 1.0);
                self.uses.add(depths.clone(), uses().sum());
                self.variance.add(depths, uses().map(|uses| uses * uses).sum::<f64>() * (1.0 + round.repeats));
            }
        }

        self.lookups += round.lookups * round.keys.len() as f64 / round.population.max(1) as f64;
        self.keys += round.keys.len();
        self.bytes += ranking.total;
        for (idle, time) in self.idle.iter_mut().zip(IDLE_TIMES) {
            *idle += ranking.total.scale(1.0 - ranking.depth(time.as_secs_f64()));
        }
    }

    pub fn has_enough(&self) -> bool {
        self.lookups >= FEWEST_LOOKUPS
    }

    /// For each of [`IDLE_TIMES`], the memory of the keys that have not been used for so long. `None` if the cache does
    /// not keep idle times.
    pub fn idle(&self, contents: &Contents) -> Option<[Bytes; IDLE_TIMES.len()]> {
        let of_keys = (contents.used - contents.overhead).min(self.most_memory_of(contents.keys));
        let idle = self.idle.map(|idle| of_keys.scale(idle.fraction_of(self.bytes)));
        (self.order != Order::Frequency && self.keys > 0).then_some(idle)
    }

    /// The most that so many keys like the sampled ones take. A server's own count for a key leaves out its place in
    /// tables, and some rounding.
    pub(super) fn most_memory_of(&self, keys: u64) -> Bytes {
        let each = self.bytes.0 as f64 / self.keys.max(1) as f64;
        Bytes(keys).scale(each * 1.15 + 64.0)
    }
}

/// A sample's memory, from the warmest key to the coldest.
struct Ranking<'a> {
    keys: &'a [Watched],
    /// For each key and for the end, the memory ahead of it.
    ahead: Vec<Bytes>,
    total: Bytes,
}

impl<'a> Ranking<'a> {
    fn of(keys: &'a [Watched]) -> Self {
        let (mut ahead, mut total) = (vec![Bytes::ZERO], Bytes::ZERO);
        for key in keys {
            total += key.bytes;
            ahead.push(total);
        }
        Self { keys, ahead, total }
    }

    /// The part of the memory that is warmer. Keys of one coldness are taken to be spread evenly up to the next.
    fn depth(&self, coldness: f64) -> f64 {
        let warmer = |than: f64| {
            self.ahead[self.keys.partition_point(|key| f64::from(key.coldness) < than)].fraction_of(self.total)
        };
        let (start, end) = (warmer(coldness.floor()), warmer(coldness.floor() + 1.0));
        start + (end - start) * coldness.fract()
    }
}
