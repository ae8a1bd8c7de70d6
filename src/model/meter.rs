//! From a cache's counters to rates a second.
//!
//! What comes into a cache is told by what it holds and what has left it. Its count of misses cannot tell: a lookup of
//! an absent key is a miss that stores nothing, and a write-through stores with no miss.

use std::time::Duration;

use crate::api::Bytes;

/// How many measurements the moving average of the fill looks back. After as many with no traffic, a cache is idle.
const RECENT: u8 = 4;

/// A cache at one moment. The counts are since it started.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Counters {
    /// What its keys take, and how many they are.
    pub bytes: Bytes,
    pub keys: u64,
    pub hits: u64,
    pub misses: u64,
    pub evictions: u64,
    pub expirations: u64,
}

/// A cache as a step finds it.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Sample {
    pub limit: Bytes,
    pub used: Bytes,
    /// `None` until it has been read twice, and while it is idle.
    pub flow: Option<Flow>,
}

/// A cache's traffic since it was last read, for each second.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Flow {
    pub hits: f64,
    pub misses: f64,
    /// Keys that it did not have.
    pub new_keys: f64,
    /// How fast it would grow if it had room, as a moving average.
    pub fill: Bytes,
    /// The same since it was last read. A job that starts shows in this at once.
    pub latest_fill: Bytes,
    pub has_evicted: bool,
}

/// For one run of one cache.
#[derive(Clone, Copy, Debug, Default)]
pub struct Meter {
    flow: Option<Flow>,
    quiet_measurements: u8,
}

impl Sample {
    /// The part of its limit that cannot be taken without evicting.
    pub fn live(&self) -> Bytes {
        if self.flow.is_some_and(|flow| flow.has_evicted) { self.limit } else { self.used.min(self.limit) }
    }
}

impl Meter {
    /// If the cache was shrunk in between, `before` must have its evictions and its keys from after that.
    pub fn measure(&mut self, before: &Counters, now: &Counters, elapsed: Duration) {
        if elapsed.is_zero() {
            return;
        }
        let rate = |count: fn(&Counters) -> u64| (count(now) as f64 - count(before) as f64) / elapsed.as_secs_f64();
        // Counts fall when somebody resets the statistics.
        let (hits, misses) = (rate(|at| at.hits).max(0.0), rate(|at| at.misses).max(0.0));
        let (evictions, expirations) = (rate(|at| at.evictions).max(0.0), rate(|at| at.expirations).max(0.0));
        let new_keys = (rate(|at| at.keys) + evictions + expirations).max(0.0);

        let is_quiet = hits + misses + new_keys == 0.0;
        self.quiet_measurements = if is_quiet { self.quiet_measurements.saturating_add(1) } else { 0 };
        if is_quiet && (self.flow.is_none() || self.quiet_measurements >= RECENT) {
            self.flow = None;
            return;
        }

        // Keys that expire make room by themselves, so they are no part of this.
        let key_size = now.bytes.0 as f64 / now.keys.max(1) as f64;
        let latest = rate(|at| at.bytes.0) + evictions * key_size;
        let earlier = self.flow.map_or(latest, |last| last.fill.0 as f64);
        let average = earlier + (latest - earlier) / f64::from(RECENT);
        let [fill, latest_fill] = [average, latest].map(|rate| Bytes(rate.max(0.0) as u64).min(Bytes::MAX));
        self.flow = Some(Flow { hits, misses, new_keys, fill, latest_fill, has_evicted: evictions > 0.0 });
    }

    pub fn flow(&self) -> Option<Flow> {
        self.flow
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const FULL: Counters =
        Counters { bytes: Bytes::mib(100), keys: 100, hits: 0, misses: 0, evictions: 0, expirations: 0 };

    fn flow(now: Counters, seconds: u64) -> Option<Flow> {
        let mut meter = Meter::default();
        meter.measure(&FULL, &now, Duration::from_secs(seconds));
        meter.flow()
    }

    #[test]
    fn fill_is_what_came_in_whatever_the_misses_say() {
        let fill = |now| flow(now, 5).unwrap().fill;
        assert_eq!(fill(Counters { misses: 5000, ..FULL }), Bytes::ZERO);
        assert_eq!(fill(Counters { evictions: 10, ..FULL }), Bytes::mib(2));
        assert_eq!(fill(Counters { bytes: Bytes::mib(110), keys: 110, ..FULL }), Bytes::mib(2));
        assert_eq!(fill(Counters { misses: 10, expirations: 10, ..FULL }), Bytes::ZERO);
    }

    #[test]
    fn ten_minutes_of_counts_are_not_taken_for_one_step() {
        let after = |seconds: u64| flow(Counters { hits: 7 * seconds, evictions: seconds, ..FULL }, seconds);
        assert_eq!(after(600), after(5));
    }

    #[test]
    fn cache_is_idle_only_after_several_steps_with_no_traffic() {
        let (mut meter, step) = (Meter::default(), Duration::from_secs(5));
        meter.measure(&FULL, &Counters { hits: 1, ..FULL }, step);
        let is_idle = [(); 4].map(|()| {
            meter.measure(&FULL, &FULL, step);
            meter.flow().is_none()
        });
        assert_eq!(is_idle, [false, false, false, true]);
        assert_eq!(flow(FULL, 5), None);
    }
}
