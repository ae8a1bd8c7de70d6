//! With the module: from each backend's share to the cost of its keys.

use super::settings::signal_input;
use crate::allocate::cost::CostScale;
use crate::api::{Bytes, Policy, Strategy};
use crate::cache::redis::classes::Cost;
use crate::signal::Signal;

/// A backend's share, from 0 to 1, and the cost that stands for it.
#[derive(Clone, Copy, Debug)]
pub struct Priced {
    pub share: f64,
    pub cost: Cost,
}

/// Costs also follow what the keys hold, so without a cause they are not even worked out again.
pub fn has_cause(policy: &Policy, signal: &Signal) -> bool {
    let signal = signal_input(signal);
    match policy.strategy {
        Strategy::Static => true,
        Strategy::Adaptive => signal.is_some(),
        _ => signal.is_some_and(|signal| signal.blame.iter().any(|blame| *blame > 0.0)),
    }
}

/// The lists are by backend. `used` is `None` for keys that no server counts yet.
pub fn for_shares(strategy: Strategy, shares: &[f64], used: &[Option<Bytes>]) -> Vec<Priced> {
    let priced = |(&share, scale): (&f64, CostScale)| Priced { share, cost: Cost::Fixed(scale.cost(share)) };
    shares.iter().zip(scales(strategy, used)).map(priced).collect()
}

/// A policy that may not steer puts back the `initial` costs.
pub fn or_initial(policy: &Policy, planned: &[Priced], initial: &[Option<Cost>]) -> Vec<Cost> {
    if policy.is_deleted || policy.lacks_a_target() {
        initial.iter().map(|cost| cost.unwrap_or_default()).collect()
    } else {
        planned.iter().map(|priced| priced.cost).collect()
    }
}

/// Under `Static` the weights alone set the costs, so that it is the way back to a Redis that favours nobody.
pub fn scales(strategy: Strategy, used: &[Option<Bytes>]) -> Vec<CostScale> {
    let total: Bytes = used.iter().flatten().copied().sum();
    let corrects = strategy != Strategy::Static && total > Bytes::ZERO;
    let occupied = |own: &Option<Bytes>| own.filter(|_| corrects).map(|own| own.fraction_of(total));
    used.iter().map(|own| CostScale { classes: used.len(), occupied: occupied(own) }).collect()
}
