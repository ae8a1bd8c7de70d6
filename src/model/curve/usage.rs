//! What a cache's counters say, whether or not its keys can be sampled.

use std::ops::Neg;
use std::time::Duration;

use crate::api::Bytes;

/// How far ahead a cache that is still filling is taken to go on.
const HORIZON: Duration = Duration::from_hours(24);

/// A figure, such as a miss ratio, and the range that holds the true figure nine times in ten or more.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Estimate {
    pub low: f64,
    pub likely: f64,
    pub high: f64,
}

/// A cache's memory at one moment.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Contents {
    pub limit: Option<Bytes>,
    /// What counts against the limit,
    pub used: Bytes,
    /// and the part of that which no eviction frees.
    pub overhead: Bytes,
    /// The most that it has used since it started.
    pub peak: Bytes,
    /// The least limit that it works with.
    pub smallest: Bytes,
    /// Those that it may evict.
    pub keys: u64,
    pub hidden: Hidden,
}

/// The parts of a memcached in which a key can be read again and again, for days, with no sign of it.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Hidden {
    /// Keys that have been read twice,
    pub warm: Bytes,
    /// and the newest keys, whether or not they have.
    pub hot: Bytes,
}

/// What happened in a cache while it was watched. The lookups of every watcher are left out.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Traffic {
    pub time: Duration,
    pub hits: u64,
    pub misses: u64,
    pub evictions: u64,
    pub expirations: u64,
    /// Writes of a whole value, where a sample cannot tell them from reads.
    pub sets: u64,
    pub deletes: u64,
    /// Lookups that leave a key as idle as it was, such as `EXISTS`.
    pub probes: u64,
    /// Reads and writes of fields within a hash. Redis counts a read of an absent field as a hit.
    pub field_reads: u64,
    pub field_writes: u64,
    /// By how many keys it grew.
    pub growth: i64,
}

impl Estimate {
    /// For a count with this variance.
    pub fn around(count: f64, variance: f64) -> Self {
        let margin = 2.0 * variance.sqrt();
        Self { low: (count - margin).max(0.0), likely: count, high: count + margin }
    }

    pub fn times(self, factor: f64) -> Self {
        Self { low: self.low * factor, likely: self.likely * factor, high: self.high * factor }
    }
}

impl Neg for Estimate {
    type Output = Self;

    fn neg(self) -> Self {
        Self { low: -self.high, likely: -self.likely, high: -self.low }
    }
}

impl Contents {
    /// Its limit, or what it uses if it has none.
    pub fn size(&self) -> Bytes {
        self.limit.unwrap_or(self.used)
    }

    pub fn unused(&self) -> Bytes {
        self.size() - self.used
    }

    /// The most that it has used, or will within a day if it goes on filling.
    pub fn most_expected(&self, traffic: &Traffic) -> Bytes {
        let mut filled = self.used;
        if traffic.is_filling() {
            let new_keys = traffic.growth as f64 * HORIZON.div_duration_f64(traffic.time);
            filled += (self.used - self.overhead).scale(new_keys / self.keys.max(1) as f64);
        }
        filled.max(self.peak).min(self.limit.unwrap_or(Bytes::MAX)).max(self.used)
    }
}

impl Traffic {
    pub fn lookups(&self) -> u64 {
        self.hits + self.misses
    }

    pub fn lookups_a_second(&self) -> f64 {
        self.a_second(self.lookups())
    }

    pub fn a_second(&self, count: u64) -> f64 {
        count as f64 / self.time.as_secs_f64()
    }

    /// `None` with no lookups.
    pub fn miss_ratio(&self) -> Option<f64> {
        (self.lookups() > 0).then(|| self.for_each_lookup(self.misses))
    }

    /// The most of the miss ratio that any amount of memory could have saved: one miss for each eviction.
    pub fn savable_miss_ratio(&self) -> f64 {
        self.for_each_lookup(self.misses.min(self.evictions))
    }

    /// Whether a part of its misses may be counted as hits: fields are read, and filled into hashes that it already has.
    pub fn hides_misses_of_fields(&self) -> bool {
        self.for_each_lookup(self.field_reads) > 0.05
            && self.for_each_lookup(self.field_writes.saturating_sub(self.new_keys() + self.new_keys() / 10)) > 0.005
    }

    /// For each lookup, the uses that no sample can see. A key that is read and then deleted is gone by the second look.
    pub fn untraceable(&self) -> f64 {
        self.for_each_lookup(self.probes + self.deletes)
    }

    pub fn new_keys(&self) -> u64 {
        (self.evictions + self.expirations + self.deletes).saturating_add_signed(self.growth)
    }

    /// The least time in which one of so many keys sinks through a quarter of them. The longer the gap between two looks,
    /// the more uses a sample sees. But in a longer one than this, a cache a quarter of the size could miss a key twice.
    pub fn seconds_to_sink(&self, keys: u64) -> f64 {
        let uses = self.lookups() + self.sets.max(self.evictions).saturating_sub(self.misses);
        keys as f64 / 4.0 / self.a_second(uses.max(1))
    }

    /// How long it takes at this rate until so many keys have been evicted or have expired.
    pub(super) fn time_to_lose(&self, keys: f64) -> Duration {
        let seconds = keys / self.a_second(self.evictions + self.expirations);
        Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX)
    }

    /// Whether it has grown by more than the chance of keys coming and going explains.
    pub fn is_filling(&self) -> bool {
        self.evictions == 0 && self.growth as f64 > 3.0 * (2.0 * (self.expirations + self.deletes) as f64).sqrt()
    }

    /// Of the uses of keys that it had, the part that were reads. In doubt a use counts as a read.
    pub(super) fn part_read(&self) -> f64 {
        let overwrites = self.sets.saturating_sub(self.new_keys());
        self.hits as f64 / (self.hits + overwrites).max(1) as f64
    }

    pub(super) fn for_each_lookup(&self, count: u64) -> f64 {
        count as f64 / self.lookups().max(1) as f64
    }
}
