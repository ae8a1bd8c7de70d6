//! One budget's strategy from step to step. Resizing, steering and the simulator all decide through this.

use std::time::Duration;

use super::adaptive::{Adaptive, LongTerm, urgency};
use super::correct::{Requirement, correct};
use super::divide::{Part, Range, divide};
use super::input::{BackendInput, StepInput};
use super::reason::{Direction, Move, MoveReason, ShownMove};
use super::shard::{Shard, Split, least_to_split};
use super::state::BackendState;
use super::{hill_climb, robin_hood};
use crate::api::{Bytes, Strategy};
use crate::model::{Experience, Flow, Sample};

/// How far ahead a decision looks, and in how many strides. A few large steps land where many small ones would.
const PROJECTION: Duration = Duration::from_mins(10);
const STRIDES: u32 = 8;
/// A payoff is worth a mention if it is under this, which is about a quarter of the usual.
const LOW_PAYOFF: f64 = 0.125;

#[derive(Clone, Debug, Default)]
pub struct Allocator {
    adaptive: Adaptive,
    /// Both by backend.
    experience: Vec<Experience>,
    shown: Vec<Option<ShownMove>>,
}

/// For one backend.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Decision {
    pub share: Bytes,
    /// Where ten minutes of the present signal would take it.
    pub projected: Bytes,
    /// Under `Adaptive`, while it has a signal to go by or its size changes.
    pub explanation: Option<Move>,
    /// What its keys take of its starting share, unless a target is at risk. Those that buy no hits do not count.
    pub own_keys: Bytes,
    /// Under `RobinHood`: it has blame, but too much unused memory to get any of the tax.
    pub is_passed_over: bool,
}

impl Allocator {
    /// One that carries on from another, which may have had other backends or been in another process.
    pub fn resume(backends: impl Iterator<Item = LongTerm>) -> Self {
        Self { adaptive: Adaptive::resume(backends), ..Self::default() }
    }

    pub fn long_term(&self, backend: usize) -> LongTerm {
        self.adaptive.long_term(backend)
    }

    /// One decision for each backend. The shares add up to at most the budget, unless their minimums do not.
    ///
    /// Every step must have the same backends, in the same order.
    pub fn step(&mut self, step: StepInput, inputs: &[BackendInput]) -> Vec<Decision> {
        self.experience.resize(inputs.len(), Experience::default());
        self.shown.resize(inputs.len(), None);
        let mut backends = Vec::new();
        for (index, (input, experience)) in inputs.iter().zip(&mut self.experience).enumerate() {
            if input.is_whole {
                experience.learn(input.shards.iter().map(|shard| shard.sample), step.rule.interval);
            }
            backends.push(BackendState::new(step, index, input, experience));
        }
        self.adaptive.observe(step, &backends);

        let corrected = self.corrected(step, inputs, &backends);
        backends.iter_mut().zip(corrected).for_each(|(backend, share)| backend.share = share);
        let shares = next_shares(&mut self.adaptive, step, &backends);
        let projected = self.project(step, inputs, backends.clone());

        let decision = |index: usize| {
            let (backend, share, projected) = (&backends[index], shares[index], projected[index]);
            let latest = explain(step, &inputs[index], backend, self.adaptive.long_term(index), [share, projected]);
            let own_keys = if urgency(step) > 0.0 { Bytes::ZERO } else { backend.demand.live.min(backend.start) };
            let is_passed_over =
                step.rule.strategy == Strategy::RobinHood && backend.blame > 0.0 && !backend.can_use_more;
            let shown = &mut self.shown[index];
            *shown = latest.map(|latest| shown.unwrap_or(ShownMove::new(latest)));
            let explanation = shown
                .as_mut()
                .zip(latest)
                .map(|(shown, latest)| shown.update(latest, step.rule.interval, step.rule.window));
            Decision { share, projected, explanation, own_keys, is_passed_over }
        };
        (0..inputs.len()).map(decision).collect()
    }

    fn corrected(&self, step: StepInput, inputs: &[BackendInput], backends: &[BackendState]) -> Vec<Bytes> {
        let is_adaptive = step.rule.strategy == Strategy::Adaptive;
        let priorities = match step.signal {
            Some(_) if is_adaptive => self.adaptive.weights(step, backends),
            _ => inputs.iter().map(|input| input.share.0).collect(),
        };
        let requirement = |((input, backend), priority): ((&BackendInput, &BackendState), u64)| {
            // Beside a held cache, a new pod's room is a loan that does not change the share.
            let needs = match input.is_whole && !input.is_steered {
                true => least_to_split(&input.shards, step.rule.interval).min(backend.enough),
                false => backend.demand.live.min(input.share),
            };
            Requirement { share: input.share, bounds: input.bounds, needs, keeps: backend.demand.keeps, priority }
        };
        // What was given up stays so until latency nears the target.
        let shares: Bytes = inputs.iter().map(|input| input.bounds.clamp(input.share)).sum();
        let least = step.least.filter(|_| is_adaptive && urgency(step) == 0.0);
        let budget = least.map_or(step.budget, |least| shares.max(least).min(step.budget));
        correct(budget, &inputs.iter().zip(backends).zip(priorities).map(requirement).collect::<Vec<_>>())
    }

    fn project(&self, step: StepInput, inputs: &[BackendInput], mut backends: Vec<BackendState>) -> Vec<Bytes> {
        let (stride, interval) = (PROJECTION / STRIDES, step.rule.interval);
        let step = StepInput { rule: step.rule.stretched_to(stride), is_behind: false, ..step };
        let mut adaptive = self.adaptive.clone();
        // One cache stands for all of a backend's.
        let mut shards: Vec<Shard> = backends.iter().map(as_one_shard).collect();
        for _ in 0..STRIDES {
            for (index, backend) in backends.iter_mut().enumerate() {
                backend.set_demand(&inputs[index], &shards[index..=index], stride, interval);
            }
            adaptive.observe(step, &backends);
            for (index, share) in next_shares(&mut adaptive, step, &backends).into_iter().enumerate() {
                backends[index].share = share;
                let cache = &mut shards[index].sample;
                cache.limit = share;
                cache.used = (cache.used + cache.flow.unwrap_or_default().fill.scale(stride.as_secs_f64())).min(share);
            }
        }
        backends.iter().map(|backend| backend.share).collect()
    }
}

/// The limit that each of a backend's shards is to have, before rounding.
pub fn split(step: StepInput, share: Bytes, shards: &[Shard]) -> Vec<Bytes> {
    let split = match step.rule.strategy {
        Strategy::Static => Split::Evenly,
        Strategy::Adaptive if urgency(step) == 0.0 => Split::KeepingKeys,
        _ => Split::ByDemand,
    };
    split.of(share, shards, step.rule.interval)
}

/// The strategy's step. The shares are within their bounds and the budget.
fn next_shares(adaptive: &mut Adaptive, step: StepInput, backends: &[BackendState]) -> Vec<Bytes> {
    let rule = step.rule.matching(step.signal.map_or(&[], |signal| signal.blame));
    match rule.strategy {
        Strategy::Static => {
            divide(step.budget, backends.iter().map(|&BackendState { weight, bounds, .. }| Part { weight, bounds }))
        }
        _ if step.is_behind => backends.iter().map(|backend| backend.share).collect(),
        Strategy::Adaptive => adaptive.next_shares(StepInput { rule, ..step }, backends),
        Strategy::RobinHood => robin_hood::step(step.budget, backends, rule.tax),
        Strategy::HillClimb => hill_climb::step(backends, rule.tax),
    }
}

fn as_one_shard(backend: &BackendState) -> Shard {
    let flow = backend.demand.fill.map(|fill| Flow { fill, ..Flow::default() });
    let sample = Sample { limit: backend.share, used: backend.demand.live, flow };
    Shard { sample, copies: 1, bounds: Range::up_to(Bytes::MAX), page_size: Bytes(1) }
}

/// Why a backend's size changes in this step, or else within the projection, or else why it stays.
fn explain(
    step: StepInput,
    input: &BackendInput,
    backend: &BackendState,
    long_term: LongTerm,
    [next, projected]: [Bytes; 2],
) -> Option<Move> {
    let now = if input.is_steered { input.share } else { input.shards.iter().map(Shard::limits).sum() };
    // A limit is whole pages, and each cache's part of a share is rounded down.
    let page: Bytes = input.shards.iter().map(|shard| shard.page_size * shard.copies).sum();
    let changes = |to: Bytes| to + Bytes::kib(1) < now || to >= now + page.max(Bytes::kib(1));
    let to = if changes(next) { next } else { projected };
    let direction = match changes(to) {
        true if to > now => Direction::Grows,
        true => Direction::Shrinks,
        false => Direction::Stays,
    };
    if step.rule.strategy != Strategy::Adaptive || step.signal.is_none() && direction == Direction::Stays {
        return None;
    }

    let BackendState { share, demand, .. } = *backend;
    let is_correction = share.0.abs_diff(input.share.0) > share.0.abs_diff(next.0) || (to > now) != (to > share);
    let is_calm = urgency(step) == 0.0;
    let reason = match direction {
        Direction::Grows | Direction::Shrinks if changes(next) && is_correction => MoveReason::Correction,
        Direction::Grows if backend.blame == 0.0 || is_calm && now < backend.start && to <= backend.start => {
            MoveReason::Return
        }
        Direction::Shrinks if to >= demand.live && demand.has_idle_keys => MoveReason::MissCurve,
        Direction::Shrinks if to >= demand.live => MoveReason::Unused,
        Direction::Shrinks if is_calm => MoveReason::Return,
        Direction::Stays if backend.enough <= share => MoveReason::MissCurve,
        Direction::Stays if is_calm && long_term.taken > Bytes::ZERO => MoveReason::Return,
        Direction::Stays if demand.next <= share && !demand.has_evicted => MoveReason::Unused,
        Direction::Stays if is_calm => MoveReason::Calm,
        _ if !is_calm && backend.blame > 0.0 && backend.payoff < LOW_PAYOFF => MoveReason::LowPayoff,
        _ => MoveReason::Blame,
    };
    Some(Move { direction, reason })
}
