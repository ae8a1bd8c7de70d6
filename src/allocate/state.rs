//! A backend as the strategies see it.

use std::time::Duration;

use super::divide::Range;
use super::input::{BackendInput, StepInput};
use super::shard::{Demand, Shard};
use crate::api::{Bytes, Strategy};
use crate::model::{Experience, Sample};

/// A backend's input, with what the signal says of it and what memory would buy it.
#[derive(Clone, Copy, Debug, Default)]
pub struct BackendState {
    pub share: Bytes,
    pub bounds: Range,
    pub weight: u64,
    pub start: Bytes,
    pub has_caches: bool,
    pub demand: Demand,
    /// The fraction of the budget that it would fill in a second. `None` if it is idle, or has yet to be measured.
    pub fill: Option<f64>,
    /// RobinHood's test: its unused memory is at most 30% of its used memory.
    pub can_use_more: bool,
    pub latency: Duration,
    pub blame: f64,
    pub pressure: f64,
    /// See [`MissModel::payoff`](crate::model::curve::MissModel::payoff).
    pub payoff: f64,
    /// By its miss curve, more than this buys next to no hits.
    pub enough: Bytes,
}

/// A cache can use more memory while its limit is at most this many times what it uses.
const FULL_ENOUGH: f64 = 1.3;

impl BackendState {
    pub fn new(step: StepInput, index: usize, input: &BackendInput, experience: &Experience) -> Self {
        let total = |figure: fn(&Sample) -> Bytes| input.shards.iter().map(|it| figure(&it.sample)).sum::<Bytes>();
        let (limits, live) = (total(|cache| cache.limit), total(Sample::live));
        let measured = input.model.filter(|_| input.is_whole && step.rule.strategy == Strategy::Adaptive);
        let memory = input.shards.iter().map(Shard::limits).sum();
        let model = experience.model(memory, measured);

        // A steered share may be far from what its keys hold, so the fill is measured against the backend's own caches.
        let is_measured = input.shards.iter().any(|shard| shard.sample.flow.is_some());
        let refills = total(|cache| cache.flow.unwrap_or_default().fill).fraction_of(limits);
        let mut backend = Self {
            share: input.share,
            bounds: input.bounds,
            weight: input.weight,
            start: input.start,
            has_caches: !input.shards.is_empty(),
            demand: Demand::default(),
            fill: is_measured.then(|| refills * input.share.fraction_of(step.budget)),
            can_use_more: input.is_steered || !input.shards.is_empty() && limits <= live.scale(FULL_ENOUGH),
            latency: step.signal.map_or(Duration::ZERO, |signal| signal.latencies[index]),
            blame: step.signal.map_or(0.0, |signal| signal.blame[index]),
            pressure: step.signal.map_or(0.0, |signal| signal.pressures[index]),
            payoff: model.payoff(memory),
            enough: model.enough().map_or(Bytes::MAX, |enough| enough.max(input.bounds.min())),
        };
        backend.set_demand(input, &input.shards, step.rule.interval, step.rule.interval);
        backend
    }

    /// For a step that lasts `stride`, where one usually lasts `interval`.
    pub fn set_demand(&mut self, input: &BackendInput, shards: &[Shard], stride: Duration, interval: Duration) {
        let mut demand: Demand = shards.iter().map(|shard| shard.demand(stride, interval)).sum();
        if input.is_steered {
            // It has a use for any share, and needs no time to fill it.
            let all = Bytes::MAX;
            demand = Demand { live: self.share, next: all, wants: all, keeps: all, ..Demand::default() };
        } else if demand.fill.is_none() && self.blame > 0.0 && self.can_use_more {
            // Nothing shows how fast it fills, so it gets as much as RobinHood would give it.
            demand.next = demand.next.max(demand.live.scale(FULL_ENOUGH));
            demand.wants = demand.next;
            demand.keeps = demand.keeps.max(demand.next);
        }
        self.demand = demand.within(self.enough);
    }

    /// How much it may give.
    pub fn spare(&self) -> Bytes {
        self.share - self.bounds.min()
    }

    /// How much it may take.
    pub fn room(&self) -> Bytes {
        self.bounds.max() - self.share
    }
}
