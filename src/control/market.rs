//! What the backends of a pool can trade, and within which bounds, once held caches are set aside.

use super::ledger::Standing;
use super::opening::{Opening, by_weight};
use super::pool::{Holding, Pool};
use crate::allocate::{self, Claim, Part, Range, divide};
use crate::api::{Backend, Bytes, Policy};
use crate::signal::Signal;

/// The backends that have caches to resize, and the part of the budget that they trade.
pub struct Market {
    pub backends: Vec<usize>,
    pub claims: Vec<Claim>,
    pub room: Bytes,
}

pub fn market(policy: &Policy, pool: &Pool, standings: &[Standing], openings: &[Opening], signal: &Signal) -> Market {
    let backends: Vec<usize> = (0..openings.len()).filter(|&b| !pool.holdings[b].groups.is_empty()).collect();
    let by_weight = by_weight(pool, standings);
    let (mut claims, mut explicit, mut floors) = (Vec::new(), Vec::new(), Vec::new());

    for &index in &backends {
        let (backend, holding, opening) = (&policy.backends[index], &pool.holdings[index], &openings[index]);
        let held: Bytes = opening.held.iter().map(|(amount, _)| *amount).sum();
        let (share, limits) = (opening.share - held, holding.bounds());
        // While a pod is being replaced, its successor's floor is a loan from the others, not a gain; see `squeeze`.
        let floor = if holding.held.is_empty() { limits.min() } else { limits.min().min(share) };
        // While it is a pod short, the others' containers may be too small for its share, which it keeps all the same.
        let limits =
            Range::new(floor, if standings[index].awaits_caches { limits.max().max(share) } else { limits.max() });
        let max = limits.clamp(backend.max.unwrap_or(Bytes::MAX) - held);
        let min = whole_pages(backend, holding, backend.min.unwrap_or(allocate::default_min(by_weight[index])) - held)
            .clamp(floor, max);

        floors.push(floor);
        explicit.push(if backend.min.is_some() { min } else { floor });
        claims.push(Claim {
            share,
            bounds: Range::new(min, max),
            weight: (by_weight[index] - held).0.max(1),
            blame: signal.blame.as_ref().map_or(0.0, |blame| blame[index]),
            can_use_more: can_use_more(holding),
            latency: signal.latencies[index],
            outlook: standings[index].learner.outlook(),
        });
    }
    let total: Bytes = openings.iter().map(|opening| opening.share).sum();
    let room = pool.budget - (total - claims.iter().map(|claim| claim.share).sum());

    // Minimums that do not fit give way: to a container's limit, down to the floor; default ones to explicit ones; and
    // all to held caches, but only down to what a backend has now.
    let explicit = fit(&explicit, floors, pool.budget);
    let mins: Vec<Bytes> = claims.iter().map(|claim| claim.bounds.min()).collect();
    let mins = fit(&mins, explicit, pool.budget);
    let mins = fit(&mins, mins.iter().zip(&claims).map(|(min, claim)| claim.share.min(*min)), room);
    for (claim, min) in claims.iter_mut().zip(mins) {
        claim.bounds = Range::new(min, claim.bounds.max());
    }
    Market { backends, claims, room }
}

/// Lowers `amounts` as far as it takes to fit in `room`, but not below `least`.
fn fit(amounts: &[Bytes], least: impl IntoIterator<Item = Bytes>, room: Bytes) -> Vec<Bytes> {
    let parts =
        amounts.iter().zip(least).map(|(&amount, least)| Part { weight: amount.0, bounds: Range::new(least, amount) });
    divide(room, parts)
}

/// Raises a minimum so that it still holds once each cache's part of it is rounded down.
fn whole_pages(backend: &Backend, holding: &Holding, min: Bytes) -> Bytes {
    min.round_up(backend.server.engine.granule() * holding.free().count())
}

fn can_use_more(holding: &Holding) -> bool {
    let (mut limits, mut used) = (Bytes::ZERO, Bytes::ZERO);
    for group in &holding.groups {
        let record = group.members[0].record;
        let limit = record.limit().unwrap_or_default();
        limits += limit;
        used += if record.is_full { limit } else { group.primary.used };
    }
    allocate::can_use_more(limits, used)
}

/// What each backend gets for now. It makes room for held caches that are larger than their allocation, and without
/// `may_grow` stops growth into new pages, and with it every shrink that only serves such growth.
///
/// None of this is remembered, so when the cause is gone each backend gets back what it lent.
pub fn squeeze(pool: &Pool, openings: &[Opening], market: &Market, shares: &[Bytes], may_grow: bool) -> Vec<Bytes> {
    let overrun = pool.holdings.iter().zip(openings).map(|(holding, opening)| {
        let held = holding.held.iter().zip(&opening.held);
        let occupied: Bytes =
            held.map(|((cache, _), (amount, _))| cache.record.size().unwrap_or_default().max(*amount)).sum();
        let allocated = opening.held.iter().map(|(amount, _)| *amount).sum::<Bytes>().min(opening.share);
        occupied - if holding.groups.is_empty() { opening.share } else { allocated }
    });
    let bounds = market.backends.iter().zip(&market.claims).zip(shares).map(|((&backend, claim), &share)| {
        let holding = &pool.holdings[backend];
        let min = claim.bounds.min().max(holding.bounds().min());
        let footprint: Bytes = holding.free().map(|cache| cache.record.footprint()).sum();
        (
            share,
            if may_grow {
                Range::new(min, share)
            } else {
                Range::new(min.min(footprint), claim.bounds.max().min(footprint))
            },
        )
    });
    allocate::correct(market.room - overrun.sum(), bounds)
}
