//! The policy's strategy under this step's signal, for memory and for steered shares alike.

use std::time::Duration;

use crate::allocate::{self, Claim, Course, Rule};
use crate::api::{Bytes, Policy};
use crate::signal::Signal;

/// How far ahead the status looks.
const PROJECTION: Duration = Duration::from_secs(10 * 60);

pub fn rule(policy: &Policy, signal: &Signal) -> Rule {
    let Policy { strategy, tax, max_step, .. } = *policy;
    let window = policy.objectives.iter().map(|objective| objective.window).max().unwrap_or_default();
    let rule = Rule { strategy, tax, max_step, steps_in_window: window.div_duration_f64(policy.interval) };
    rule.matching(signal.blame.as_deref().unwrap_or_default())
}

/// Where ten minutes of the present blame would take the shares.
pub fn project(policy: &Policy, total: Bytes, claims: &[Claim], rule: Rule) -> Vec<Bytes> {
    allocate::project(total, claims, rule, PROJECTION.div_duration_f64(policy.interval))
}

/// A backend's message under `Adaptive`.
pub fn explain(course: Course) -> &'static str {
    match course {
        Course::Futile => {
            "its blame is discounted, because more memory brought it few more hits; scale or fix the backend"
        }
        Course::FindsNothing => {
            "gains nothing, because the others are at their floors; lower those or raise the budget"
        }
        Course::Gains => "gains, because memory saves more slow requests here than elsewhere",
        Course::Fills => "gains nothing until its misses have filled what it has",
        Course::Gives => "gives way, because memory saves more slow requests elsewhere",
        Course::Stays => "gains nothing, because more memory would save no more slow requests here than elsewhere",
    }
}
