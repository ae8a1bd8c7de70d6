//! One budget's strategy from step to step. Resizing, steering and the simulator all decide through this.

use std::time::Duration;

use super::adaptive::{self, Move, Strain};
use super::claim::{Claim, Round};
use super::correct::{Holding, correct};
use super::course::{Course, Steady};
use super::divide::{Part, Range, divide};
use super::loans::Loans;
use super::place::{Demand, Place, Split, least_to_split};
use super::robin_hood::can_use_more;
use super::rule::Rule;
use super::standing::Standing;
use super::{hill_climb, robin_hood};
use crate::api::{Bytes, Strategy};
use crate::model::curve::Worth;
use crate::model::{Flow, Payoff, Sample};

/// How far ahead a decision looks, and in how many strides. A few large steps land where many small ones would.
const PROJECTION: Duration = Duration::from_mins(10);
const STRIDES: u32 = 8;
/// Blame counts at once, and fades over this many steps. Memory that has just cured a backend would
/// otherwise be taken straight back.
const FADING_STEPS: f64 = 12.0;
/// For how long a backend [recovers](Standing::is_recovering).
const RECOVERY: Duration = Duration::from_mins(10);
/// The most that a backend has used fades over this many steps.
const PEAK_STEPS: f64 = 720.0;

#[derive(Clone, Debug, Default)]
pub struct Allocator {
    /// In the order of the claims.
    backends: Vec<Learnt>,
    strain: Strain,
}

/// What earlier steps have shown of one backend.
#[derive(Clone, Copy, Debug, Default)]
struct Learnt {
    blame: f64,
    payoff: Payoff,
    /// How many places the payoff was learnt from.
    places: usize,
    /// See [`Standing::held`].
    held: Bytes,
    loans: Loans,
    /// Moving averages, a second.
    hits: f64,
    misses: f64,
    /// What is left of [`RECOVERY`].
    recovery: Duration,
    course: Option<Steady>,
}

/// For one backend.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Decision {
    pub share: Bytes,
    /// Where ten minutes of the present findings would take it.
    pub projected: Bytes,
    /// Under `Adaptive`, while it has findings to go by or gets back what it lent.
    pub course: Option<Course>,
    /// What its keys take of the memory that it began with, unless a target is at risk. Those that buy no hits do not count.
    pub own_keys: Bytes,
    /// Under `RobinHood`: it has blame, but too much unused memory to get any of the tax.
    pub is_passed_over: bool,
}

impl Allocator {
    /// One that carries on from another process, in which so much was [taken](super::loans) from each backend.
    pub fn taking_over(taken: impl Iterator<Item = Bytes>) -> Self {
        let backends = taken.map(|taken| Learnt { loans: Loans::having_lost(taken), ..Learnt::default() }).collect();
        Self { backends, strain: Strain::default() }
    }

    pub fn taken(&self, backend: usize) -> Bytes {
        self.backends.get(backend).map_or(Bytes::ZERO, |learnt| learnt.loans.taken)
    }

    /// One decision for each claim. The shares add up to at most the budget, unless their minimums do not.
    ///
    /// Every step must have a claim for each of the same backends, in the same order.
    pub fn step(&mut self, round: Round, claims: &[Claim]) -> Vec<Decision> {
        self.learn(round, claims);
        let scale = round.budget.fraction_of(claims.iter().map(|claim| claim.began).sum());
        let due = |index: usize| claims[index].began.scale(scale);
        let standing = |index: usize| self.standing(round, claims, index, due(index));
        let mut standings: Vec<Standing> = (0..claims.len()).map(standing).collect();
        let corrected = self.corrected(round, claims, &standings);
        standings.iter_mut().zip(corrected).for_each(|(standing, share)| standing.share = share);

        let next = self.moves(Round { findings: round.findings.filter(|_| !round.is_behind), ..round }, &standings);
        let projected = self.project(Round { is_behind: false, ..round }, claims, standings.clone());
        let is_over = round.findings.is_some() && self.strain.is_over();
        if is_over && next.iter().any(|next| next.course == Some(Course::Returns)) {
            self.strain.note_return(round.rule);
        }
        for (index, learnt) in self.backends.iter_mut().enumerate().filter(|(at, _)| !claims[*at].places.is_empty()) {
            learnt.loans.settle(&standings[index], next[index].share, due(index), is_over, round.rule.interval);
        }
        let decision = |index: usize| {
            let standing = &standings[index];
            let has_a_course = round.findings.is_some() || next[index].course.is_some();
            let explains = round.rule.strategy == Strategy::Adaptive && has_a_course;
            let course = explains.then(|| {
                let at_rest = || adaptive::at_rest(round.budget, &standings, index, self.strain);
                course(&claims[index], standing.share, next[index], projected[index]).unwrap_or_else(at_rest)
            });
            let is_passed_over =
                round.rule.strategy == Strategy::RobinHood && standing.blame > 0.0 && !standing.can_use_more;
            let is_at_risk = round.findings.is_some() && self.strain.is_at_risk();
            let own_keys = if is_at_risk { Bytes::ZERO } else { standing.demand.live.min(standing.began) };
            Decision { share: next[index].share, projected: projected[index].share, course, own_keys, is_passed_over }
        };
        let mut decisions: Vec<Decision> = (0..claims.len()).map(decision).collect();
        for (decision, learnt) in decisions.iter_mut().zip(&mut self.backends) {
            decision.course = learnt.steadied(decision.course, round.rule);
        }
        decisions
    }

    /// The limit that each of a backend's places is to have, before rounding.
    pub fn split(&self, share: Bytes, places: &[Place], rule: Rule) -> Vec<Bytes> {
        let split = match rule.strategy {
            Strategy::Static => Split::Evenly,
            Strategy::Adaptive if !self.strain.is_at_risk() => Split::KeepingKeys,
            _ => Split::ByDemand,
        };
        split.of(share, places, rule.interval)
    }

    fn learn(&mut self, round: Round, claims: &[Claim]) {
        self.backends.resize(claims.len(), Learnt::default());
        for (learnt, claim) in self.backends.iter_mut().zip(claims) {
            learnt.observe(claim, round.rule.interval);
        }
        if let Some(findings) = round.findings {
            self.strain.observe(findings.strain, round.rule);
        }
        for (index, learnt) in self.backends.iter_mut().enumerate() {
            let blame = round.findings.map_or(0.0, |findings| findings.blame[index]);
            learnt.blame = blame.max(learnt.blame * (1.0 - 1.0 / FADING_STEPS));
            learnt.recovery = match self.strain.is_above_target() {
                true if blame > 0.5 && !learnt.payoff.is_futile() => RECOVERY,
                true => Duration::ZERO,
                false => learnt.recovery.saturating_sub(round.rule.interval),
            };
        }
    }

    fn standing(&self, round: Round, claims: &[Claim], index: usize, due: Bytes) -> Standing {
        let (claim, learnt, interval) = (&claims[index], &self.backends[index], round.rule.interval);
        let total = |figure: fn(&Sample) -> Bytes| claim.places.iter().map(|place| figure(&place.sample)).sum();
        let is_full = !claim.places.is_empty() && can_use_more(total(|cache| cache.limit), total(Sample::live));
        let worth = learnt.believes(claim).filter(|_| round.rule.strategy == Strategy::Adaptive);
        let enough = worth.and_then(|worth| worth.enough()).map_or(Bytes::MAX, |enough| enough.max(claim.bounds.min()));
        let demand = demand(claim, claim.share, &claim.places, interval, interval);
        Standing {
            share: claim.share,
            bounds: claim.bounds,
            weight: claim.weight,
            began: claim.began,
            demand: learnt.loans.raise(demand, claim.began.min(due)).within(enough),
            can_use_more: claim.is_steered || is_full,
            latency: round.findings.map_or(Duration::ZERO, |findings| findings.latencies[index]),
            blame: round.findings.map_or(0.0, |findings| findings.blame[index]),
            recent_blame: learnt.blame,
            runners_up: round.findings.map_or(0.0, |findings| findings.runners_up[index]),
            payoff: learnt.payoff.power(),
            enough,
            is_futile: learnt.payoff.is_futile(),
            held: learnt.held.min(enough),
            lent_up_to: learnt.loans.lent_up_to(due),
            is_recovering: !learnt.recovery.is_zero(),
        }
    }

    fn corrected(&self, round: Round, claims: &[Claim], standings: &[Standing]) -> Vec<Bytes> {
        let priorities = match (round.rule.strategy, round.findings) {
            (Strategy::Adaptive, Some(_)) => adaptive::priorities(round.budget, standings, self.strain),
            _ => claims.iter().map(|claim| claim.share.0).collect(),
        };
        let holding = |((claim, standing), priority): ((&Claim, &Standing), u64)| {
            // Beside a held cache, a new pod's room is a loan that does not change the share.
            let needs = match claim.is_whole && !claim.is_steered {
                true => least_to_split(&claim.places, round.rule.interval).min(standing.enough),
                false => standing.demand.live.min(claim.share),
            };
            Holding { share: claim.share, bounds: claim.bounds, needs, keeps: standing.demand.keeps, priority }
        };
        // What was given up stays so until latency nears the target.
        let shares: Bytes = claims.iter().map(|claim| claim.bounds.clamp(claim.share)).sum();
        let least = round.least.filter(|_| round.rule.strategy == Strategy::Adaptive && self.strain.is_calm());
        let budget = least.map_or(round.budget, |least| shares.max(least).min(round.budget));
        correct(budget, &claims.iter().zip(standings).zip(priorities).map(holding).collect::<Vec<_>>())
    }

    /// The strategy's step. The standings are within their bounds and the budget.
    fn moves(&self, round: Round, standings: &[Standing]) -> Vec<Move> {
        let rule = round.rule.matching(round.findings.map_or(&[], |findings| findings.blame));
        let shares = match rule.strategy {
            Strategy::Adaptive if round.is_behind => standings.iter().map(|standing| standing.share).collect(),
            Strategy::Adaptive => return adaptive::step(round, standings, self.strain),
            Strategy::RobinHood => robin_hood::step(round.budget, standings, rule.tax),
            Strategy::HillClimb => hill_climb::step(standings, rule.tax),
            Strategy::Static => {
                divide(round.budget, standings.iter().map(|&Standing { weight, bounds, .. }| Part { weight, bounds }))
            }
        };
        shares.into_iter().map(|share| Move { share, course: None }).collect()
    }

    /// Each with the last course that took it further from where it is.
    fn project(&self, round: Round, claims: &[Claim], mut standings: Vec<Standing>) -> Vec<Move> {
        let (stride, interval) = (PROJECTION / STRIDES, round.rule.interval);
        let round = Round { rule: round.rule.times(round.rule.steps_in(stride)), ..round };
        let first: Vec<Bytes> = standings.iter().map(|standing| standing.share).collect();
        let mut courses = vec![None; claims.len()];
        // One cache stands for all of a backend's.
        let mut places: Vec<Place> = standings.iter().map(as_one_place).collect();
        for _ in 0..STRIDES {
            for (index, standing) in standings.iter_mut().enumerate() {
                standing.demand = demand(&claims[index], standing.share, &places[index..=index], stride, interval)
                    .within(standing.enough);
            }
            for (index, Move { share, course }) in self.moves(round, &standings).into_iter().enumerate() {
                standings[index].share = share;
                courses[index] = course.filter(|course| course.agrees_with(first[index], share)).or(courses[index]);
                let cache = &mut places[index].sample;
                cache.limit = share;
                cache.used = (cache.used + cache.flow.unwrap_or_default().fill.scale(stride.as_secs_f64())).min(share);
            }
        }
        standings.iter().zip(courses).map(|(standing, course)| Move { share: standing.share, course }).collect()
    }
}

impl Learnt {
    fn observe(&mut self, claim: &Claim, interval: Duration) {
        let samples = || claim.places.iter().map(|place| place.sample);
        if !claim.is_whole {
            return;
        }
        // What was learnt of other caches would mislead.
        if std::mem::replace(&mut self.places, claim.places.len()) != self.places {
            self.payoff = Payoff::default();
        }
        self.payoff.learn(samples(), interval);
        let rate = |of: fn(Flow) -> f64| samples().filter_map(|sample| sample.flow).map(of).sum::<f64>();
        self.hits += (rate(|flow| flow.hits) - self.hits) / FADING_STEPS;
        self.misses += (rate(|flow| flow.misses) - self.misses) / FADING_STEPS;

        let live = demand(claim, claim.share, &claim.places, interval, interval).live;
        let could_refill = claim.share >= self.held && samples().any(|sample| sample.flow.is_some());
        self.held = live.max(if could_refill { self.held.scale(1.0 - 1.0 / PEAK_STEPS) } else { self.held });
    }

    /// A curve is minutes old, and says nothing of a backend that has since begun to miss more than it allows.
    fn believes(&self, claim: &Claim) -> Option<Worth> {
        let limits = claim.places.iter().map(Place::limits).sum();
        let miss_ratio = self.misses / (self.hits + self.misses).max(f64::MIN_POSITIVE);
        claim.worth.filter(|worth| claim.is_whole && worth.explains(limits, miss_ratio))
    }

    fn steadied(&mut self, course: Option<Course>, rule: Rule) -> Option<Course> {
        let Some(course) = course else {
            self.course = None;
            return None;
        };
        Some(self.course.get_or_insert(Steady::new(course)).update(course, rule.interval, rule.window))
    }
}

fn demand(claim: &Claim, share: Bytes, places: &[Place], stride: Duration, interval: Duration) -> Demand {
    if claim.is_steered {
        // It has a use for any share, and needs no time to fill it.
        return Demand { live: share, next: Bytes::MAX, wants: Bytes::MAX, keeps: Bytes::MAX, ..Demand::default() };
    }
    places.iter().map(|place| place.demand(stride, interval)).sum()
}

fn as_one_place(standing: &Standing) -> Place {
    let flow = standing.demand.fill.map(|fill| Flow { fill, ..Flow::default() });
    let sample = Sample { limit: standing.share, used: standing.demand.live, flow };
    Place { sample, copies: 1, bounds: Range::up_to(Bytes::MAX), granule: Bytes(1) }
}

/// Why a backend's size changes: in this step, or else within the projection. `None` if it does not.
fn course(claim: &Claim, corrected: Bytes, next: Move, projected: Move) -> Option<Course> {
    let now = if claim.is_steered { claim.share } else { claim.places.iter().map(Place::limits).sum() };
    // A limit is whole pages, and each cache's part of a share is rounded down.
    let page: Bytes = claim.places.iter().map(|place| place.granule * place.copies).sum();
    let changes = |to: Move| to.share + Bytes::kib(1) < now || to.share >= now + page.max(Bytes::kib(1));
    let of_strategy = |to: Move| to.course.filter(|course| course.agrees_with(now, to.share));

    if !changes(next) {
        return if changes(projected) { of_strategy(projected) } else { None };
    }
    let is_mostly_correction = corrected.0.abs_diff(claim.share.0) > corrected.0.abs_diff(next.share.0);
    let of_correction = if next.share > now { Course::Raised } else { Course::Cut };
    Some(if is_mostly_correction { of_correction } else { of_strategy(next).unwrap_or(of_correction) })
}
