//! What stops trading in a whole pool.

use super::holds::Known;
use super::pool::{Holding, Pool};
use crate::allocate::FLOOR;
use crate::api::{Bytes, Policy, Problem, Reason, Scope};

/// Why nothing in the pool may move.
pub fn too_small(policy: &Policy, pool: &Pool) -> Option<Problem> {
    below_minimums(policy, pool).or_else(|| crowded_out(policy, pool))
}

fn below_minimums(policy: &Policy, pool: &Pool) -> Option<Problem> {
    let needed = policy.backends.iter().zip(&pool.holdings).map(|(backend, holding)| {
        let is_expected = !holding.is_empty() || policy.budget.per == Scope::Policy;
        let staying = holding.caches().filter(|cache| !cache.target.is_leaving).count();
        backend.min.filter(|_| is_expected).unwrap_or_default().max(FLOOR * staying)
    });
    let (needed, budget) = (needed.sum::<Bytes>(), policy.budget.memory);
    (needed > budget).then(|| {
        Reason::BudgetTooSmall.because(format!(
            "budget.memory is {budget}, but the backends' minimums and {FLOOR} for each cache add up to {needed}; \
             raise the budget or lower a min"
        ))
    })
}

/// Emptying the other caches is no answer to a held one that fills the budget by itself.
fn crowded_out(policy: &Policy, pool: &Pool) -> Option<Problem> {
    let held = || pool.holdings.iter().flat_map(|holding| &holding.held).filter(|(_, problem)| problem.is_some());
    let size = |cache: &Known| cache.record.size().unwrap_or_default();
    let (largest, _) = held().max_by_key(|(cache, _)| size(cache))?;
    let free = pool.holdings.iter().flat_map(Holding::free).count();
    (held().map(|(cache, _)| size(cache)).sum::<Bytes>() + FLOOR * free > policy.budget.memory)
        .then(|| {
            Reason::BudgetTooSmall.because(format!(
            "held caches, above all {}, leave no room in the budget of {}; cure the hold, take that cache out of the \
             policy, or raise the budget",
            largest.target.name, policy.budget.memory
        ))
        })
        .filter(|_| free > 0)
}

/// Why no cache in the pool may grow into new pages.
pub fn not_released(policy: &Policy, pool: &Pool) -> Option<Problem> {
    let left_behind: Bytes = pool.caches().map(|cache| cache.record.left_behind()).sum();
    let worst = pool.caches().max_by_key(|cache| cache.record.left_behind())?;
    (left_behind > policy.budget.memory.scale(policy.budget.slack)).then(|| {
        Reason::MemoryNotReleased.because(format!(
            "{} keeps resident the memory that it evicted, which is over budget.slackPercent, so trading has stopped; \
             turn on activedefrag, restart it, or raise slackPercent if its node has room",
            worst.target.name
        ))
    })
}
