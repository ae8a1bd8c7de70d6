//! Memory goes to where it saves the most slow requests, and comes from where it costs the least.
//!
//! A cache with blame first takes what others leave unused, as fast as it fills. Only when there is no more does it
//! take memory that holds keys, and only as far as latency is near its target. Once latency is far below that, each
//! backend gets back what it began with. What it only lent comes back sooner, and also with no signal.
//!
//! Keys that a miss curve shows to buy no hits count as unused memory. Where the total may fall, that goes to nobody.

mod dues;
mod ledger;
mod strain;

pub use self::ledger::Move;
pub use self::strain::Strain;

use self::dues::{dues, noise, weights};
use self::ledger::Ledger;
use super::claim::Round;
use super::course::Course;
use super::divide::{Part, Range, divide};
use super::rule::Rule;
use super::standing::Standing;
use crate::api::Bytes;

/// A step covers this many times the tax of the way to what a backend is due,
const HASTE: f64 = 20.0;
/// but steps add up to no more than this in one window: blame shows what they did only after that.
const MOST_IN_A_WINDOW: f64 = 2.5;
/// With nothing known of how fast a cache fills, it is given this many times what it uses, as under RobinHood.
const ON_TRUST: f64 = 1.3;

/// The standings must be within their bounds and the budget.
pub fn step(round: Round, standings: &[Standing], strain: Strain) -> Vec<Move> {
    let Round { budget, rule, .. } = round;
    let standings: Vec<Standing> = standings.iter().map(|standing| with_guesses(standing, strain)).collect();
    let homes = homes(budget, &standings);
    let mut ledger = Ledger::new(standings);

    let beyond = |backend: &Standing, kept: Bytes| Part::of((backend.share - kept).min(backend.spare()));
    // Room that a cache had a use for lately may be what its next burst needs.
    let unused = |_, backend: &Standing| beyond(backend, backend.demand.keeps.max(backend.held));
    let unused_for_now = |_, backend: &Standing| beyond(backend, backend.demand.keeps);
    let gave = |index: usize, backend: &Standing| backend.demand.wants.min(homes[index]) - backend.share;
    let lent = |index: usize, backend: &Standing| gave(index, backend).min(backend.lent_up_to - backend.share);
    // While a borrower is held, the others do not pay its debt with their own keys.
    let own = |index: usize, backend: &Standing| homes[index].max(backend.began.min(backend.demand.keeps));
    let took = |index: usize, backend: &Standing| paced(backend, backend.share - own(index, backend), rule);
    let can_fill = |_, backend: &Standing| match backend.blame > 0.0 && !backend.is_futile {
        true => backend.demand.wants - backend.share,
        false => Bytes::ZERO,
    };
    let has_signal = round.findings.is_some();
    let is_over = has_signal && strain.is_over();
    if let Some(least) = round.least {
        if is_over {
            ledger.release(ledger.shares() - least, unused);
        }
        ledger.reclaim(budget - ledger.shares(), gave);
    }
    // Whoever comes first has the first pick of the unused memory.
    if !has_signal || strain.is_calm() {
        let owed = |index: usize, backend: &Standing| if is_over { gave(index, backend) } else { lent(index, backend) };
        ledger.transfer((Course::Regains, owed), (Course::GivesUnused, unused));
        ledger.transfer((Course::Regains, owed), (Course::Returns, took));
    }
    if !has_signal {
        return ledger.into_moves();
    }
    ledger.transfer((Course::GainsUnused, can_fill), (Course::GivesUnused, unused));
    ledger.transfer((Course::Regains, gave), (Course::GivesUnused, unused));
    if !strain.is_calm() {
        ledger.transfer((Course::GainsUnused, can_fill), (Course::GivesUnused, unused_for_now));
        trade(&mut ledger, round, strain);
    }
    ledger.into_moves()
}

/// Heads for the split that the backends are due, at the cost of keys.
fn trade(ledger: &mut Ledger, round: Round, strain: Strain) {
    let Round { budget, rule, findings, .. } = round;
    let tax = rule.matching(findings.map_or(&[], |findings| findings.blame)).tax;
    let rate = (HASTE * tax).min(MOST_IN_A_WINDOW / rule.steps_in(rule.window)).min(1.0);
    let dues = dues(budget, ledger.standings());

    let is_short = |index: usize, backend: &Standing| {
        let lacks =
            if backend.blame > 0.0 { dues[index] - backend.share - noise(budget, backend) } else { Bytes::ZERO };
        lacks.scale(rate).min(backend.demand.next - backend.share)
    };
    let surplus = |index: usize, backend: &Standing| {
        let protected = match backend.is_recovering {
            true => backend.share,
            false => backend.held.min(backend.began).scale(1.0 - strain.urgency()),
        };
        paced(backend, backend.share - dues[index].max(protected), rule)
    };
    ledger.transfer((Course::Gains, is_short), (Course::Gives, surplus));
}

/// Why a backend neither gains nor gives.
pub fn at_rest(budget: Bytes, standings: &[Standing], index: usize, strain: Strain) -> Course {
    let backend = &with_guesses(&standings[index], strain);
    let is_blamed = backend.blame > backend.share.fraction_of(budget);
    let has_lost_keys = backend.lent_up_to < Bytes::MAX;
    let others_spare = || standings.iter().map(Standing::spare).sum::<Bytes>() - backend.spare();
    if backend.enough <= backend.share {
        Course::Sated
    } else if backend.demand.next <= backend.share && !backend.demand.has_evicted && !has_lost_keys {
        Course::Fits
    } else if strain.is_calm() {
        Course::Rests
    } else if is_blamed && backend.is_futile {
        Course::Futile
    } else if is_blamed && others_spare() <= noise(budget, backend) / 2 {
        Course::FindsNothing
    } else {
        Course::Stays
    }
}

/// By what to divide a budget that is too small for all the keys.
pub fn priorities(budget: Bytes, standings: &[Standing], strain: Strain) -> Vec<u64> {
    if strain.is_calm() {
        standings.iter().map(|backend| backend.began.0).collect()
    } else {
        weights(budget, standings)
    }
}

/// What each has a right to: what it began with, scaled to the budget, as far as it has a use for that.
fn homes(budget: Bytes, standings: &[Standing]) -> Vec<Bytes> {
    let scale = budget.fraction_of(standings.iter().map(|backend| backend.began).sum()).max(1.0);
    let part = |backend: &Standing| {
        let most = backend.bounds.clamp(backend.began.scale(scale).min(backend.demand.keeps));
        Part { weight: backend.began.0, bounds: Range::new(backend.bounds.min(), most) }
    };
    divide(budget, standings.iter().map(part))
}

/// As much of a `surplus` as one step may take. Those with more give more.
fn paced(backend: &Standing, surplus: Bytes, rule: Rule) -> Part {
    let surplus = surplus.min(backend.spare());
    let most = (backend.share - backend.demand.live) + backend.share.scale(rule.max_step.max(rule.tax));
    Part { weight: surplus.0, bounds: Range::up_to(surplus.min(most)) }
}

/// Where it is not known how fast a backend fills, it is taken to have a use for what its blame or its past suggests.
fn with_guesses(backend: &Standing, strain: Strain) -> Standing {
    let mut backend = *backend;
    let demand = &mut backend.demand;
    if demand.fill.is_some() {
        return backend;
    }
    if backend.blame > 0.0 && backend.can_use_more {
        demand.next = demand.next.max(demand.live.scale(ON_TRUST).min(backend.enough));
    }
    demand.wants = demand.next.max(if strain.is_over() { backend.held.min(backend.began) } else { Bytes::ZERO });
    demand.keeps = demand.keeps.max(demand.wants);
    backend
}
