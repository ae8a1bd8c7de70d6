//! A key of the slice, as the last look saw it. Times are in seconds.

use std::time::Duration;

use crate::api::Bytes;
use crate::model::curve::{Mark, Seen};

/// Servers give a TTL and an idle time in whole seconds, so an age that is worked out from them may be off by this much.
pub const ROUNDING: f64 = 3.0;

#[derive(Clone, Copy)]
pub struct Key {
    pub group: usize,
    pub mark: Mark,
    pub bytes: Bytes,
    /// Since the watch began.
    pub expires: Option<Duration>,
    pub first_seen: Duration,
    /// It came in during the watch.
    pub is_new: bool,
    /// A look has seen that it was read or written again.
    pub was_used: bool,
}

impl Key {
    pub fn new(seen: &Seen, group: usize, now: Duration) -> Self {
        let (bytes, expires) = (seen.details.bytes, seen.details.expires);
        Self { group, mark: seen.mark, bytes, expires, first_seen: now, is_new: false, was_used: false }
    }

    pub fn time_to_live(&self, now: Duration) -> Option<f64> {
        self.expires.map(|expires| expires.saturating_sub(now).as_secs_f64())
    }

    /// As the server gives it. `None` under LFU.
    pub fn idle(&self) -> Option<f64> {
        match self.mark {
            Mark::Idle(seconds) | Mark::Item { idle: seconds, .. } => Some(seconds.into()),
            Mark::Frequency(_) => None,
        }
    }

    /// Whether it may be read again and again with no sign of it.
    pub fn may_hide_reads(&self) -> bool {
        self.mark.is_saturated() || matches!(self.mark, Mark::Item { was_read: true, .. })
    }

    /// For how long it has surely not been used.
    pub fn least_idle(&self, now: Duration) -> f64 {
        match self.idle() {
            _ if self.may_hide_reads() => 0.0,
            Some(idle) => idle,
            None if self.is_new && !self.was_used => (now - self.first_seen).as_secs_f64(),
            None => 0.0,
        }
    }

    /// Whether it has been read since it was stored, if that can be told. Its group's keys are stored with this `ttl`.
    pub fn was_read(&self, ttl: f64, now: Duration) -> Option<bool> {
        let least_age = self.time_to_live(now).map_or((now - self.first_seen).as_secs_f64(), |left| ttl - left);
        match self.mark {
            Mark::Idle(idle) if least_age - f64::from(idle) > ROUNDING => Some(true),
            Mark::Idle(_) => (self.is_new || self.expires.is_some()).then_some(false),
            _ if self.was_used || self.may_hide_reads() => Some(true),
            Mark::Item { .. } => Some(false),
            Mark::Frequency(_) => self.is_new.then_some(false),
        }
    }
}
