//! Each backend's share of a shared Redis, moved by the same strategies as memory, and the cost that follows from it.

use std::collections::HashMap;

use super::settings::{Settings, signal_input};
use crate::allocate::cost::CostScale;
use crate::allocate::{Allocator, BackendInput, Decision, LongTerm, Move, Part, Range, Shard, StepInput, divide};
use crate::api::{Backend, Bytes, Policy, Status, Strategy};
use crate::cache::redis::classes::Cost;
use crate::control::handover::Handover;
use crate::model::Sample;
use crate::signal::Signal;

/// The strategies divide memory. This much of it stands for all the shares.
const WHOLE: Bytes = Bytes(1 << 40);
/// Whatever the floor: a share of nothing could not be told from its cost.
const LEAST: Bytes = Bytes(1 << 24);

/// One backend's keys, over all its servers.
#[derive(Clone, Debug, Default)]
pub struct Keys {
    pub cost: Option<f64>,
    pub count: u64,
    pub used: Bytes,
    /// Since the last step.
    pub hits: u64,
    pub misses: u64,
    /// One for each server that has the class.
    pub samples: Vec<Sample>,
    /// Some server would take a cost for it, or all would.
    pub is_steerable: bool,
    pub is_whole: bool,
}

impl Keys {
    /// Whether the figures mean something.
    pub fn is_counted(&self) -> bool {
        !self.samples.is_empty()
    }
}

/// A backend's keys in a shared Redis.
#[derive(Clone, Copy, Debug)]
pub struct ClassReport {
    /// From 0 to 1, as is `projected`.
    pub share: f64,
    pub projected: f64,
    pub cost: f64,
    pub explanation: Option<Move>,
}

#[derive(Default)]
pub struct Shares {
    /// The policy that the rest was decided under. An edit starts again from the costs on the servers.
    policy: Option<Policy>,
    /// What the last step gave each backend, if it was also applied.
    applied: Option<Vec<ClassReport>>,
    allocator: Allocator,
    /// By key prefix: its share when this process could first count its keys.
    initial: HashMap<Option<String>, Bytes>,
    /// By backend.
    long_term: HashMap<String, LongTerm>,
}

impl Shares {
    pub fn new(status: &Status) -> Self {
        let long_term = status.backends.iter().map(|it| (it.name.clone(), Handover::load(it).long_term));
        Self { long_term: long_term.collect(), ..Self::default() }
    }

    pub fn long_term(&self, backend: &str) -> LongTerm {
        self.long_term.get(backend).copied().unwrap_or_default()
    }

    pub fn plan(&mut self, policy: &Policy, signal: &Signal, keys: &[Keys]) -> Vec<ClassReport> {
        if self.policy.as_ref() != Some(policy) {
            self.policy = Some(policy.clone());
            self.applied = None;
            self.allocator = Allocator::resume(policy.backends.iter().map(|backend| self.long_term(&backend.name)));
        }
        let (fair, scales) = (by_weight(policy), scales(policy, keys));
        let start = self.applied.clone().unwrap_or_else(|| adopt(keys, &fair, &scales));

        let is_all_counted = keys.iter().all(|keys| keys.is_counted() || !keys.is_steerable);
        let signal = signal_input(signal);
        let has_cause = match policy.strategy {
            Strategy::Static => true,
            Strategy::Adaptive => signal.is_some(),
            _ => signal.is_some_and(|signal| signal.blame.iter().any(|blame| *blame > 0.0)),
        };
        if policy.suspend || !has_cause || !keys.iter().any(|keys| keys.is_steerable) {
            return start
                .into_iter()
                .map(|class| ClassReport { projected: class.share, explanation: None, ..class })
                .collect();
        }

        let input = |(backend, keys): (usize, &Keys)| {
            let share = WHOLE.scale(start[backend].share);
            let prefix = &policy.backends[backend].key_prefix;
            if is_all_counted && keys.is_counted() {
                self.initial.entry(prefix.clone()).or_insert(share);
            }
            let shard =
                |&sample: &Sample| Shard { sample, copies: 1, bounds: Range::up_to(WHOLE), page_size: Bytes(1) };
            BackendInput {
                share,
                // A share that no server acts on would only run ahead.
                bounds: match keys.is_steerable {
                    true => Range::new(floor(policy, fair[backend]), WHOLE),
                    false => Range::new(share, share),
                },
                weight: fair[backend].0,
                start: self.initial.get(prefix).copied().unwrap_or(share),
                shards: keys.samples.iter().map(shard).collect(),
                is_whole: keys.is_whole,
                is_steered: true,
                model: None,
            }
        };
        let inputs: Vec<BackendInput> = keys.iter().enumerate().map(input).collect();
        let step = StepInput { rule: Settings::of(policy).rule, budget: WHOLE, least: None, signal, is_behind: false };

        let class = |(decision, scale): (Decision, CostScale)| {
            let share = decision.share.fraction_of(WHOLE);
            let projected = decision.projected.fraction_of(WHOLE);
            ClassReport { share, projected, cost: scale.cost(share), explanation: decision.explanation }
        };
        let classes: Vec<_> = self.allocator.step(step, &inputs).into_iter().zip(scales).map(class).collect();
        let long_term = |(index, it): (usize, &Backend)| (it.name.clone(), self.allocator.long_term(index));
        self.long_term = policy.backends.iter().enumerate().map(long_term).collect();
        // The step that creates the classes cannot know what they hold. The next one starts from that.
        if policy.writes() && is_all_counted {
            self.applied = Some(classes.clone());
        }
        classes
    }
}

/// The cost to write for each backend. A policy that may not steer puts back the `initial` ones, in its `classes` too.
pub fn costs(policy: &Policy, classes: &mut [ClassReport], initial: &[Option<Cost>]) -> Vec<Cost> {
    if !policy.is_deleted && !policy.lacks_a_target() {
        return classes.iter().map(|class| Cost::Fixed(class.cost)).collect();
    }
    let costs: Vec<Cost> = initial.iter().map(|cost| cost.unwrap_or_default()).collect();
    classes.iter_mut().zip(&costs).for_each(|(class, cost)| class.cost = cost.fixed().unwrap_or(1.0));
    costs
}

/// For each backend, as a fraction.
pub fn floors(policy: &Policy) -> Vec<f64> {
    by_weight(policy).into_iter().map(|fair| floor(policy, fair).fraction_of(WHOLE)).collect()
}

fn floor(policy: &Policy, fair: Bytes) -> Bytes {
    fair.scale(policy.floor).max(LEAST)
}

fn by_weight(policy: &Policy) -> Vec<Bytes> {
    let weights = || policy.backends.iter().map(|backend| backend.weight.unwrap_or(1.0));
    let total: f64 = weights().sum();
    divide(WHOLE, weights().map(|weight| Part::fraction(weight / total, Range::up_to(WHOLE))))
}

/// Under `Static` the weights alone set the costs, so that it is the way back to a Redis that favours nobody.
fn scales(policy: &Policy, keys: &[Keys]) -> Vec<CostScale> {
    let total: Bytes = keys.iter().map(|keys| keys.used).sum();
    let corrects = policy.strategy != Strategy::Static && total > Bytes::ZERO;
    let occupied = |class: &Keys| (corrects && class.is_counted()).then(|| class.used.fraction_of(total));
    keys.iter().map(|class| CostScale { classes: keys.len(), occupied: occupied(class) }).collect()
}

/// The costs that the servers have, or else those of the weights, with the shares that they stand for.
fn adopt(keys: &[Keys], fair: &[Bytes], scales: &[CostScale]) -> Vec<ClassReport> {
    let by_weight = |share: &Bytes| CostScale { classes: keys.len(), occupied: None }.cost(share.fraction_of(WHOLE));
    let costs: Vec<f64> = keys.iter().zip(fair).map(|(class, fair)| class.cost.unwrap_or(by_weight(fair))).collect();
    let shares = || costs.iter().zip(scales).map(|(cost, scale)| scale.share(*cost));
    let total: f64 = shares().sum();
    let class = |(share, &cost): (f64, &f64)| ClassReport {
        share: share / total,
        projected: share / total,
        cost,
        explanation: None,
    };
    shares().zip(&costs).map(class).collect()
}
