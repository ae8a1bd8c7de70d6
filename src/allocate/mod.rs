//! Who gets how much memory. Pure functions: no I/O, no clock, no Kubernetes.
//!
//! All arithmetic is on integers, so a result never depends on the order of the backends.

mod adaptive;
pub mod cost;
mod divide;
mod hill_climb;
mod learner;
mod pace;
mod robin_hood;
#[cfg(test)]
mod tests;

use std::time::Duration;

pub use divide::{Part, Range, divide};
pub use learner::{Learner, Outlook, Usage};
pub use pace::Pace;
pub use robin_hood::can_use_more;

use crate::api::{Bytes, Strategy};

/// No cache is made smaller than this: below it, a server's own overhead leaves little room for keys.
pub const FLOOR: Bytes = Bytes::mib(32);

/// The least that a backend is left with, unless it says otherwise.
pub fn default_min(share_by_weight: Bytes) -> Bytes {
    share_by_weight / 4
}

/// One backend's standing within one budget.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Claim {
    /// What it has now.
    pub share: Bytes,
    pub bounds: Range,
    /// Its part of the budget under `Static`, against the other claims' weights.
    pub weight: u64,
    /// Its part of the slow requests, from 0 to 1.
    pub blame: f64,
    /// Whether its caches use what they have; see [`can_use_more`].
    pub can_use_more: bool,
    /// For `HillClimb`: the latency of its requests, or zero if it has none.
    pub latency: Duration,
    /// For `Adaptive`.
    pub outlook: Outlook,
}

impl Claim {
    /// How much it may give.
    fn spare(&self) -> Bytes {
        self.share - self.bounds.min()
    }

    /// How much it may take.
    fn room(&self) -> Bytes {
        self.bounds.max() - self.share
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Rule {
    pub strategy: Strategy,
    /// The fraction of its share that a backend pays in this step.
    pub tax: f64,
    /// The fraction of a cache that a step may evict.
    pub max_step: f64,
    /// Latency as a fraction of its target, for the objective where that is highest.
    pub pressure: Option<f64>,
}

impl Rule {
    /// Shrinks the step by the part of the slow requests that no backend is blamed for.
    pub fn matching(self, blame: &[f64]) -> Self {
        let matched: f64 = blame.iter().sum();
        // Parts that make up the whole can add up to a hair under 1.
        if matched > 1.0 - 1e-9 { self } else { Self { tax: self.tax * matched, ..self } }
    }
}

/// One step: every claim's next share. They add up to at most `budget`, unless their minimums do not.
pub fn decide(budget: Bytes, claims: &[Claim], rule: Rule) -> Vec<Bytes> {
    match rule.strategy {
        Strategy::RobinHood => robin_hood::step(budget, &corrected(budget, claims), rule.tax),
        Strategy::HillClimb => hill_climb::step(&corrected(budget, claims), rule.tax),
        Strategy::Adaptive => adaptive::step(budget, &corrected(budget, claims), rule),
        Strategy::Static => divide(budget, claims.iter().map(|&Claim { weight, bounds, .. }| Part { weight, bounds })),
    }
}

/// Where `steps` steps would lead if blame stayed as it is.
pub fn project(budget: Bytes, claims: &[Claim], rule: Rule, steps: f64) -> Vec<Bytes> {
    // Taxes compound, so a few large steps land where many small ones would; only the bounds need more than one.
    const STRIDES: u8 = 8;
    let compound = |rate: f64| 1.0 - (1.0 - rate).powf(steps / f64::from(STRIDES));
    let stride = Rule { tax: compound(rule.tax), max_step: compound(rule.max_step), ..rule };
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

/// Brings shares within their bounds and to the budget, keeping their proportions.
pub fn correct(budget: Bytes, shares: impl Iterator<Item = (Bytes, Range)> + Clone) -> Vec<Bytes> {
    let total: Bytes = shares.clone().map(|(share, _)| share).sum();
    // Rounding leaves up to a byte for each share. Chasing it would write to the caches when nothing has changed.
    let fills_budget = total <= budget && budget - total <= Bytes(1) * shares.clone().count();
    if fills_budget && shares.clone().all(|(share, bounds)| bounds.contains(share)) {
        return shares.map(|(share, _)| share).collect();
    }
    divide(budget, shares.map(|(share, bounds)| Part { weight: share.0.max(1), bounds }))
}

/// Takes the sum of `grants` from `offers`, and hands out exactly what that raises.
fn transfer(claims: &[Claim], offers: impl Iterator<Item = Part>, grants: &[Bytes]) -> Vec<Bytes> {
    let payments = divide(grants.iter().copied().sum(), offers);
    let grants = divide(payments.iter().copied().sum(), grants.iter().map(|grant| Part::of(*grant)));
    claims.iter().zip(payments).zip(grants).map(|((claim, payment), grant)| claim.share - payment + grant).collect()
}

fn corrected(budget: Bytes, claims: &[Claim]) -> Vec<Claim> {
    with_shares(claims, correct(budget, claims.iter().map(|claim| (claim.share, claim.bounds))))
}

fn with_shares(claims: &[Claim], shares: Vec<Bytes>) -> Vec<Claim> {
    claims.iter().zip(shares).map(|(claim, share)| Claim { share, ..*claim }).collect()
}
