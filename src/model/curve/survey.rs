//! What rounds of sampling have shown. It takes the same memory however many there were.

use std::time::Duration;

use super::depths::Depths;
use super::lifetimes::Lifetimes;
use super::round::{Order, Round, Watched};
use super::usage::Contents;
use crate::api::Bytes;

/// The times for which [`Survey::idle`] tells how much memory has not been used.
pub const IDLE_TIMES: [Duration; 4] =
    [Duration::from_mins(1), Duration::from_mins(10), Duration::from_hours(1), Duration::from_hours(24)];

/// With fewer lookups in the sample, a miss ratio may be off by more than 0.06 by chance alone.
const FEWEST_LOOKUPS: f64 = 250.0;

#[derive(Clone, Debug, PartialEq)]
pub struct Survey {
    pub(super) order: Order,
    pub(super) uses: Depths,
    pub(super) variance: Depths,
    /// How many of the cache's lookups would have been for the sampled keys, were all keys read alike.
    pub(super) lookups: f64,
    /// Of the coldest quarter of the keys.
    pub(super) lifetimes: Lifetimes,
    keys: usize,
    bytes: Bytes,
    idle: [Bytes; IDLE_TIMES.len()],
}

impl Survey {
    pub fn new(order: Order) -> Self {
        let (uses, variance, lifetimes, idle) = Default::default();
        Self { order, uses, variance, lookups: 0.0, lifetimes, keys: 0, bytes: Bytes::ZERO, idle }
    }

    /// Each round is ranked by itself, because idle times stretch and shrink with the load.
    pub fn add(&mut self, mut round: Round) {
        round.keys.sort_by_key(|key| key.coldness);
        let (bytes, population) = (memory_of(&round.keys), round.population.max(1) as f64);
        // Between the looks a key sinks as new keys, and deeper ones that are used, go to the top.
        let (mut top, mut passing) = (1.0, round.new_keys / population);
        for ties in round.keys.chunk_by(|one, other| one.coldness == other.coldness).rev() {
            let bottom = top;
            top -= memory_of(ties).fraction_of(bytes);
            let used = || ties.iter().filter(|key| key.uses > 0.0);
            let sunk = if self.order == Order::Frequency { 0.0 } else { passing / 2.0 };
            let (depths, uses) = (top + sunk..bottom + sunk, used().map(|key| f64::from(key.uses)));
            if used().next().is_some() {
                self.uses.add(depths.clone(), uses.clone().sum());
                self.variance.add(depths, uses.map(|uses| uses * uses).sum::<f64>() * (1.0 + round.repeats));
            }
            passing += memory_of(used()).fraction_of(bytes);
        }

        self.lookups += round.lookups * round.keys.len() as f64 / population;
        self.keys += round.keys.len();
        self.bytes += bytes;
        for (idle, time) in self.idle.iter_mut().zip(IDLE_TIMES) {
            *idle += memory_of(round.keys.iter().filter(|key| u64::from(key.coldness) >= time.as_secs()));
        }
        round.keys[round.keys.len() * 3 / 4..].iter().for_each(|key| self.lifetimes.add(key.time_to_live));
    }

    /// If it has too few events for a curve: how many times as many it takes.
    pub fn shortfall(&self) -> Option<f64> {
        (self.lookups < FEWEST_LOOKUPS).then(|| FEWEST_LOOKUPS / self.lookups)
    }

    /// For each of [`IDLE_TIMES`], the memory of the keys that have not been used for so long. `None` if the cache does
    /// not keep idle times.
    pub fn idle(&self, contents: &Contents) -> Option<[Bytes; IDLE_TIMES.len()]> {
        let of_keys = (contents.used - contents.overhead).min(self.most_memory_of(contents.keys));
        let idle = self.idle.map(|idle| of_keys.scale(idle.fraction_of(self.bytes)));
        (self.order != Order::Frequency && self.keys > 0 && contents.keys > 0).then_some(idle)
    }

    /// The most that so many keys like the sampled ones take. A server's own count for a key leaves out its place in
    /// tables, and some rounding.
    pub(super) fn most_memory_of(&self, keys: u64) -> Bytes {
        let each = self.bytes.0 as f64 / self.keys.max(1) as f64;
        Bytes(keys).scale(each * 1.15 + 64.0)
    }
}

fn memory_of<'a>(keys: impl IntoIterator<Item = &'a Watched>) -> Bytes {
    keys.into_iter().map(|key| key.bytes).sum()
}
