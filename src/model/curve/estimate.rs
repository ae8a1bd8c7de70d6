//! The miss ratio that a cache would have at another limit, and how far the watch bears that out.

use std::time::Duration;

use super::census::DAY;
use super::depths::{Depths, SAFE_DEPTH};
use super::gain::Gain;
use super::ghosts::REACH;
use super::loss::{Uncounted, loss};
use super::survey::Survey;
use super::usage::{Contents, Estimate, Hidden, Traffic};
use crate::api::Bytes;

#[derive(Clone, Debug, PartialEq)]
pub struct MissCurve {
    survey: Survey,
    traffic: Traffic,
    keys: u64,
    hidden: Hidden,
    /// The memory that a lower limit takes keys from, and the rest of what is used.
    evictable: Bytes,
    fixed: Bytes,
}

impl MissCurve {
    /// `None` with too few events.
    pub fn new(survey: &Survey, contents: &Contents, traffic: Traffic) -> Option<Self> {
        if survey.shortfall().is_some() || survey.census.keys == 0 {
            return None;
        }
        // A cache that evicts wavers about its limit.
        let used = if traffic.evictions > 0 { contents.size() } else { contents.used.min(contents.size()) };
        // Memory that the sample does not explain may be in a few huge keys, which are then taken to stay.
        let evictable = (used - contents.overhead).min(survey.most_memory_of(contents.keys)).max(Bytes(1));
        let (keys, hidden) = (contents.keys, contents.hidden);
        Some(Self { survey: survey.clone(), traffic, keys, hidden, evictable, fixed: used - evictable })
    }

    /// What no eviction is known to free.
    pub fn fixed(&self) -> Bytes {
        self.fixed
    }

    /// Whether the miss ratio at this limit depends on keys that the watch has not seen leave.
    pub fn is_extrapolated(&self, limit: Bytes) -> bool {
        !self.gain().is_measured(self.part_at(limit) - 1.0)
    }

    pub fn at(&self, limit: Bytes) -> Estimate {
        let (now, change) = (self.traffic.for_each_lookup(self.traffic.misses), self.change_at(limit));
        // Two servers of one size differ by about this much.
        let chance = 2.0 * (now * (1.0 - now) / self.traffic.lookups().max(1) as f64).sqrt();
        // Each slab class evicts by itself. A memcached may find room for all that is read again, however old that is.
        let has_room_for_the_warm = self.hidden != Hidden::default() && limit >= self.fixed + self.hidden.warm;
        let least = if has_room_for_the_warm { change.low.min(0.0) } else { change.low };
        let [low, likely, high] =
            [least - chance, change.likely, change.high + chance].map(|change| (now + change).clamp(0.0, 1.0));
        Estimate { low, likely, high }
    }

    /// By how much the miss ratio would rise at this limit.
    pub fn change_at(&self, limit: Bytes) -> Estimate {
        let part = self.part_at(limit);
        if part < 1.0 {
            return loss(&self.survey, &self.traffic, self.uncounted(), part);
        }
        -self.gain().at(part - 1.0)
    }

    pub(super) fn resolution(&self) -> f64 {
        self.survey.resolution()
    }

    /// Whether the reads that the watch saw can account for the hits that the server counted. A key that was used may
    /// have been read a few times in a row, and a busy one any number of times.
    pub(super) fn accounts_for_hits(&self) -> bool {
        const READS_FOR_A_USE: f64 = 3.0;
        let seen = self.survey.uses_in(&Depths::only(&(0.0..1.0))).high + self.resolution();
        let traceable = self.traffic.for_each_lookup(self.traffic.hits.saturating_sub(self.traffic.probes));
        let has_busy_keys = self.survey.census.busy_bytes > 0.0 || self.hidden != Hidden::default();
        has_busy_keys || seen * READS_FOR_A_USE >= traceable
    }

    /// The least limit that evicts only keys which are known to be dead. That no key was read during a short watch
    /// says nothing of a job that comes later. But no key outlives a turnover unread, so a watch of one has seen them all.
    pub(super) fn least_proven(&self) -> Bytes {
        let hidden = self.hidden.warm + self.hidden.hot;
        let maybe_live = match self.survey.time >= self.turnover() {
            true => hidden,
            false => hidden + (self.evictable - self.of_all_keys(self.survey.census.least_dead_bytes)),
        };
        self.fixed + maybe_live.scale(1.0 / SAFE_DEPTH).min(self.evictable)
    }

    /// For a watch after which [`Self::least_proven`] would be lower. `None` if this one was long enough.
    pub(super) fn time_to_prove(&self) -> Option<Duration> {
        (self.survey.time < self.turnover().min(DAY)).then(|| self.turnover().min(DAY).mul_f64(1.5).min(DAY))
    }

    /// For a watch that would measure the curve up to this limit. `None` if this one has, or none would.
    pub(super) fn time_to_measure(&self, limit: Bytes) -> Option<Duration> {
        let (distance, reach) = (self.part_at(limit) - 1.0, self.gain().reach());
        if !self.is_extrapolated(limit) || self.traffic.evictions == 0 || distance > REACH {
            return None;
        }
        // Keys that come back make the list of ghosts grow more slowly than the evictions would.
        let by_evictions = 2.0 * distance * self.keys as f64 / self.traffic.evictions as f64;
        let by_progress = if reach > 0.25 { 1.25 * distance / reach } else { 1.5 };
        Duration::try_from_secs_f64(self.traffic.time.as_secs_f64() * by_evictions.max(by_progress)).ok()
    }

    /// How long a key that nobody reads stays in the cache.
    fn turnover(&self) -> Duration {
        let census = &self.survey.census;
        // Eviction by sampling overlooks a few keys for long.
        let longest_idle = if self.traffic.evictions > 0 { census.usual_longest_idle } else { census.longest_idle };
        longest_idle.max(self.traffic.time_to_lose(census.unused * self.keys as f64))
    }

    fn uncounted(&self) -> Uncounted {
        let (census, Hidden { warm, hot }) = (&self.survey.census, self.hidden);
        let busy = self.of_all_keys(census.busy_bytes).max(warm);
        let recent = (self.evictable - self.of_all_keys(census.least_cold_bytes)) + warm + hot;
        Uncounted { busy: busy.fraction_of(self.evictable).min(1.0), recent: recent.fraction_of(self.evictable) }
    }

    /// From a mean over the sampled keys. It is scaled down if the sample's keys are larger than the cache's can be.
    fn of_all_keys(&self, mean_bytes: f64) -> Bytes {
        let each = self.evictable.0 as f64 / self.keys.max(1) as f64;
        Bytes(self.keys).scale(mean_bytes * (each / self.survey.census.bytes).min(1.0))
    }

    fn gain(&self) -> Gain<'_> {
        Gain { survey: &self.survey, traffic: &self.traffic, keys: self.keys }
    }

    /// How much of what the keys take now there is room for.
    fn part_at(&self, limit: Bytes) -> f64 {
        (limit - self.fixed).fraction_of(self.evictable)
    }
}
