//! What each backend in a pool starts a step with: its remembered share, or failing that the best evidence of one.

use super::holds::Known;
use super::ledger::Standing;
use super::pool::{Holding, Pool};
use super::record::Record;
use crate::allocate::{Part, Range, divide};
use crate::api::Bytes;

#[derive(Debug, Default)]
pub struct Opening {
    /// For all its caches, held or not.
    pub share: Bytes,
    /// The allocation of each held cache, in the order of [`Holding::held`], and whether it is a guess.
    pub held: Vec<(Bytes, bool)>,
}

pub fn open(pool: &Pool, standings: &[Standing]) -> Vec<Opening> {
    let mut openings: Vec<Opening> = (pool.holdings.iter().zip(standings))
        .map(|(holding, standing)| standing.share.map_or_else(|| from_limits(holding), |s| remembered(holding, s)))
        .collect();
    revise_guesses(pool, &mut openings);
    if standings.iter().any(|standing| standing.share.is_none()) {
        guess_unread(pool, standings, &mut openings);
        return_to_earlier(pool, standings, &mut openings);
        reserve_for_absent(pool, standings, &mut openings);
    }
    // A backend with no caches takes its part of a cut. The others must not evict for memory that nobody holds.
    let kept = pool.budget.fraction_of(total(&openings)).min(1.0);
    for (_, opening) in pool.holdings.iter().zip(&mut openings).filter(|(holding, _)| holding.is_empty() && kept < 1.0)
    {
        opening.share = opening.share.scale(kept);
    }
    openings
}

fn remembered(holding: &Holding, mut share: Bytes) -> Opening {
    // A guess lasts until the cache can be read.
    let guessed = |cache: &Known| cache.record.allocation.zip(cache.record.limit()).filter(|_| cache.record.is_guess);
    for (guess, limit) in holding.caches().filter_map(|cache| guessed(&cache)) {
        share = share + limit - guess;
    }
    let even_part = share / holding.len();
    let held = holding.held.iter().map(|(cache, _)| match guessed(cache) {
        Some((_, limit)) => (limit, false),
        None => (cache.record.allocation.unwrap_or(even_part), cache.record.is_guess),
    });
    Opening { share, held: held.collect() }
}

fn from_limits(holding: &Holding) -> Opening {
    let allocation = |Known { record, .. }: &Known| match (record.limit(), record.allocation) {
        (Some(limit), _) => (limit, false),
        (None, Some(earlier)) => (earlier, record.is_guess),
        (None, None) => (Bytes::ZERO, true),
    };
    let held: Vec<(Bytes, bool)> = holding.held.iter().map(|(cache, _)| allocation(cache)).collect();
    // Replicas are about to take their primary's limit.
    let groups = holding.groups.iter().map(|g| g.members[0].record.limit().unwrap_or_default() * g.members.len());
    Opening { share: groups.chain(held.iter().map(|(limit, _)| *limit)).sum(), held }
}

/// Guesses are only right in sum. When one turns out too high, the caches that are still unread may hold the rest.
/// They may hold all of the guess for a cache that has restarted meanwhile. One that was too low lowers no other.
fn revise_guesses(pool: &Pool, openings: &mut [Opening]) {
    let guessed = pool.caches().filter(|cache| cache.record.is_guess);
    let earlier_size = |record: &Record| record.size().map(|size| if record.is_reborn() { Bytes::ZERO } else { size });
    let surplus: Bytes = guessed.filter_map(|cache| Some(cache.record.allocation? - earlier_size(cache.record)?)).sum();
    let count = openings.iter().flat_map(|opening| &opening.held).filter(|(_, is_guess)| *is_guess).count();
    for opening in openings {
        for (amount, _) in opening.held.iter_mut().filter(|(_, is_guess)| *is_guess) {
            let part = Bytes(surplus.0.div_ceil(count as u64));
            *amount += part;
            opening.share += part;
        }
    }
}

/// A cache that has never been read may hold all that the budget leaves over, so none of that is given to others.
fn guess_unread(pool: &Pool, standings: &[Standing], openings: &mut [Opening]) {
    let unread: Vec<(usize, usize)> = (openings.iter().enumerate().filter(|(b, _)| standings[*b].share.is_none()))
        .flat_map(|(b, opening)| (0..opening.held.len()).map(move |h| (b, h)))
        .filter(|&(b, h)| openings[b].held[h].1 && pool.holdings[b].held[h].0.record.allocation.is_none())
        .collect();
    let counts: Vec<usize> = pool.holdings.iter().map(Holding::len).collect();
    let parts = unread.iter().map(|&(backend, _)| {
        let (standing, caches) = (standings[backend], counts[backend]);
        let earlier = standing.earlier.unwrap_or_default() / caches;
        Part { weight: standing.weight.div_ceil(caches as u64), bounds: Range::new(earlier, Bytes::MAX) }
    });
    // A replica's share is its primary's limit, which it may not have yet.
    let sizes: Bytes = pool.caches().filter_map(|cache| cache.record.size().or(cache.record.allocation)).sum();
    let guesses = divide(pool.budget - total(openings).min(sizes), parts);
    for (&(backend, held), guess) in unread.iter().zip(guesses) {
        openings[backend].held[held].0 = guess;
        openings[backend].share += guess;
    }
}

/// If the limits do not add up to the budget, those that differ from their earlier share are the ones that are off: a
/// cache restarted, a pod is being replaced, or the last process stopped between a shrink and its grow.
fn return_to_earlier(pool: &Pool, standings: &[Standing], openings: &mut [Opening]) {
    let total = total(openings);
    let earlier = |(standing, opening): (&Standing, &Opening)| {
        let held = opening.held.iter().map(|(amount, _)| *amount).sum();
        (opening.share, standing.earlier.map_or(opening.share, |earlier| earlier.max(held)))
    };
    let pairs: Vec<(Bytes, Bytes)> = standings.iter().zip(&*openings).map(earlier).collect();
    let raises = divide(pool.budget - total, pairs.iter().map(|&(now, then)| Part::of(then - now)));
    let cuts = divide(total - pool.budget, pairs.iter().map(|&(now, then)| Part::of(now - then)));
    for ((opening, raise), cut) in openings.iter_mut().zip(raises).zip(cuts) {
        opening.share = opening.share + raise - cut;
    }
}

/// A backend whose caches have yet to appear gets what is left over, up to its share by weight.
fn reserve_for_absent(pool: &Pool, standings: &[Standing], openings: &mut [Opening]) {
    let fair = by_weight(pool, standings);
    let wants = (0..openings.len()).map(|backend| {
        let is_awaited = pool.holdings[backend].is_empty() && standings[backend].share.is_none();
        Part::of(if is_awaited { fair[backend] - openings[backend].share } else { Bytes::ZERO })
    });
    let reserves = divide(pool.budget - total(openings), wants);
    openings.iter_mut().zip(reserves).for_each(|(opening, reserve)| opening.share += reserve);
}

/// Each backend's share of the budget by weight.
pub fn by_weight(pool: &Pool, standings: &[Standing]) -> Vec<Bytes> {
    let bounds = Range::up_to(Bytes::MAX);
    divide(pool.budget, standings.iter().map(|standing| Part { weight: standing.weight, bounds }))
}

fn total(openings: &[Opening]) -> Bytes {
    openings.iter().map(|opening| opening.share).sum()
}
