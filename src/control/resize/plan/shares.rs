//! The strategy's step: from each backend's claim to its next share.

use crate::allocate::{Claim, Decision, Round};
use crate::api::{Bytes, Policy};
use crate::control::resize::budget::{BackendPlan, BudgetPlan, Cap};
use crate::control::strategy;
use crate::signal::Signal;

/// The strategy holds unless caches `may_grow`.
pub fn trade(budget: &mut BudgetPlan, policy: &Policy, signal: &Signal, may_grow: bool) {
    let round = Round {
        rule: strategy::rule(policy),
        budget: budget.traded(),
        findings: strategy::findings(policy, signal).filter(|_| may_grow),
        is_behind: budget.is_behind,
    };
    let claims: Vec<Claim> = budget.backends.iter().map(|backend| backend.claim.clone().unwrap_or_default()).collect();
    let decisions = budget.allocator.step(round, &claims);

    for ((backend, claim), decision) in budget.backends.iter_mut().zip(claims).zip(decisions) {
        if backend.claim.is_none() {
            continue;
        }
        let untraded = backend.untraded();
        backend.share = untraded + decision.share;
        backend.projected = Some(untraded + decision.projected);
        backend.cap = cap(backend, &claim, &decision);
        backend.course = decision.course;
        backend.claim = Some(Claim { share: decision.share, ..claim });
    }
}

fn cap(backend: &BackendPlan, claim: &Claim, decision: &Decision) -> Option<Cap> {
    // Rounding leaves a share a few bytes short of its bound.
    let is_at = |bound: Bytes| decision.share + Bytes::kib(1) >= bound;
    if is_at(backend.bounds().max()) {
        Some(Cap::Container)
    } else if is_at(claim.bounds.max()) {
        Some(Cap::Max)
    } else {
        decision.is_passed_over.then_some(Cap::Unused)
    }
}
