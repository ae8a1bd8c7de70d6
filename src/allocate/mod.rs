//! Who gets how much memory. Pure functions: no I/O, no clock, no Kubernetes.
//!
//! Sums are of integers, so a result never depends on the order of the backends.

mod adaptive;
mod claim;
pub mod cost;
mod divide;
mod hill_climb;
mod learner;
mod pace;
mod robin_hood;
mod rule;
#[cfg(test)]
mod tests;

pub use adaptive::Course;
pub use claim::{Claim, correct};
pub use divide::{Part, Range, divide};
pub use learner::{Learner, Outlook, Usage};
pub use pace::Pace;
pub use robin_hood::can_use_more;
pub use rule::Rule;

use self::claim::corrected;
use crate::api::{Bytes, Strategy};

/// No cache is made smaller than this: below it, a server's own overhead leaves little room for keys.
pub const SMALLEST_CACHE: Bytes = Bytes::mib(32);

/// One step: every claim's next share. They add up to at most `budget`, unless their minimums do not.
pub fn decide(budget: Bytes, claims: &[Claim], rule: Rule) -> Vec<Bytes> {
    match rule.strategy {
        Strategy::RobinHood => robin_hood::step(budget, &corrected(budget, claims), rule.tax),
        Strategy::HillClimb => hill_climb::step(&corrected(budget, claims), rule.tax),
        Strategy::Adaptive => adaptive::step(budget, &corrected(budget, claims), rule),
        Strategy::Static => divide(budget, claims.iter().map(|&Claim { weight, bounds, .. }| Part { weight, bounds })),
    }
}

/// Why each claim gains or does not under `Adaptive`. Empty for the other strategies, and for a step with no tax.
pub fn courses(budget: Bytes, claims: &[Claim], rule: Rule) -> Vec<Course> {
    let applies = rule.strategy == Strategy::Adaptive && rule.tax > 0.0;
    if applies { adaptive::courses(budget, &corrected(budget, claims)) } else { Vec::new() }
}

/// Where `steps` steps would lead if blame stayed as it is.
pub fn project(budget: Bytes, claims: &[Claim], rule: Rule, steps: f64) -> Vec<Bytes> {
    // Taxes compound, so a few large steps land where many small ones would; only the bounds need more than one.
    const STRIDES: u8 = 8;
    let compound = |rate: f64| 1.0 - (1.0 - rate).powf(steps / f64::from(STRIDES));
    let steps_in_window = rule.steps_in_window * f64::from(STRIDES) / steps;
    let stride = Rule { tax: compound(rule.tax), max_step: compound(rule.max_step), steps_in_window, ..rule };
    let mut claims = claims.to_vec();
    for fill in claims.iter_mut().filter_map(|claim| claim.outlook.fill_per_step.as_mut()) {
        *fill = fill.scale(steps / f64::from(STRIDES));
    }
    for _ in 0..STRIDES {
        let next = decide(budget, &claims, stride);
        for (claim, share) in claims.iter_mut().zip(next) {
            let Outlook { used, fill_per_step, .. } = &mut claim.outlook;
            (claim.share, *used) = (share, (*used + fill_per_step.unwrap_or_default()).min(share));
        }
    }
    claims.iter().map(|claim| claim.share).collect()
}
