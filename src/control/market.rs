//! What the backends of a pool can trade, and within which bounds, once held caches are set aside.

use super::ledger::Standing;
use super::opening::Opening;
use super::pool::{Holding, Pool};
use crate::allocate::{self, Claim, Part, Range, divide};
use crate::api::{Backend, Bytes, Policy};

/// The backends that have caches to resize, and the part of the budget that they trade.
pub struct Market {
    pub backends: Vec<usize>,
    pub claims: Vec<Claim>,
    pub room: Bytes,
}

pub fn market(
    policy: &Policy,
    pool: &Pool,
    standings: &[Standing],
    openings: &[Opening],
    blame: Option<&[f64]>,
) -> Market {
    let backends: Vec<usize> = (0..openings.len()).filter(|&b| !pool.holdings[b].groups.is_empty()).collect();
    let weights: f64 = standings.iter().map(|standing| standing.weight as f64).sum();
    let (mut claims, mut explicit, mut floors) = (Vec::new(), Vec::new(), Vec::new());

    for &index in &backends {
        let (backend, holding, opening) = (&policy.backends[index], &pool.holdings[index], &openings[index]);
        let held: Bytes = opening.held.iter().map(|(amount, _)| *amount).sum();
        let (share, limits) = (opening.share - held, holding.bounds());
        // While a pod is being replaced, its successor's floor is a loan from the others, not a gain; see `squeeze`.
        let floor = if holding.held.is_empty() { limits.min() } else { limits.min().min(share) };
        let limits = Range::new(floor, limits.max());
        let max = limits.clamp(backend.max.unwrap_or(Bytes::MAX) - held);
        let quarter = pool.budget.scale(standings[index].weight as f64 / weights / 4.0);
        let min = whole_pages(backend, holding, backend.min.unwrap_or(quarter) - held).clamp(floor, max);

        floors.push(floor);
        explicit.push(if backend.min.is_some() { min } else { floor });
        claims.push(Claim {
            share,
            bounds: Range::new(min, max),
            weight: (standings[index].weight as f64 * (holding.free().count() as f64 / holding.len() as f64)).ceil()
                as u64,
            blame: blame.map_or(0.0, |blame| blame[index]),
            can_use_more: can_use_more(holding),
        });
    }
    let total: Bytes = openings.iter().map(|opening| opening.share).sum();
    let room = pool.budget - (total - claims.iter().map(|claim| claim.share).sum());

    // Minimums that do not fit give way: to a container's limit, down to the floor; to held caches, down to what a
    // backend has now; and a default minimum to everything else.
    let explicit = fit(&explicit, floors, pool.budget);
    let explicit = fit(&explicit, explicit.iter().zip(&claims).map(|(min, claim)| claim.share.min(*min)), room);
    let mins: Vec<Bytes> = claims.iter().map(|claim| claim.bounds.min()).collect();
    for (claim, min) in claims.iter_mut().zip(fit(&mins, explicit, room)) {
        claim.bounds = Range::new(min, claim.bounds.max());
    }
    Market { backends, claims, room }
}

impl Market {
    /// Stops growth into new pages, and with it every shrink that only served such growth.
    pub fn confine_to_footprints(&mut self, pool: &Pool) {
        for (&backend, claim) in self.backends.iter().zip(&mut self.claims) {
            let footprint: Bytes = pool.holdings[backend].free().map(|cache| cache.record.footprint()).sum();
            claim.bounds = Range::new(claim.bounds.min().min(footprint), claim.bounds.max().min(footprint));
        }
    }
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

/// Makes room for held caches that are larger than their allocation. This is not remembered, so when they are
/// released the other backends get back what they lent.
pub fn squeeze(pool: &Pool, openings: &[Opening], market: &Market, shares: &[Bytes]) -> Vec<Bytes> {
    let overrun = pool.holdings.iter().zip(openings).map(|(holding, opening)| {
        let held = holding.held.iter().zip(&opening.held);
        let occupied: Bytes =
            held.map(|((cache, _), (amount, _))| cache.record.size().unwrap_or_default().max(*amount)).sum();
        let allocated = opening.held.iter().map(|(amount, _)| *amount).sum::<Bytes>().min(opening.share);
        occupied - if holding.groups.is_empty() { opening.share } else { allocated }
    });
    let bounds = market.backends.iter().zip(&market.claims).zip(shares).map(|((&backend, claim), &share)| {
        (share, Range::new(claim.bounds.min().max(pool.holdings[backend].bounds().min()), share))
    });
    allocate::correct(market.room - overrun.sum(), bounds)
}
