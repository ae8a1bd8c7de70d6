//! The strategy's step: from each backend's claim to its next share.

use crate::allocate::{self, Claim, Rule};
use crate::api::{Bytes, Policy, Strategy};
use crate::control::resize::budget::{BackendPlan, BudgetPlan, Cap};
use crate::control::strategy;
use crate::signal::Signal;

pub fn learn(budget: &mut BudgetPlan) {
    for backend in &mut budget.backends {
        let (usage, learner) = (backend.usage(), &mut backend.history.learner);
        match backend.held.is_empty() {
            true => learner.observe(usage, backend.smooth_blame),
            false => learner.observe_part(usage, backend.smooth_blame),
        }
    }
}

/// There is no tax unless caches `may_grow`, and none while a shrink is still to be finished.
pub fn trade(budget: &mut BudgetPlan, policy: &Policy, signal: &Signal, may_grow: bool) {
    let (total, rule) = (budget.traded(), strategy::rule(policy, signal));
    let taxed_if = |is_taxed: bool| if is_taxed { rule } else { Rule { tax: 0.0, ..rule } };
    let claims: Vec<Claim> = budget.backends.iter().filter_map(|backend| backend.claim).collect();
    let shares = allocate::decide(total, &claims, taxed_if(may_grow && !budget.is_behind));
    let projected = strategy::project(policy, total, &claims, taxed_if(may_grow));
    let mut courses = allocate::courses(total, &claims, taxed_if(may_grow)).into_iter();

    let traders = budget.backends.iter_mut().filter(|backend| backend.claim.is_some());
    for (((backend, claim), share), projected) in traders.zip(claims).zip(shares).zip(projected) {
        let (untraded, claim) = (backend.untraded(), Claim { share, ..claim });
        (backend.share, backend.projected) = (untraded + share, Some(untraded + projected));
        (backend.claim, backend.cap) = (Some(claim), cap(policy.strategy, backend, &claim));
        backend.course = courses.next();
    }
}

fn cap(strategy: Strategy, backend: &BackendPlan, claim: &Claim) -> Option<Cap> {
    let wants_more = claim.blame > 0.0 && strategy == Strategy::RobinHood;
    // Rounding leaves a share a few bytes short of its bound.
    let is_at = |bound: Bytes| claim.share + Bytes::kib(1) >= bound;
    if is_at(backend.bounds().max()) {
        Some(Cap::Container)
    } else if is_at(claim.bounds.max()) {
        Some(Cap::Max)
    } else {
        (wants_more && !claim.can_use_more).then_some(Cap::Unused)
    }
}
