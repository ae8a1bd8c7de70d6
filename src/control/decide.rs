//! One pool's decision: from the backends' opening shares to a limit for each cache.

use super::PROJECTION;
use super::apply::{Move, grants};
use super::brakes::{not_released, too_small};
use super::holds::Known;
use super::ledger::Standing;
use super::market::{market, squeeze};
use super::opening::{Opening, open};
use super::pool::{Holding, Pool};
use crate::allocate::{self, Claim, Learner, Pace, Part, Range, Rule, divide};
use crate::api::{Bytes, Policy, Problem, Strategy};
use crate::signal::Signal;

#[derive(Debug, Default)]
pub struct Decision {
    pub pool: String,
    pub budget: Bytes,
    /// The sum of the limits before the step, read or guessed.
    pub found: Bytes,
    /// One for each of the policy's backends.
    pub backends: Vec<Verdict>,
    pub moves: Vec<Move>,
    /// Every cache in the pool.
    pub allocations: Vec<Allocation>,
    /// `BudgetTooSmall`, under which nothing moves, or `MemoryNotReleased`.
    pub problem: Option<Problem>,
}

#[derive(Clone, Debug, Default)]
pub struct Verdict {
    pub share: Bytes,
    /// For a policy that does not write, the sum of its limits if the moves were made. With no caches, its share.
    pub target: Bytes,
    pub projected: Bytes,
    /// What is set aside for its caches that have never been read.
    pub unread: Bytes,
    pub caches: usize,
    pub learner: Learner,
    pub cap: Option<Cap>,
}

/// What keeps a backend from growing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Cap {
    Container,
    Max,
    Futile,
    Unused,
}

#[derive(Clone, Copy, Debug)]
pub struct Allocation {
    pub cache: usize,
    pub amount: Bytes,
    pub is_guess: bool,
}

impl Decision {
    pub fn unread(&self) -> Bytes {
        self.backends.iter().map(|verdict| verdict.unread).sum()
    }
}

/// Without a usable `signal` the strategy holds. Correction toward the budget and the bounds goes on regardless.
pub fn decide(policy: &Policy, pool: &Pool, standings: &[Standing], signal: &Signal, is_behind: bool) -> Decision {
    let openings = open(pool, standings);
    let mut decision = standstill(pool, standings, &openings);
    decision.problem = too_small(policy, pool);
    if decision.problem.is_some() || policy.suspend {
        let free = pool.holdings.iter().flat_map(Holding::free);
        decision.allocations.extend(free.map(|cache| Allocation {
            cache: cache.index,
            amount: cache.record.limit().unwrap_or_default(),
            is_guess: false,
        }));
        return decision;
    }
    decision.problem = not_released(policy, pool);
    let may_grow = decision.problem.is_none();

    let market = market(policy, pool, standings, &openings, signal);
    let tax = if may_grow { policy.tax } else { 0.0 };
    let rule = rule(policy, signal, tax);
    let shares =
        allocate::decide(market.room, &market.claims, if is_behind { Rule { tax: 0.0, ..rule } } else { rule });
    let projected = allocate::project(market.room, &market.claims, rule, PROJECTION.div_duration_f64(policy.interval));
    let goals = squeeze(pool, &openings, &market, &shares, may_grow);

    for (i, (&backend, claim)) in market.backends.iter().zip(&market.claims).enumerate() {
        let holding = &pool.holdings[backend];
        let verdict = &mut decision.backends[backend];
        let held = verdict.share - claim.share;
        (verdict.share, verdict.projected) = (held + shares[i], held + projected[i]);
        verdict.cap = cap(policy, holding, claim, shares[i]);
        split(policy, backend, holding, goals[i], may_grow, &mut decision);
    }
    // Where the moves are made, the report reads the limits themselves.
    if !policy.writes() {
        forecast(pool, &mut decision);
    }
    decision
}

pub fn rule(policy: &Policy, signal: &Signal, tax: f64) -> Rule {
    let rule = Rule { strategy: policy.strategy, tax, max_step: policy.max_step, pressure: signal.pressure(policy) };
    rule.matching(signal.blame.as_deref().unwrap_or_default())
}

/// The decision to leave everything as it is.
fn standstill(pool: &Pool, standings: &[Standing], openings: &[Opening]) -> Decision {
    let mut decision = Decision { pool: pool.id.to_owned(), budget: pool.budget, ..Decision::default() };
    for ((holding, standing), opening) in pool.holdings.iter().zip(standings).zip(openings) {
        let limits = holding.caches().filter_map(|cache| cache.record.limit()).sum::<Bytes>();
        let mut unread = Bytes::ZERO;
        for ((cache, _), &(amount, is_guess)) in holding.held.iter().zip(&opening.held) {
            decision.allocations.push(Allocation { cache: cache.index, amount, is_guess });
            unread += if cache.record.seen.is_none() { amount } else { Bytes::ZERO };
        }
        decision.found += limits + unread;
        let target = if holding.is_empty() { opening.share } else { limits + unread };
        decision.backends.push(Verdict {
            share: opening.share,
            target,
            projected: target,
            unread,
            caches: holding.len(),
            learner: standing.learner,
            cap: None,
        });
    }
    decision
}

fn cap(policy: &Policy, holding: &Holding, claim: &Claim, share: Bytes) -> Option<Cap> {
    let wants_more = claim.blame > 0.0 && matches!(policy.strategy, Strategy::RobinHood | Strategy::Adaptive);
    // Rounding leaves a share a few bytes short of its bound.
    let is_at = |bound: Bytes| share + Bytes::kib(1) >= bound;
    if is_at(holding.bounds().max()) {
        Some(Cap::Container)
    } else if is_at(claim.bounds.max()) {
        Some(Cap::Max)
    } else if wants_more && policy.strategy == Strategy::Adaptive && claim.outlook.payoff < 0.5 {
        Some(Cap::Futile)
    } else {
        (wants_more && !claim.can_use_more).then_some(Cap::Unused)
    }
}

/// Splits a backend's `goal` evenly among its caches, and moves each as far toward its part as one step may.
fn split(policy: &Policy, backend: usize, holding: &Holding, goal: Bytes, may_grow: bool, decision: &mut Decision) {
    let pace = Pace { max_step: policy.max_step, tax: policy.tax };
    let granule = policy.backends[backend].server.engine.granule();
    let parts = holding.groups.iter().map(|group| {
        let copies = group.members.len();
        Part { weight: copies as u64, bounds: Range::new(group.bounds.min() * copies, group.bounds.max() * copies) }
    });
    for (group, part) in holding.groups.iter().zip(divide(goal, parts)) {
        let amount = part / group.members.len();
        let caches: Vec<usize> = group.members.iter().map(|cache| cache.index).collect();
        decision.allocations.extend(caches.iter().map(|&cache| Allocation { cache, amount, is_guess: false }));

        let (record, seen) = (group.members[0].record, group.primary);
        let size = record.size().unwrap_or_default();
        let lowest = pace.lowest(size, seen.used, seen.used - seen.overhead, granule).min(size);
        let highest = if may_grow { group.reach } else { record.footprint().min(group.reach) };
        let to = amount.min(highest).round_down(granule).max(lowest);
        decision.moves.push(Move { caches, to, granule });
    }
}

/// Works out each backend's limits after the step, supposing that every shrink succeeds.
fn forecast(pool: &Pool, decision: &mut Decision) {
    let groups =
        || pool.holdings.iter().enumerate().flat_map(|(b, holding)| holding.groups.iter().map(move |g| (b, g)));
    let size = |cache: &Known| cache.record.size().unwrap_or_default();
    let shrunk: Vec<Vec<Bytes>> = (groups().zip(&decision.moves))
        .map(|((_, group), planned)| group.members.iter().map(|cache| size(cache).min(planned.to)).collect())
        .collect();
    let freed = groups().flat_map(|(_, group)| &group.members).map(size).sum::<Bytes>()
        - shrunk.iter().flatten().copied().sum();
    let occupied = pool.caches().map(|cache| size(&cache)).sum::<Bytes>() + decision.unread();
    let limits = grants(decision.budget - (occupied - freed), &decision.moves, &shrunk);

    for ((backend, group), limit) in groups().zip(limits) {
        let before: Bytes = group.members.iter().filter_map(|cache| cache.record.limit()).sum();
        let target = &mut decision.backends[backend].target;
        *target = *target + limit * group.members.len() - before;
    }
}
