//! How near latency is to its target, which decides whose keys may be evicted.

use std::time::Duration;

use crate::allocate::rule::Rule;

/// The target is met by a wide margin while latency is under this fraction of it.
const CALM: f64 = 0.5;
/// Each relapse makes the wait for the next return this many times as long, up to a day.
const BACK_OFF: u32 = 8;
const LONGEST_WAIT: Duration = Duration::from_hours(24);
/// The signal shows what a step did within this many windows.
const WINDOWS_TO_SHOW: u32 = 2;

#[derive(Clone, Copy, Debug, Default)]
pub struct Strain {
    /// See [`Findings::strain`](crate::allocate::Findings::strain).
    now: Option<f64>,
    /// How much longer it must stay calm for the last incident to be over.
    until_over: Duration,
    /// For how much longer an end of the calm is put down to memory that was returned.
    on_trial: Duration,
    /// How often in a row that has happened.
    relapses: u32,
}

impl Strain {
    pub fn observe(&mut self, now: Option<f64>, rule: Rule) {
        self.now = now;
        let was_on_trial = !self.on_trial.is_zero();
        if self.is_calm() {
            self.until_over = self.until_over.saturating_sub(rule.interval);
            self.on_trial = self.on_trial.saturating_sub(rule.interval);
            if was_on_trial && self.on_trial.is_zero() {
                self.relapses = 0;
            }
        } else {
            self.relapses += u32::from(was_on_trial);
            self.on_trial = Duration::ZERO;
            self.until_over = rule.window.saturating_mul(BACK_OFF.saturating_pow(self.relapses)).min(LONGEST_WAIT);
        }
    }

    /// Call in a step that takes back memory with keys in it. It may be that very memory which keeps the calm.
    pub fn note_return(&mut self, rule: Rule) {
        self.on_trial = rule.window * WINDOWS_TO_SHOW;
    }

    pub fn is_calm(self) -> bool {
        self.now.is_some_and(|now| now < CALM)
    }

    /// As of the last findings. Before the first, nothing says so.
    pub fn is_at_risk(self) -> bool {
        !self.is_calm() && !self.until_over.is_zero()
    }

    pub fn is_above_target(self) -> bool {
        self.now.is_some_and(|now| now > 1.0)
    }

    /// Whether it has been calm for long enough to return what the last incident took.
    pub fn is_over(self) -> bool {
        self.is_calm() && self.until_over.is_zero()
    }

    /// How much of its keys a backend may lose: none while it is calm, and all at the target, or if there is no telling.
    pub fn urgency(self) -> f64 {
        self.now.map_or(1.0, |now| ((now - CALM) / (1.0 - CALM)).clamp(0.0, 1.0))
    }
}
