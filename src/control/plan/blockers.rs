//! What stops memory from moving in a whole budget.

use crate::api::{Bytes, Scope};
use crate::control::snapshot::{BackendSnapshot, CacheSnapshot, Snapshot, is_at_its_smallest};

#[derive(Clone, Debug, PartialEq)]
pub enum Blocker {
    /// The floors add up to more than the budget. Nothing moves.
    BelowMinimums { needed: Bytes },
    /// Caches that cannot shrink fill the budget. Nothing moves.
    CrowdedOut { largest: String },
    /// Too much memory is resident beyond the limits, so no cache grows into new pages.
    NotReleased { worst: String, excess: Excess },
}

/// Why a cache has more resident than its limit.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Excess {
    Buffers,
    KeptByRedis,
    KeptByMemcached,
}

/// Why nothing may move.
pub fn too_small(budget: &Snapshot) -> Option<Blocker> {
    below_minimums(budget).or_else(|| crowded_out(budget))
}

fn below_minimums(budget: &Snapshot) -> Option<Blocker> {
    let needed = budget.backends.iter().map(|backend| {
        let is_expected = match backend.found {
            Some(found) => found > Bytes::ZERO,
            None => backend.has_caches() || budget.spec.per == Scope::Policy,
        };
        let staying = backend.caches().filter(|cache| !cache.is_terminating).map(|cache| cache.least).sum();
        backend.min.filter(|_| is_expected).unwrap_or_default().max(staying)
    });
    let needed = needed.sum();
    (needed > budget.memory).then_some(Blocker::BelowMinimums { needed })
}

/// Emptying the other caches is no answer to one that cannot shrink and fills the budget by itself.
fn crowded_out(budget: &Snapshot) -> Option<Blocker> {
    let is_stuck = |cache: &&CacheSnapshot| {
        cache.has_problem || cache.seen.is_some_and(|seen| is_at_its_smallest(seen.smallest, seen.limit))
    };
    let held = || budget.caches().filter(is_stuck);
    let largest = held().max_by_key(|cache| cache.stats().size)?;
    let movable = budget.backends.iter().flat_map(BackendSnapshot::movable_caches).filter(|cache| !is_stuck(cache));
    let for_movable = movable.map(|cache| cache.least).sum();
    let needed = held().map(|cache| cache.stats().size).sum::<Bytes>() + for_movable;
    (for_movable > Bytes::ZERO && needed > budget.memory).then(|| Blocker::CrowdedOut { largest: largest.name.clone() })
}

/// Why no cache may grow into new pages.
pub fn not_released(budget: &Snapshot) -> Option<Blocker> {
    let beyond_limit = |cache: &CacheSnapshot| cache.stats().unreleased + cache.stats().buffers;
    if budget.caches().map(beyond_limit).sum::<Bytes>() <= budget.memory.scale(budget.spec.slack) {
        return None;
    }
    let worst = budget.caches().max_by_key(|cache| beyond_limit(cache))?;
    let figures = worst.stats();
    let excess = if figures.buffers > figures.unreleased {
        Excess::Buffers
    } else if figures.is_unreleased_assumed {
        Excess::KeptByMemcached
    } else {
        Excess::KeptByRedis
    };
    Some(Blocker::NotReleased { worst: worst.name.clone(), excess })
}
