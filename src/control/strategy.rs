//! What the allocator needs of a policy and its signal, for memory and for steered shares alike.

use crate::allocate::{Findings, Rule};
use crate::api::Policy;
use crate::signal::Signal;

pub fn rule(policy: &Policy) -> Rule {
    let Policy { strategy, tax, max_step, interval, .. } = *policy;
    let window = policy.objectives.iter().map(|objective| objective.window).max().unwrap_or_default();
    Rule { strategy, tax, max_step, interval, window }
}

/// `None` without a usable signal.
pub fn findings<'a>(policy: &Policy, signal: &'a Signal) -> Option<Findings<'a>> {
    Some(Findings {
        blame: signal.blame.as_deref().ok()?,
        runners_up: &signal.runners_up,
        latencies: &signal.latencies,
        strain: strain(policy, signal),
    })
}

/// With no target, none is at risk. `None` if an objective with a target has no latency within its buckets.
fn strain(policy: &Policy, signal: &Signal) -> Option<f64> {
    let mut highest = 0.0;
    for (objective, measure) in policy.objectives.iter().zip(&signal.measures) {
        let Some(target) = objective.target else { continue };
        let latency = measure.latency.filter(|_| !measure.off_the_scale)?;
        highest = latency.div_duration_f64(target).max(highest);
    }
    Some(highest)
}
