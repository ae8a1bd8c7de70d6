//! From each backend's share to a limit for each of its places.

use super::opening::Opening;
use crate::allocate::{BackendInput, Decision, Growth, Range, Rule, StepInput, grants, lend, split};
use crate::api::Bytes;
use crate::control::layout::{BackendLayout, Layout, PlaceLayout};

/// For each of a place's caches.
#[derive(Clone, Copy, Debug)]
pub struct Limit {
    /// Its part of its backend's share,
    pub share: Bytes,
    /// and how near to that this step takes it.
    pub limit: Bytes,
}

/// What each backend's movable places are to have of its share for now.
///
/// Backends lend memory to held caches that are larger than their share. Unless caches `may_grow`, they take only pages
/// that they hold already, and no shrink serves a growth beyond those. Neither changes a share, so when the cause is gone
/// each gets back what it lent.
pub fn amounts(
    layout: &Layout,
    openings: &[Opening],
    claims: &[BackendInput],
    traded: Bytes,
    rule: Rule,
    may_grow: bool,
) -> Vec<Bytes> {
    let lent: Bytes = layout.backends.iter().zip(openings).map(|(backend, own)| held_beyond_share(backend, own)).sum();
    let bounded =
        layout.backends.iter().zip(claims).map(|(backend, claim)| (claim, bounds_for_now(backend, claim, may_grow)));
    lend(traded - lent, bounded, rule)
}

/// Limits trail shares, so a share may have been given away before its cache came to need it, or before a borrower was held.
/// While the limits that are known fit in their `room` and reach their floors, no backend loses its own keys for that.
pub fn spare_own_keys(
    amounts: &mut [Bytes],
    layout: &Layout,
    claims: &[BackendInput],
    decisions: &[Decision],
    room: Bytes,
) {
    let size =
        |backend: &BackendLayout| backend.movable.iter().map(|place| place.primary().size * place.copies()).sum();
    let sizes: Vec<Bytes> = layout.backends.iter().map(size).collect();
    let reach_floors = sizes.iter().zip(claims).all(|(size, claim)| *size + Bytes::kib(1) >= claim.bounds.min());
    if reach_floors && sizes.iter().copied().sum::<Bytes>() <= room {
        for ((amount, claim), decision) in amounts.iter_mut().zip(claims).zip(decisions) {
            *amount = decision.own_keys.min(claim.bounds.max()).max(*amount);
        }
    }
}

/// By backend and movable place.
pub fn follow(
    layout: &Layout,
    claims: &[BackendInput],
    amounts: &[Bytes],
    step: StepInput,
    may_grow: bool,
) -> Vec<Vec<Limit>> {
    let of_backend = |((backend, claim), amount): ((&BackendLayout, &BackendInput), &Bytes)| {
        let shares = backend.movable.iter().zip(split(step, *amount, &claim.places));
        shares.map(|(place, share)| Limit { share, limit: step_toward(share, place, step.rule, may_grow) }).collect()
    };
    layout.backends.iter().zip(claims).zip(amounts).map(of_backend).collect()
}

fn held_beyond_share(backend: &BackendLayout, opening: &Opening) -> Bytes {
    let held = backend.held.iter().zip(&opening.held).map(|(cache, share)| cache.figures().size.max(share.bytes()));
    let untraded = if backend.movable.is_empty() { opening.share } else { opening.untraded().min(opening.share) };
    held.sum::<Bytes>() + opening.kept_vacant(backend) - untraded
}

fn bounds_for_now(backend: &BackendLayout, claim: &BackendInput, may_grow: bool) -> Range {
    let min = claim.bounds.min().max(backend.bounds().min());
    if may_grow {
        return Range::new(min, claim.share);
    }
    let footprint = backend.footprint();
    Range::new(min.min(footprint), claim.bounds.max().min(footprint))
}

/// As far as one step may go.
fn step_toward(share: Bytes, place: &PlaceLayout, rule: Rule, may_grow: bool) -> Bytes {
    let primary = place.primary();
    let lowest = rule.lowest(primary.size, primary.used, primary.used - primary.overhead, place.granule);
    let highest = if may_grow { place.reach } else { primary.footprint.min(place.reach) };
    share.min(highest).round_down(place.granule).max(lowest)
}

/// For a plan that is only shown: lowers each limit to what would be granted within `room` if every shrink succeeded.
pub fn cut_to_what_is_freed(layout: &Layout, mut limits: Vec<Vec<Limit>>, room: Bytes) -> Vec<Vec<Limit>> {
    let growth = |(place, &Limit { limit, .. }): (&PlaceLayout, &Limit)| {
        let sizes = place.members.iter().map(|member| member.figures().size);
        let sizes = sizes.chain(vec![place.primary().size; place.vacancies]).map(|size| size.min(limit)).collect();
        Growth { sizes, limit, granule: place.granule }
    };
    let places = layout.backends.iter().flat_map(|backend| &backend.movable);
    let growths: Vec<Growth> = places.zip(limits.iter().flatten()).map(growth).collect();
    for (next, granted) in limits.iter_mut().flatten().zip(grants(room, &growths)) {
        next.limit = granted;
    }
    limits
}
