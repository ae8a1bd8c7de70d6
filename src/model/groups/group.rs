//! The figures of one group of keys, or of several together. Times are in seconds.

use std::time::Duration;

use super::count::Amount;
use super::events::{Events, Fills, Span};
use super::key::Key;
use crate::api::Bytes;
use crate::model::curve::{Estimate, IDLE_TIMES};

/// Fewer events than this give no figure.
pub const FEWEST_EVENTS: f64 = 5.0;

#[derive(Clone)]
pub struct Group<'a> {
    /// In the sample that was counted, which is this `fraction` of the cache.
    pub amount: Amount,
    pub fraction: f64,
    /// Those in the slice at the last look, which was `now`.
    pub keys: Vec<&'a Key>,
    pub now: Duration,
    pub events: Events,
    /// `None` unless there were two looks.
    pub span: Option<Span>,
}

/// Those that nine in ten of a group's keys are stored with.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Ttls {
    pub shortest: f64,
    pub longest: f64,
}

impl Group<'_> {
    pub fn absorb(&mut self, other: &Self) {
        self.amount += other.amount;
        self.keys.extend(&other.keys);
        self.events += &other.events;
    }

    pub fn all_keys(&self) -> f64 {
        self.amount.keys as f64 / self.fraction
    }

    pub fn memory(&self) -> Estimate {
        self.amount.memory(self.fraction)
    }

    /// The part of its memory that is in such keys.
    pub fn part_in(&self, is_among: impl Fn(&Key) -> bool) -> f64 {
        let all: Bytes = self.keys.iter().map(|key| key.bytes).sum();
        self.keys.iter().filter(|key| is_among(key)).map(|key| key.bytes).sum::<Bytes>().fraction_of(all)
    }

    pub fn count(&self, is_among: impl Fn(&Key) -> bool) -> f64 {
        self.keys.iter().filter(|key| is_among(key)).count() as f64
    }

    /// For each of [`IDLE_TIMES`], the memory that has not been used for so long. `None` under LFU.
    pub fn idle(&self) -> Option<[Bytes; IDLE_TIMES.len()]> {
        self.keys.first()?.idle()?;
        let part = |time: Duration| self.part_in(|key| key.idle() >= Some(time.as_secs_f64()));
        Some(IDLE_TIMES.map(|time| Bytes((self.memory().likely * part(time)) as u64)))
    }

    /// `None` if it has no key in the slice.
    pub fn part_without_ttl(&self) -> Option<f64> {
        (!self.keys.is_empty()).then(|| self.count(|key| key.expires.is_none()) / self.keys.len() as f64)
    }

    /// A key had its present TTL and its idle time still to live when it was last used, so it was stored with at least that.
    pub fn longest_ttl(&self) -> Option<f64> {
        let when_last_used = |key: &&Key| Some(key.time_to_live(self.now)? + key.least_idle(self.now));
        let longest = self.keys.iter().filter_map(when_last_used).fold(self.events.longest_ttl, f64::max);
        (longest > 0.0).then_some(longest)
    }

    pub fn ttls(&self) -> Option<Ttls> {
        let stored = &self.events.ttls;
        if stored.count() < FEWEST_EVENTS {
            return self.longest_ttl().map(|longest| Ttls { shortest: longest, longest });
        }
        Some(Ttls { shortest: stored.quantile(0.05)?, longest: stored.quantile(0.95)? })
    }

    /// The mean time from when a key is stored until it leaves. By Little's law it is the keys over the rate at which they leave.
    pub fn lifetime(&self) -> Option<f64> {
        let span = self.span.filter(|_| self.events.all_exits() >= FEWEST_EVENTS)?;
        let mean = self.keys.len() as f64 / self.events.all_exits() * span.seconds;
        let is_bounded = self.events.rewrites == 0.0 && self.part_without_ttl() == Some(0.0);
        Some(self.ttls().filter(|_| is_bounded).map_or(mean, |ttls| mean.min(ttls.longest)))
    }

    /// For a watch that would tell the causes of its fills, if many that count as new may have left before this one began.
    pub fn time_needed(&self) -> Option<f64> {
        let (fills, needed) = (self.fills()?, 2.0 * self.lifetime()?);
        (fills.new > fills.total() / 4.0 && needed > self.span?.seconds).then_some(needed)
    }

    pub fn fills(&self) -> Option<Fills> {
        Some(self.events.fills_by_cause(self.span?))
    }
}
