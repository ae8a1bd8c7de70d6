//! Who gets how much memory. Pure functions: no I/O, no clock, no Kubernetes.
//!
//! All arithmetic is on integers, so a result never depends on the order of the backends.

mod divide;
mod pace;
mod robin_hood;
#[cfg(test)]
mod tests;

pub use divide::{Part, Range, divide};
pub use pace::Pace;
pub use robin_hood::can_use_more;

use crate::api::{Bytes, Strategy};

/// No cache is made smaller than this: below it, a server's own overhead leaves little room for keys.
pub const FLOOR: Bytes = Bytes::mib(32);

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
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Rule {
    pub strategy: Strategy,
    /// The fraction of its share that a backend pays in this step.
    pub tax: f64,
}

/// One step: every claim's next share. They add up to at most `budget`, unless their minimums do not.
pub fn decide(budget: Bytes, claims: &[Claim], rule: Rule) -> Vec<Bytes> {
    match rule.strategy {
        Strategy::RobinHood => robin_hood::step(budget, &corrected(budget, claims), rule.tax),
        Strategy::Static => divide(budget, claims.iter().map(|&Claim { weight, bounds, .. }| Part { weight, bounds })),
    }
}

/// Where `steps` steps would lead if blame stayed as it is.
pub fn project(budget: Bytes, claims: &[Claim], rule: Rule, steps: f64) -> Vec<Bytes> {
    // Taxes compound, so a few large steps land where many small ones would; only the bounds need more than one.
    const STRIDES: u8 = 8;
    let stride = Rule { tax: 1.0 - (1.0 - rule.tax).powf(steps / f64::from(STRIDES)), ..rule };
    let mut claims = claims.to_vec();
    for _ in 0..STRIDES {
        claims = with_shares(&claims, decide(budget, &claims, stride));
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

fn corrected(budget: Bytes, claims: &[Claim]) -> Vec<Claim> {
    with_shares(claims, correct(budget, claims.iter().map(|claim| (claim.share, claim.bounds))))
}

fn with_shares(claims: &[Claim], shares: Vec<Bytes>) -> Vec<Claim> {
    claims.iter().zip(shares).map(|(claim, share)| Claim { share, ..*claim }).collect()
}
