//! What each backend can trade, and within which bounds, once held caches and vacancies are set aside.

use super::opening::Opening;
use super::past::{BackendPast, by_weight};
use crate::allocate::{BackendInput, Part, Range, divide};
use crate::api::Bytes;
use crate::control::layout::{BackendLayout, Layout, PlaceLayout};

/// A claim for each backend, and the memory that they share. One with no `min` keeps `default_floor` of its share by
/// weight, and one with no movable place claims nothing.
pub fn make(
    layout: &Layout,
    pasts: &[BackendPast],
    openings: &[Opening],
    memory: Bytes,
    default_floor: f64,
) -> (Vec<BackendInput>, Bytes) {
    let fair_shares = by_weight(memory, pasts);
    let began = pasts.iter().zip(&fair_shares).map(|(past, fair)| past.began.unwrap_or(*fair));
    let scale = memory.fraction_of(began.sum());
    let (mut claims, mut traded) = (Vec::new(), memory);
    for (index, (backend, opening)) in layout.backends.iter().zip(openings).enumerate() {
        if backend.movable.is_empty() {
            claims.push(BackendInput::default());
            traded -= opening.share;
        } else {
            let past = BackendPast { began: pasts[index].began.map(|began| began.scale(scale)), ..pasts[index] };
            claims.push(claim(backend, opening, past, fair_shares[index], default_floor));
            traded -= opening.untraded().min(opening.share);
        }
    }
    let minimums = fit_minimums(layout, &claims, memory, traded);
    for (claim, min) in claims.iter_mut().zip(minimums) {
        claim.bounds = Range::new(min, claim.bounds.max());
    }
    (claims, traded)
}

/// For a step in which caches may grow only into pages that they hold already.
pub fn within_footprints(layout: &Layout, claims: &[BackendInput]) -> Vec<BackendInput> {
    let within = |(backend, claim): (&BackendLayout, &BackendInput)| {
        let most = claim.bounds.clamp(backend.footprint().max(claim.share));
        BackendInput { bounds: Range::new(claim.bounds.min(), most), ..claim.clone() }
    };
    layout.backends.iter().zip(claims).map(within).collect()
}

fn claim(
    backend: &BackendLayout,
    opening: &Opening,
    past: BackendPast,
    fair: Bytes,
    default_floor: f64,
) -> BackendInput {
    let untraded = opening.untraded();
    let share = opening.share - untraded;
    let mut max = backend.max.unwrap_or(Bytes::MAX) - untraded;
    // What may be a data store cannot give memory back, so it gets no more than Static would leave it.
    if backend.movable.iter().any(|place| place.primary().may_be_a_store) {
        max = max.min(share.max(fair - untraded));
    }
    let possible = Range::new(smallest(backend, share), backend.bounds().max());
    let max = possible.clamp(max);
    // Raised so that it still holds once each cache's part of it is rounded down.
    let pages = backend.movable.iter().map(|place| place.granule * place.copies()).sum();
    let min = (backend.min.unwrap_or(fair.scale(default_floor)) - untraded).round_up(pages).clamp(possible.min(), max);
    let copies: usize = backend.movable.iter().map(PlaceLayout::copies).sum();
    BackendInput {
        share,
        bounds: Range::new(min, max),
        weight: (fair - untraded).0.max(1),
        start: past.began.unwrap_or(fair) - untraded,
        places: backend.movable.iter().map(PlaceLayout::place).collect(),
        is_whole: backend.held.is_empty() && backend.vacant.is_empty(),
        is_steered: false,
        model: past.model.map(|model| model.times(copies as f64 / backend.movable.len() as f64)),
    }
}

/// While a pod is being replaced, its successor's smallest size is a loan from the other backends, and no part of the share.
fn smallest(backend: &BackendLayout, share: Bytes) -> Bytes {
    let smallest = backend.bounds().min();
    if backend.held.is_empty() { smallest } else { smallest.min(share) }
}

/// Lowers the claims' minimums until they fit.
fn fit_minimums(layout: &Layout, claims: &[BackendInput], memory: Bytes, traded: Bytes) -> Vec<Bytes> {
    // A `min` gives way to a container's limit, down to the smallest size.
    let explicit = layout.backends.iter().zip(claims).map(|(backend, claim)| {
        let smallest = smallest(backend, claim.share);
        Range::new(smallest, if backend.min.is_some() { claim.bounds.min() } else { smallest })
    });
    let explicit = as_much_as_fits(memory, explicit);

    // Default floors give way to those.
    let all = claims.iter().zip(explicit).map(|(claim, explicit)| Range::new(explicit, claim.bounds.min()));
    let all = as_much_as_fits(memory, all);

    // All give way to held caches, but only down to what a backend has now.
    as_much_as_fits(traded, claims.iter().zip(all).map(|(claim, min)| Range::new(min.min(claim.share), min)))
}

/// The top of each range, or as near to it as there is room for.
fn as_much_as_fits(room: Bytes, ranges: impl Iterator<Item = Range>) -> Vec<Bytes> {
    divide(room, ranges.map(|bounds| Part { weight: bounds.max().0, bounds }))
}
