//! Simulated time.

use std::time::Duration;

/// One step of the controller, and one observation of the objective.
pub const TICK: Duration = Duration::from_secs(5);
/// P99 is taken over this many ticks.
pub const WINDOW: usize = 12;

pub const fn minutes(count: usize) -> usize {
    count * 60 / TICK.as_secs() as usize
}
