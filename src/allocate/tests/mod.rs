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
    Allocator, BackendInput, Decision, Direction, LongTerm, Move, MoveReason, Range, Rule, Shard, SignalInput,
    StepInput, split,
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
    inputs: Vec<BackendInput>,
    blame: Vec<f64>,
    runners_up: Vec<f64>,
    latencies: Vec<Duration>,
    pressure: f64,
    has_signal: bool,
}

impl Service {
    /// Each input comes with its blame. The budget is what they have.
    fn new(strategy: Strategy, backends: impl IntoIterator<Item = (BackendInput, f64)>) -> Self {
        let (inputs, blame): (Vec<BackendInput>, Vec<f64>) = backends.into_iter().unzip();
        Self {
            allocator: Allocator::default(),
            rule: Rule { strategy, tax: 0.01, max_step: 0.05, interval: STEP, window: STEP * 12, steps: 1.0 },
            budget: inputs.iter().map(|input| input.share).sum(),
            latencies: vec![Duration::ZERO; inputs.len()],
            runners_up: vec![0.0; inputs.len()],
            least: None,
            pressure: 2.0,
            has_signal: true,
            inputs,
            blame,
        }
    }

    fn within(self, mib: u64) -> Self {
        Self { budget: Bytes::mib(mib), ..self }
    }

    fn step(&mut self) -> Vec<Decision> {
        let Self { blame, runners_up, latencies, .. } = self;
        let pressures = &vec![self.pressure; blame.len()];
        let signal = Some(SignalInput { blame, runners_up, latencies, pressures }).filter(|_| self.has_signal);
        let step = StepInput { rule: self.rule, budget: self.budget, least: self.least, signal, is_behind: false };
        let decisions = self.allocator.step(step, &self.inputs);
        for (input, decision) in self.inputs.iter_mut().zip(&decisions) {
            input.share = decision.share;
            let limits = split(step, input.share, &input.shards);
            for (Shard { sample, .. }, limit) in input.shards.iter_mut().zip(limits) {
                let fill = sample.flow.unwrap_or_default().fill.scale(STEP.as_secs_f64());
                (sample.limit, sample.used) = (limit, (sample.used + fill).min(limit));
            }
        }
        decisions
    }

    fn shares_after(&mut self, steps: usize) -> Vec<String> {
        (0..steps).for_each(|_| drop(self.step()));
        self.inputs.iter().map(|input| input.share.to_string()).collect()
    }

    fn moves(&self) -> Vec<(Direction, MoveReason)> {
        let explanations = self.clone().step().into_iter().map(|decision| decision.explanation.unwrap());
        explanations.map(|Move { direction, reason }| (direction, reason)).collect()
    }

    fn used(&self) -> Vec<u64> {
        self.inputs.iter().flat_map(|input| &input.shards).map(|shard| shard.sample.used.0 >> 20).collect()
    }
}

/// A cache that is being read, and into which this much comes in each step.
fn cache(limit: u64, used: u64, fill: u64) -> Shard {
    let flow = Flow { hits: 100.0, fill: Bytes::mib(fill) / STEP.as_secs() as usize, ..Flow::default() };
    let sample = Sample { limit: Bytes::mib(limit), used: Bytes::mib(used), flow: Some(flow) };
    Shard { sample, copies: 1, bounds: Range::up_to(Bytes::MAX), page_size: Bytes(1) }
}

fn backend<const N: usize>(shards: [Shard; N]) -> BackendInput {
    let share = shards.iter().map(Shard::limits).sum();
    let bounds = Range::up_to(Bytes::MAX);
    BackendInput {
        share,
        bounds,
        weight: 1,
        start: share,
        shards: shards.into(),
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

fn idle(mut input: BackendInput) -> BackendInput {
    input.shards.iter_mut().for_each(|shard| shard.sample.flow = None);
    input
}

fn bounded(input: BackendInput, min_mib: f64, max_mib: f64) -> BackendInput {
    BackendInput { bounds: Range::new(Bytes::mib(1).scale(min_mib), Bytes::mib(1).scale(max_mib)), ..input }
}
