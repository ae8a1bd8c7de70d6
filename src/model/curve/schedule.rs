//! When the operator's watches of a cache give results, end, and begin again.

use std::time::Duration;

use crate::api::Bytes;

/// A curve is of one size, so a watch ends when the cache's size has changed by this fraction.
const MOST_CHANGE: f64 = 0.25;

/// For one watch.
#[derive(Clone, Copy, Debug)]
pub struct Schedule {
    next_result: Duration,
}

impl Schedule {
    pub const STEPS_TO_FIRST_RESULT: u32 = 6;
    /// From the end of one watch to the start of the next.
    pub const STEPS_TO_REST: u32 = 54;
    pub const LONGEST_WATCH: Duration = Duration::from_hours(24);

    /// For a policy with this `interval` between its steps.
    pub fn new(interval: Duration) -> Self {
        Self { next_result: interval * Self::STEPS_TO_FIRST_RESULT }
    }

    /// After each result, the next is due when the watch has run half as long again.
    pub fn is_result_due(&mut self, elapsed: Duration) -> bool {
        let is_due = elapsed >= self.next_result;
        if is_due {
            self.next_result = elapsed.mul_f64(1.5);
        }
        is_due
    }

    pub fn has_changed_size(first: Bytes, now: Bytes) -> bool {
        first.max(now) - first.min(now) > first.scale(MOST_CHANGE)
    }
}
