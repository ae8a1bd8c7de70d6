//! What each backend can trade, and within which bounds, once held caches are set aside.

use super::start::by_weight;
use crate::allocate::{Claim, Part, Range, divide};
use crate::api::Bytes;
use crate::control::resize::budget::{BackendPlan, BudgetPlan, Group};

/// Gives a claim to each backend that has movable caches. One with no `min` keeps `default_floor` of its share by weight.
pub fn make_claims(budget: &mut BudgetPlan, default_floor: f64) {
    let fair_shares = by_weight(budget);
    for (backend, fair) in budget.backends.iter_mut().zip(fair_shares) {
        backend.claim = (!backend.movable.is_empty()).then(|| claim(backend, fair, default_floor));
    }
    fit_minimums(budget);
}

fn claim(backend: &BackendPlan, fair: Bytes, default_floor: f64) -> Claim {
    let (held, ceiling) = (backend.held_share(), backend.bounds().max());
    let share = backend.share - held;
    // While it is a pod short, the others' containers may be too small for its share, which it keeps all the same.
    let limits =
        Range::new(smallest(backend), if backend.history.awaits_caches { ceiling.max(share) } else { ceiling });
    let max = limits.clamp(backend.max.unwrap_or(Bytes::MAX) - held);
    // Raised so that it still holds once each cache's part of it is rounded down.
    let pages = backend.movable.iter().map(|group| group.granule * group.members.len()).sum();
    let min = (backend.min.unwrap_or(fair.scale(default_floor)) - held).round_up(pages).clamp(limits.min(), max);
    Claim {
        share,
        bounds: Range::new(min, max),
        weight: (fair - held).0.max(1),
        began: backend.history.began.unwrap_or(fair) - held,
        places: backend.movable.iter().map(Group::place).collect(),
        is_whole: backend.held.is_empty(),
        is_steered: false,
    }
}

/// While a pod is being replaced, its successor's smallest size is a loan from the other backends, and no part of the share.
fn smallest(backend: &BackendPlan) -> Bytes {
    let smallest = backend.bounds().min();
    if backend.held.is_empty() { smallest } else { smallest.min(backend.share - backend.held_share()) }
}

/// Minimums that do not fit give way: to a container's limit, down to the smallest size; default ones to explicit ones; and all
/// to held caches, but only down to what a backend has now.
fn fit_minimums(budget: &mut BudgetPlan) {
    let traders = || budget.backends.iter().filter_map(|backend| Some((backend, backend.claim.as_ref()?)));
    let explicit = traders().map(|(backend, claim)| {
        (if backend.min.is_some() { claim.bounds.min() } else { smallest(backend) }, smallest(backend))
    });
    let explicit = fit(budget.memory, explicit);
    let mins = fit(budget.memory, traders().map(|(_, claim)| claim.bounds.min()).zip(explicit));
    let mins = fit(budget.traded(), traders().zip(mins).map(|((_, claim), min)| (min, min.min(claim.share))));

    for (claim, min) in budget.backends.iter_mut().filter_map(|backend| backend.claim.as_mut()).zip(mins) {
        claim.bounds = Range::new(min, claim.bounds.max());
    }
}

/// Lowers amounts as far as it takes to fit in `room`. Each comes with the least that it may become.
fn fit(room: Bytes, amounts: impl Iterator<Item = (Bytes, Bytes)>) -> Vec<Bytes> {
    divide(room, amounts.map(|(amount, least)| Part { weight: amount.0, bounds: Range::new(least, amount) }))
}
