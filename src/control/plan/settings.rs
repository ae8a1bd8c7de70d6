//! What a plan needs of a policy and its signal, for memory and for steered shares alike.

use crate::allocate::{Rule, SignalInput};
use crate::api::Policy;
use crate::signal::Signal;

/// What a plan needs to know of its policy.
#[derive(Clone, Copy, Debug)]
pub struct Settings {
    pub rule: Rule,
    /// The floor of a backend that has no `min`, against its share by weight.
    pub floor: f64,
    pub is_suspended: bool,
    /// Otherwise the plan's limits are those that would be reached if every shrink succeeded.
    pub is_applied: bool,
}

impl Settings {
    pub fn of(policy: &Policy) -> Self {
        let Policy { strategy, tax, max_step, interval, .. } = *policy;
        let window = policy.objectives.iter().map(|objective| objective.window).max().unwrap_or_default();
        Self {
            rule: Rule { strategy, tax, max_step, interval, window, steps: 1.0 },
            floor: policy.floor,
            is_suspended: policy.suspend,
            is_applied: policy.writes(),
        }
    }
}

/// `None` without a usable signal.
pub fn signal_input(signal: &Signal) -> Option<SignalInput<'_>> {
    Some(SignalInput {
        blame: signal.blame.as_deref().ok()?,
        runners_up: &signal.runners_up,
        latencies: &signal.latencies,
        pressures: &signal.pressures,
    })
}
