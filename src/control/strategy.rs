//! What the allocator needs of a policy and its signal, for memory and for steered shares alike.

use crate::allocate::{Findings, Rule};
use crate::api::Policy;
use crate::signal::Signal;

pub fn rule(policy: &Policy) -> Rule {
    let Policy { strategy, tax, max_step, interval, .. } = *policy;
    let window = policy.objectives.iter().map(|objective| objective.window).max().unwrap_or_default();
    Rule { strategy, tax, max_step, interval, window, steps: 1.0 }
}

/// `None` without a usable signal.
pub fn findings(signal: &Signal) -> Option<Findings<'_>> {
    Some(Findings {
        blame: signal.blame.as_deref().ok()?,
        runners_up: &signal.runners_up,
        latencies: &signal.latencies,
        pressure: signal.measures.iter().map(|measure| measure.pressure).fold(0.0, f64::max),
    })
}
