//! What the looks at a slice have shown. It takes the same memory however many there were.

use std::ops::Range;
use std::time::Duration;

use super::census::{Census, IDLE_TIMES};
use super::depths::Depths;
use super::ghosts::Returns;
use super::lifetimes::Lifetimes;
use super::order::Order;
use super::usage::{Contents, Estimate, Traffic};
use crate::api::Bytes;

/// With fewer lookups in the sample, a miss ratio may be off by more than 0.06 by chance alone.
const FEWEST_LOOKUPS: f64 = 250.0;

/// The slice's keys in the gap between two looks.
pub struct Round {
    pub keys: Vec<Watched>,
    pub traffic: Traffic,
    /// The part of the gap in which the server may have noted no use of a key.
    pub blind: f64,
    /// How many live keys the whole cache had, and how many with those that had expired.
    pub population: u64,
    pub keys_held: u64,
}

#[derive(Clone, Copy)]
pub struct Watched {
    /// At the first of the two looks. The colder key is evicted first.
    pub coldness: u32,
    pub bytes: Bytes,
    /// The uses between the looks that a cache without this key would have missed.
    pub uses: f32,
    /// How many times it had been seen to be used before. Many uses of one key say less than one use each of many.
    pub earlier_uses: u32,
    pub time_to_live: Option<Duration>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Survey {
    pub(super) order: Order,
    pub(super) uses: Depths,
    pub(super) variance: Depths,
    /// How many of the cache's lookups would have been for the sampled keys, were all keys read alike.
    pub(super) lookups: f64,
    /// The mean part of its keys that had not expired.
    pub(super) live: f64,
    /// For how long uses could be seen.
    pub(super) time: Duration,
    /// Of the coldest quarter of the keys.
    pub(super) lifetimes: Lifetimes,
    pub(super) returns: Returns,
    /// Of the last look, but with the least cold memory of any look, and the mean busy memory.
    pub(super) census: Census,
}

impl Survey {
    pub(super) fn new(order: Order) -> Self {
        let (uses, variance, lifetimes, returns, census) = Default::default();
        Self { order, uses, variance, lookups: 0.0, live: 1.0, time: Duration::ZERO, lifetimes, returns, census }
    }

    /// Each round is ranked by itself, because idle times stretch and shrink with the load.
    pub(super) fn add(&mut self, mut round: Round) {
        let population = round.population.max(1) as f64;
        let fraction = (round.keys.len() as f64 / population).min(1.0);
        let variance =
            |key: &Watched| f64::from(key.uses).powi(2) * (1.0 + 2.0 * f64::from(key.earlier_uses) * (1.0 - fraction));
        for (depths, used) in by_depth(&mut round.keys, self.order, round.traffic.new_keys() as f64 / population) {
            self.uses.add(depths.clone(), used.iter().map(|key| f64::from(key.uses)).sum());
            self.variance.add(depths, used.iter().map(variance).sum());
        }

        self.lookups += round.traffic.lookups() as f64 * (1.0 - round.blind) * fraction;
        let time = round.traffic.time.mul_f64(1.0 - round.blind);
        self.time += time;
        self.live += (population / round.keys_held.max(1) as f64 - self.live) * time.div_duration_f64(self.time);
        round.keys[round.keys.len() * 3 / 4..].iter().for_each(|key| self.lifetimes.add(key.time_to_live));
    }

    /// So many `earlier` ones could tell which keys are busy.
    pub(super) fn take_census(&mut self, mut census: Census, earlier: u32) {
        census.busy_bytes += (self.census.busy_bytes - census.busy_bytes) * f64::from(earlier) / f64::from(earlier + 1);
        if self.census.keys > 0 {
            census.least_cold_bytes = census.least_cold_bytes.min(self.census.least_cold_bytes);
        }
        self.census = census;
    }

    /// If it has too few events for a curve: how many times as many it takes.
    pub fn shortfall(&self) -> Option<f64> {
        (self.lookups < FEWEST_LOOKUPS).then(|| FEWEST_LOOKUPS / self.lookups)
    }

    /// For each of [`IDLE_TIMES`], the memory of the keys that have not been used for so long. `None` if the cache does
    /// not keep idle times.
    pub fn idle(&self, contents: &Contents) -> Option<[Bytes; IDLE_TIMES.len()]> {
        let of_keys = (contents.used - contents.overhead).min(self.most_memory_of(contents.keys));
        let is_known = self.order != Order::Frequency && self.census.keys > 0 && contents.keys > 0;
        is_known.then(|| self.census.idle_bytes.map(|idle| of_keys.scale(idle / self.census.bytes)))
    }

    /// The most that so many keys like the sampled ones take. A server's own count for a key leaves out its place in
    /// tables, and some rounding.
    pub(super) fn most_memory_of(&self, keys: u64) -> Bytes {
        Bytes(keys).scale(self.census.bytes * 1.15 + 64.0)
    }

    /// The uses in these parts of the layers, for each lookup.
    pub(super) fn uses_in(&self, parts: &Depths) -> Estimate {
        Estimate::around(self.uses.weighted_by(parts), self.variance.weighted_by(parts)).times(1.0 / self.lookups)
    }

    /// The part of the lookups that a sample of this size may well see nothing of.
    pub(super) fn resolution(&self) -> f64 {
        2.5 / self.lookups
    }
}

/// Sorts the `keys` from the top down, and returns those that were used with the depths that they had then. In the gap, new
/// keys came to this part of them.
pub fn by_depth(keys: &mut [Watched], order: Order, new: f64) -> Vec<(Range<f64>, Vec<Watched>)> {
    keys.sort_by_key(|key| key.coldness);
    let (bytes, mut layers) = (memory_of(&*keys), Vec::new());
    // Between the looks a key sinks as new keys, and deeper ones that are used, go to the top.
    let (mut top, mut passing) = (1.0, new);
    for ties in keys.chunk_by(|one, other| one.coldness == other.coldness).rev() {
        let bottom = top;
        top -= memory_of(ties).fraction_of(bytes);
        let used: Vec<Watched> = ties.iter().filter(|key| key.uses > 0.0).copied().collect();
        let sunk = if order == Order::Frequency { 0.0 } else { passing / 2.0 };
        passing += memory_of(&used).fraction_of(bytes);
        if !used.is_empty() {
            layers.push((top + sunk..bottom + sunk, used));
        }
    }
    layers
}

fn memory_of<'a>(keys: impl IntoIterator<Item = &'a Watched>) -> Bytes {
    keys.into_iter().map(|key| key.bytes).sum()
}
