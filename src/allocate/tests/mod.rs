//! The allocator on plain values. Amounts are in MiB.

mod adaptive;
mod correction;
mod curves;
mod loans;
mod properties;
mod taxes;

use std::time::Duration;

use super::Direction::*;
use super::MoveReason::*;
use super::{
    Allocator, BackendInput, Decision, Direction, Findings, LongTerm, Move, MoveReason, Place, Range, Rule, StepInput,
    split,
};
use crate::api::{Bytes, Strategy};
use crate::model::{Flow, Sample};

const STEP: Duration = Duration::from_secs(5);

/// One budget from step to step, with caches that take their shares at once and fill as their flows say.
#[derive(Clone, Debug)]
struct Service {
    allocator: Allocator,
    rule: Rule,
    budget: Bytes,
    least: Option<Bytes>,
    claims: Vec<BackendInput>,
    blame: Vec<f64>,
    runners_up: Vec<f64>,
    latencies: Vec<Duration>,
    pressure: f64,
    has_signal: bool,
}

impl Service {
    /// Each claim comes with its blame. The budget is what they have.
    fn new(strategy: Strategy, backends: impl IntoIterator<Item = (BackendInput, f64)>) -> Self {
        let (claims, blame): (Vec<BackendInput>, Vec<f64>) = backends.into_iter().unzip();
        Self {
            allocator: Allocator::default(),
            rule: Rule { strategy, tax: 0.01, max_step: 0.05, interval: STEP, window: STEP * 12, steps: 1.0 },
            budget: claims.iter().map(|claim| claim.share).sum(),
            latencies: vec![Duration::ZERO; claims.len()],
            runners_up: vec![0.0; claims.len()],
            least: None,
            pressure: 2.0,
            has_signal: true,
            claims,
            blame,
        }
    }

    fn within(self, mib: u64) -> Self {
        Self { budget: Bytes::mib(mib), ..self }
    }

    fn step(&mut self) -> Vec<Decision> {
        let Self { blame, runners_up, latencies, .. } = self;
        let findings =
            Some(Findings { blame, runners_up, latencies, pressure: self.pressure }).filter(|_| self.has_signal);
        let round = StepInput { rule: self.rule, budget: self.budget, least: self.least, findings, is_behind: false };
        let decisions = self.allocator.step(round, &self.claims);
        for (claim, decision) in self.claims.iter_mut().zip(&decisions) {
            claim.share = decision.share;
            let limits = split(round, claim.share, &claim.places);
            for (Place { sample, .. }, limit) in claim.places.iter_mut().zip(limits) {
                let fill = sample.flow.unwrap_or_default().fill.scale(STEP.as_secs_f64());
                (sample.limit, sample.used) = (limit, (sample.used + fill).min(limit));
            }
        }
        decisions
    }

    fn shares_after(&mut self, steps: usize) -> Vec<String> {
        (0..steps).for_each(|_| drop(self.step()));
        self.claims.iter().map(|claim| claim.share.to_string()).collect()
    }

    fn moves(&self) -> Vec<(Direction, MoveReason)> {
        let explanations = self.clone().step().into_iter().map(|decision| decision.explanation.unwrap());
        explanations.map(|Move { direction, reason }| (direction, reason)).collect()
    }

    fn used(&self) -> Vec<u64> {
        self.claims.iter().flat_map(|claim| &claim.places).map(|place| place.sample.used.0 >> 20).collect()
    }
}

/// A cache that is being read, and into which this much comes in each step.
fn cache(limit: u64, used: u64, fill: u64) -> Place {
    let flow = Flow { hits: 100.0, fill: Bytes::mib(fill) / STEP.as_secs() as usize, ..Flow::default() };
    let sample = Sample { limit: Bytes::mib(limit), used: Bytes::mib(used), flow: Some(flow) };
    Place { sample, copies: 1, bounds: Range::up_to(Bytes::MAX), granule: Bytes(1) }
}

fn backend<const N: usize>(places: [Place; N]) -> BackendInput {
    let share = places.iter().map(Place::limits).sum();
    let bounds = Range::up_to(Bytes::MAX);
    BackendInput {
        share,
        bounds,
        weight: 1,
        start: share,
        places: places.into(),
        is_whole: true,
        ..BackendInput::default()
    }
}

/// It would fill whatever it got.
fn full(mib: u64) -> BackendInput {
    backend([cache(mib, mib, mib)])
}

fn filling(mib: u64, fill: u64) -> BackendInput {
    backend([cache(mib, mib, fill)])
}

/// All its keys fit.
fn using(limit: u64, used: u64) -> BackendInput {
    backend([cache(limit, used, 0)])
}

fn idle(mut claim: BackendInput) -> BackendInput {
    claim.places.iter_mut().for_each(|place| place.sample.flow = None);
    claim
}

fn bounded(claim: BackendInput, min_mib: f64, max_mib: f64) -> BackendInput {
    BackendInput { bounds: Range::new(Bytes::mib(1).scale(min_mib), Bytes::mib(1).scale(max_mib)), ..claim }
}
