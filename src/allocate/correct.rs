//! Bringing shares within their bounds and to the budget. Unused memory goes first.

use super::divide::{Range, Tiers, divide_in_tiers};
use super::input::BackendInput;
use super::place::Demand;
use super::rule::Rule;
use crate::api::Bytes;

#[derive(Clone, Copy, Debug)]
pub struct Holding {
    pub share: Bytes,
    pub bounds: Range,
    /// Any less would evict keys. It may be more than the share, as when a backend has got another cache.
    pub needs: Bytes,
    /// See [`Demand::keeps`].
    pub keeps: Bytes,
    /// Where keys must go, what is left is divided by this.
    pub priority: u64,
}

impl Holding {
    fn tiers(&self) -> Tiers {
        let needs = self.bounds.clamp(self.needs);
        let keeps = self.bounds.clamp(self.keeps.min(self.share)).max(needs);
        let share = self.share.0.max(1);
        let levels = [self.bounds.min(), needs, keeps, self.bounds.max()];
        Tiers { levels, weights: [self.priority.max(1), share, share] }
    }
}

/// The shares keep their proportions as far as that evicts nothing.
pub fn correct(budget: Bytes, holdings: &[Holding]) -> Vec<Bytes> {
    let total: Bytes = holdings.iter().map(|holding| holding.share).sum();
    // Rounding leaves up to a byte for each share. Chasing it would write to the caches when nothing has changed.
    let fills_budget = total <= budget && budget - total <= Bytes(1) * holdings.len();
    let is_in_bounds = holdings.iter().all(|holding| holding.bounds.contains(holding.share));
    let evicts_needlessly = holdings.iter().any(|holding| holding.share < holding.bounds.clamp(holding.needs))
        && holdings.iter().any(|holding| holding.share > holding.bounds.clamp(holding.keeps));
    if fills_budget && is_in_bounds && !evicts_needlessly {
        return holdings.iter().map(|holding| holding.share).collect();
    }
    divide_in_tiers(budget, &holdings.iter().map(Holding::tiers).collect::<Vec<_>>())
}

/// What each claim can have of its share while only `budget` is to be had, and within the bounds that come with it.
pub fn lend<'a>(budget: Bytes, claims: impl Iterator<Item = (&'a BackendInput, Range)>, rule: Rule) -> Vec<Bytes> {
    let holding = |(claim, bounds): (&BackendInput, Range)| {
        let Demand { live, keeps, .. } =
            claim.places.iter().map(|place| place.demand(rule.interval, rule.interval)).sum();
        Holding { share: claim.share, bounds, needs: live.min(claim.share), keeps, priority: claim.share.0 }
    };
    correct(budget, &claims.map(holding).collect::<Vec<_>>())
}
