//! What stops trading in a whole budget.

use crate::allocate::SMALLEST_CACHE;
use crate::api::{Bytes, Problem, Reason, Scope};
use crate::control::resize::layout::{BackendLayout, CacheLayout, Layout, is_at_its_smallest};
use crate::control::resize::resident::MEMCACHED_CURE;

/// Why nothing may move.
pub fn too_small(budget: &Layout) -> Option<Problem> {
    below_minimums(budget).or_else(|| crowded_out(budget))
}

fn below_minimums(budget: &Layout) -> Option<Problem> {
    let needed = budget.backends.iter().map(|backend| {
        let is_expected = match backend.found {
            Some(found) => found > Bytes::ZERO,
            None => backend.has_caches() || budget.spec.per == Scope::Policy,
        };
        let staying = backend.caches().filter(|cache| !cache.is_terminating).map(|cache| cache.least).sum();
        backend.min.filter(|_| is_expected).unwrap_or_default().max(staying)
    });
    let (needed, memory) = (needed.sum::<Bytes>(), budget.memory);
    let subject = if budget.spec.memory.is_some() { "budget.memory is" } else { "the caches were found with" };
    (needed > memory).then(|| {
        Reason::BudgetTooSmall.because(format!(
            "{subject} {memory}, but the backends' min values, and {SMALLEST_CACHE} for each cache that has none, add \
             up to {needed}; raise the budget, or give a backend a lower min"
        ))
    })
}

/// Emptying the other caches is no answer to one that cannot shrink and fills the budget by itself.
fn crowded_out(budget: &Layout) -> Option<Problem> {
    let is_stuck = |cache: &&CacheLayout| {
        cache.has_problem || cache.seen.is_some_and(|seen| is_at_its_smallest(seen.smallest, seen.limit))
    };
    let held = || budget.caches().filter(is_stuck);
    let largest = held().max_by_key(|cache| cache.figures().size)?;
    let movable = budget.backends.iter().flat_map(BackendLayout::movable_caches).filter(|cache| !is_stuck(cache));
    let for_movable = movable.map(|cache| cache.least).sum();
    let needed = held().map(|cache| cache.figures().size).sum::<Bytes>() + for_movable;
    (for_movable > Bytes::ZERO && needed > budget.memory).then(|| {
        Reason::BudgetTooSmall.because(format!(
            "held caches and those that can shrink no further, above all {}, leave no room in the budget of {}; cure \
             that cache, take it out of the policy, or raise the budget",
            largest.name, budget.memory
        ))
    })
}

/// Why no cache may grow into new pages.
pub fn not_released(budget: &Layout) -> Option<Problem> {
    let beyond_limit = |cache: &CacheLayout| cache.figures().unreleased + cache.figures().buffers;
    if budget.caches().map(beyond_limit).sum::<Bytes>() <= budget.memory.scale(budget.spec.slack) {
        return None;
    }
    let worst = budget.caches().max_by_key(|cache| beyond_limit(cache))?;
    let (figures, evicted) = (worst.figures(), "keeps resident the memory that it evicted");
    let (cause, cure) = if figures.buffers > figures.unreleased {
        ("is buffering writes for a replica that lags or resynchronizes, or for its disk", "wait for that to end")
    } else if figures.is_unreleased_assumed {
        (evicted, MEMCACHED_CURE)
    } else {
        (evicted, "turn on activedefrag, restart it")
    };
    Some(Reason::MemoryNotReleased.because(format!(
        "{} {cause}, which is over budget.slackPercent, so no cache grows into new pages; {cure}, or raise slackPercent if its \
         node has room",
        worst.name
    )))
}
