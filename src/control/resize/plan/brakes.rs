//! What stops trading in a whole budget.

use crate::allocate::SMALLEST_CACHE;
use crate::api::{Bytes, Problem, Reason, Scope};
use crate::control::resize::budget::{BackendPlan, BudgetPlan};
use crate::control::resize::resident::MEMCACHED_CURE;

/// Why nothing may move.
pub fn too_small(budget: &BudgetPlan) -> Option<Problem> {
    below_minimums(budget).or_else(|| crowded_out(budget))
}

fn below_minimums(budget: &BudgetPlan) -> Option<Problem> {
    let needed = budget.backends.iter().map(|backend| {
        let is_expected = backend.has_caches() || budget.spec.per == Scope::Policy;
        let staying = backend.caches().filter(|cache| !cache.is_terminating).count();
        backend.min.filter(|_| is_expected).unwrap_or_default().max(SMALLEST_CACHE * staying)
    });
    let (needed, memory) = (needed.sum::<Bytes>(), budget.spec.memory);
    (needed > memory).then(|| {
        Reason::BudgetTooSmall.because(format!(
            "budget.memory is {memory}, but the backends' min values and {SMALLEST_CACHE} for each cache add up to {needed}; \
             raise the budget or lower a min"
        ))
    })
}

/// Emptying the other caches is no answer to a held one that fills the budget by itself.
fn crowded_out(budget: &BudgetPlan) -> Option<Problem> {
    let held = || budget.caches().filter(|cache| cache.has_problem);
    let largest = held().max_by_key(|cache| cache.figures().size)?;
    let movable = budget.backends.iter().flat_map(BackendPlan::movable_caches).count();
    let needed = held().map(|cache| cache.figures().size).sum::<Bytes>() + SMALLEST_CACHE * movable;
    (movable > 0 && needed > budget.spec.memory).then(|| {
        Reason::BudgetTooSmall.because(format!(
            "held caches, above all {}, leave no room in the budget of {}; cure the hold, take that cache out of the \
             policy, or raise the budget",
            largest.name, budget.spec.memory
        ))
    })
}

/// Why no cache may grow into new pages.
pub fn not_released(budget: &BudgetPlan) -> Option<Problem> {
    let unreleased: Bytes = budget.caches().map(|cache| cache.figures().unreleased).sum();
    let worst = budget.caches().max_by_key(|cache| cache.figures().unreleased)?;
    let cure = if worst.figures().is_unreleased_assumed { MEMCACHED_CURE } else { "turn on activedefrag, restart it" };
    (unreleased > budget.spec.memory.scale(budget.spec.slack)).then(|| {
        Reason::MemoryNotReleased.because(format!(
            "{} keeps resident the memory that it evicted, which is over budget.slackPercent, so trading has stopped; \
             {cure}, or raise slackPercent if its node has room",
            worst.name
        ))
    })
}
