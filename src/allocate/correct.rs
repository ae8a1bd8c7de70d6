//! Bringing shares within their bounds and to the budget. Unused memory goes first.

use super::divide::{Range, Tiers, divide_in_tiers};
use super::input::BackendInput;
use super::rule::Rule;
use super::shard::Demand;
use crate::api::Bytes;

#[derive(Clone, Copy, Debug)]
pub struct Requirement {
    pub share: Bytes,
    pub bounds: Range,
    /// Any less would evict keys. It may be more than the share, as when a backend has got another cache.
    pub needs: Bytes,
    /// See [`Demand::keeps`].
    pub keeps: Bytes,
    /// Where keys must go, what is left is divided by this.
    pub priority: u64,
}

impl Requirement {
    fn tiers(&self) -> Tiers {
        let needs = self.bounds.clamp(self.needs);
        let keeps = self.bounds.clamp(self.keeps.min(self.share)).max(needs);
        let share = self.share.0.max(1);
        let levels = [self.bounds.min(), needs, keeps, self.bounds.max()];
        Tiers { levels, weights: [self.priority.max(1), share, share] }
    }
}

/// The shares keep their proportions as far as that evicts nothing.
pub fn correct(budget: Bytes, requirements: &[Requirement]) -> Vec<Bytes> {
    let total: Bytes = requirements.iter().map(|requirement| requirement.share).sum();
    // Rounding leaves up to a byte for each share. Chasing it would write to the caches when nothing has changed.
    let fills_budget = total <= budget && budget - total <= Bytes(1) * requirements.len();
    let is_in_bounds = requirements.iter().all(|requirement| requirement.bounds.contains(requirement.share));
    let evicts_needlessly =
        requirements.iter().any(|requirement| requirement.share < requirement.bounds.clamp(requirement.needs))
            && requirements.iter().any(|requirement| requirement.share > requirement.bounds.clamp(requirement.keeps));
    if fills_budget && is_in_bounds && !evicts_needlessly {
        return requirements.iter().map(|requirement| requirement.share).collect();
    }
    divide_in_tiers(budget, &requirements.iter().map(Requirement::tiers).collect::<Vec<_>>())
}

/// What each backend can have of its share while only `budget` is to be had, and within the bounds that come with it.
pub fn lend<'a>(budget: Bytes, inputs: impl Iterator<Item = (&'a BackendInput, Range)>, rule: Rule) -> Vec<Bytes> {
    let requirement = |(input, bounds): (&BackendInput, Range)| {
        let Demand { live, keeps, .. } =
            input.shards.iter().map(|shard| shard.demand(rule.interval, rule.interval)).sum();
        Requirement { share: input.share, bounds, needs: live.min(input.share), keeps, priority: input.share.0 }
    };
    correct(budget, &inputs.map(requirement).collect::<Vec<_>>())
}
