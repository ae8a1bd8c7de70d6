//! With `sampleKeys`: each backend's miss curve, from watches of its caches in turn.
//!
//! Watches run beside the steps, which only start them and collect what they found.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use k8s_openapi::jiff::Timestamp;
use tokio::time::Instant;

use super::cache_state::{Activity, TrackedCache};
use super::watch_task::WatchTask;
use crate::api::{Bytes, Policy, Status, Strategy};
use crate::cache::Watch;
use crate::control::handover::{Curve, Handover};
use crate::model::curve::{Cause, MissModel, Pace, Schedule, Valuation};

/// A cut of the budget waits for the first curves, but for no more than so many steps.
const STEPS_TO_WAIT: u32 = 3 * Schedule::STEPS_TO_FIRST_RESULT;
/// The miss ratio that is shown looks back about so many steps.
const RECENT_STEPS: f64 = 12.0;
/// Shards may differ, so no memory moves by a curve until each has been watched, or this many.
const ENOUGH_CACHES: usize = 8;
const OLDEST_CURVE: Duration = Duration::from_hours(24);

pub struct Sampling {
    began: Instant,
    /// Since `sampleKeys` was turned on.
    steps: u32,
    /// By name.
    backends: HashMap<String, BackendSampling>,
}

#[derive(Default)]
pub struct BackendSampling {
    valuation: Valuation,
    measured: Timestamp,
    /// Why the last watch gave no curve.
    pub setback: Option<String>,
    /// Why the curve shows no key to be dead, whatever it looks like.
    pub hidden_reads: Option<Cause>,
    /// The names of the first caches that gave this process a curve, and whether they are enough to stand for all.
    surveyed: HashSet<String>,
    is_representative: bool,
    /// Moving averages for a step.
    hits: f64,
    misses: f64,
    /// Since the last watch began.
    lookups_of_primaries: u64,
    lookups_of_replicas: u64,
    watching: Option<WatchTask>,
    /// How many have been started. The backend's primaries take turns.
    watches: usize,
    has_a_result: bool,
    next: Option<Instant>,
}

/// How a backend's caches are spread.
#[derive(Clone, Copy, Debug)]
pub struct Spread {
    pub caches: usize,
    pub budgets: usize,
    /// The part of its memory that a [`Curve`] is for: that of the primaries in one budget.
    pub part: f64,
    pub limits: Bytes,
}

impl Sampling {
    pub fn new(status: &Status) -> Self {
        let inherited = status.backends.iter().filter_map(|backend| {
            let Curve { model, measured } = Handover::load(backend).curve?;
            Some((
                backend.name.clone(),
                BackendSampling { valuation: Valuation::inherited(model), measured, ..BackendSampling::default() },
            ))
        });
        Self { began: Instant::now(), steps: 0, backends: inherited.collect() }
    }

    pub fn of(&self, policy: &Policy, backend: &str) -> Option<&BackendSampling> {
        self.backends.get(backend).filter(|_| policy.sample_keys)
    }

    /// Whether a backend's first result is still to come, in a policy that would evict by it.
    pub fn is_awaited(&self, policy: &Policy, backend: &str) -> bool {
        let goes_by_curves = policy.sample_keys && policy.strategy == Strategy::Adaptive && policy.writes();
        goes_by_curves && self.steps < STEPS_TO_WAIT && !self.backends.get(backend).is_some_and(|it| it.has_a_result)
    }

    /// Call once a step, after the caches have been observed.
    pub fn step(&mut self, policy: &Policy, caches: &[TrackedCache]) {
        if !policy.sample_keys {
            self.steps = 0;
            return self.backends.clear();
        }
        self.steps = self.steps.saturating_add(1);
        let mut by_backend = vec![Vec::new(); policy.backends.len()];
        caches.iter().for_each(|cache| by_backend[cache.discovered.backend].push(cache));
        let mut earlier = std::mem::take(&mut self.backends);
        for (backend, caches) in policy.backends.iter().zip(by_backend) {
            let mut sampled = earlier.remove(&backend.name).unwrap_or_default();
            sampled.count_lookups(&caches);
            sampled.collect(&caches, self.began.elapsed(), policy.interval);
            sampled.start(&caches, policy.interval);
            self.backends.insert(backend.name.clone(), sampled);
        }
    }
}

#[cfg(test)]
impl Sampling {
    /// Stands in for a backend's watches, which need a real server. With `None` they have yet to give a result.
    pub fn assume(&mut self, backend: &str, model: Option<MissModel>) {
        let sampled = BackendSampling {
            valuation: model.map(Valuation::inherited).unwrap_or_default(),
            measured: Timestamp::now(),
            is_representative: true,
            has_a_result: model.is_some(),
            next: Some(Instant::now() + OLDEST_CURVE),
            ..BackendSampling::default()
        };
        self.backends.insert(backend.to_owned(), sampled);
    }
}

impl BackendSampling {
    /// What a strategy may go by.
    pub fn model(&self) -> Option<MissModel> {
        self.valuation.model().filter(|_| self.is_representative)
    }

    pub fn curve(&self) -> Option<Curve> {
        let mut model = self.valuation.model()?;
        if !self.is_representative && !self.surveyed.is_empty() {
            model.needed = model.needed.max(model.size());
        }
        Some(Curve { model, measured: self.measured })
    }

    /// `None` with no lookups to speak of.
    pub fn miss_ratio(&self) -> Option<f64> {
        let lookups = self.hits + self.misses;
        (lookups * RECENT_STEPS >= 1.0).then(|| self.misses / lookups)
    }

    fn count_lookups(&mut self, caches: &[&TrackedCache]) {
        let [primaries, replicas] =
            [true, false].map(|kind| activity(caches.iter().copied().filter(|it| is_primary(it) == kind)));
        self.hits += (primaries.hits as f64 + replicas.hits as f64 - self.hits) / RECENT_STEPS;
        self.misses += (primaries.misses as f64 + replicas.misses as f64 - self.misses) / RECENT_STEPS;
        self.lookups_of_primaries = self.lookups_of_primaries.saturating_add(primaries.lookups());
        self.lookups_of_replicas = self.lookups_of_replicas.saturating_add(replicas.lookups());
    }

    fn collect(&mut self, caches: &[&TrackedCache], now: Duration, interval: Duration) {
        if Timestamp::now().duration_since(self.measured).unsigned_abs() > OLDEST_CURVE {
            self.valuation.expire();
        }
        let Some(task) = &mut self.watching else { return };
        let (name, (result, has_ended)) = (task.cache.clone(), task.poll());
        let mut rest = interval * Schedule::STEPS_TO_REST;
        self.has_a_result |= result.is_some();
        match result {
            Some(Ok(watch)) => {
                rest = rest.max(Pace::shortest_watch(&watch.last.costs));
                self.take_in(watch, name, caches, now);
            }
            Some(Err(problem)) => self.setback = Some(problem.about(name).message),
            None => {}
        }
        if has_ended {
            (self.watching, self.next) = (None, Some(Instant::now() + rest));
        }
    }

    fn take_in(&mut self, mut watch: Watch, name: String, caches: &[&TrackedCache], now: Duration) {
        let observations = || caches.iter().filter_map(|cache| cache.state.observation());
        if !observations().any(|seen| seen.run_id == watch.last.run_id) {
            return;
        }
        let replicas = observations().filter(|it| it.is_replica() && it.replication.id == watch.last.replication_id);
        watch.account_for_replicas(replicas.count(), self.lookups_of_replicas, self.lookups_of_primaries);
        self.hidden_reads = watch.reading.hidden_reads();
        self.setback = watch.no_curve.map(|why| format!("{name}: {why}"));
        if watch.reading.needed().is_none() {
            return;
        }

        // One cache stands for all, whatever its part of them.
        let spread = Spread::of(caches);
        if self.valuation.add(&watch.reading, spread.limits.scale(spread.part), now) {
            self.measured = Timestamp::from_second(Timestamp::now().as_second()).unwrap_or_default();
        }
        if self.surveyed.len() < ENOUGH_CACHES {
            self.surveyed.insert(name);
        }
        let primaries = caches.iter().filter(|cache| is_primary(cache)).count();
        self.is_representative = self.surveyed.len() >= primaries.min(ENOUGH_CACHES);
    }

    fn start(&mut self, caches: &[&TrackedCache], interval: Duration) {
        if self.watching.is_some() || self.next.is_some_and(|next| Instant::now() < next) {
            return;
        }
        let is_fit = |it: &&&TrackedCache| is_primary(it) && it.state.is_readable() && !it.discovered.is_terminating;
        let fit: Vec<_> = caches.iter().filter(is_fit).collect();
        let Some(cache) = fit.get(self.watches % fit.len().max(1)) else { return };
        self.watches += 1;
        (self.lookups_of_primaries, self.lookups_of_replicas) = (0, 0);
        self.watching =
            Some(WatchTask::start(cache.discovered.name.clone(), cache.endpoint.clone(), Schedule::new(interval)));
    }
}

impl Spread {
    /// The caches are in order of budget.
    pub fn of(caches: &[&TrackedCache]) -> Self {
        let budgets =
            caches.chunk_by(|one, other| one.discovered.budget_id == other.discovered.budget_id).count().max(1);
        let read = || caches.iter().filter_map(|cache| cache.state.last_seen.as_ref());
        let primaries = read().filter(|seen| !seen.observation.is_replica()).count();
        Self {
            caches: caches.len(),
            budgets,
            part: primaries.max(1) as f64 / read().count().max(1) as f64 / budgets as f64,
            limits: read()
                .map(|seen| seen.limit())
                .sum::<Bytes>()
                .scale(caches.len() as f64 / read().count().max(1) as f64),
        }
    }
}

fn is_primary(cache: &TrackedCache) -> bool {
    cache.state.observation().is_some_and(|seen| !seen.is_replica())
}

fn activity<'a>(caches: impl Iterator<Item = &'a TrackedCache>) -> Activity {
    let each = caches.filter_map(|cache| Some(cache.state.last_seen.as_ref()?.activity));
    each.fold(Activity::default(), |sum, one| Activity {
        hits: sum.hits.saturating_add(one.hits),
        misses: sum.misses.saturating_add(one.misses),
        sampler_lookups: sum.sampler_lookups.saturating_add(one.sampler_lookups),
    })
}
