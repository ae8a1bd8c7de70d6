//! With `sampleKeys`: each backend's miss curve, from a short watch of one of its caches every few minutes.
//!
//! Watches run beside the steps, which only start them and collect what they found.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use k8s_openapi::jiff::Timestamp;
use tokio::sync::Semaphore;
use tokio::task::JoinSet;
use tokio::time::Instant;

use super::cache_state::{Activity, Managed};
use crate::api::{Bytes, Policy, Problem, Status, Strategy};
use crate::cache::{NoCurve, Restraint, Watch};
use crate::control::status::{Curve, Handover};
use crate::model::curve::{DailyMost, Worth};

/// A watch lasts so many steps, and longer where that sees too few events. Nine times as long passes before the next.
const STEPS_TO_WATCH: u32 = 6;
const LONGEST_WATCH: Duration = Duration::from_mins(10);
const REST: u32 = 9;
/// A cut of the budget waits for the first curves, but for no more than so many steps.
const STEPS_TO_WAIT: u32 = 3 * STEPS_TO_WATCH;
/// The miss ratio that is shown looks back about so many steps.
const RECENT_STEPS: f64 = 12.0;
/// Shards may differ, so no memory moves by a curve until each has been watched, or this many.
const ENOUGH_CACHES: usize = 8;
const OLDEST_CURVE: Duration = Duration::from_hours(24);

/// For the whole process, which bounds its time and its memory however many policies there are.
static TURNS: Semaphore = Semaphore::const_new(4);

pub struct Sampling {
    began: Instant,
    /// Since `sampleKeys` was turned on.
    steps: u32,
    /// By name.
    backends: HashMap<String, Surveyor>,
}

#[derive(Default)]
pub struct Surveyor {
    pub curve: Option<Curve>,
    /// Why the last watch gave none.
    pub setback: Option<String>,
    needed: DailyMost,
    /// The names of the first caches that gave this process a curve, and whether they are enough to stand for all.
    surveyed: HashSet<String>,
    is_representative: bool,
    /// Moving averages for a step.
    hits: f64,
    misses: f64,
    /// At most one. It ends when this is dropped.
    watching: JoinSet<(String, Result<Watch, Problem>)>,
    /// How many have been started. The backend's primaries take turns.
    watches: usize,
    time_needed: Duration,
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
            let (curve, mut surveyor) = (Handover::load(backend).curve?, Surveyor::default());
            // When it was needed is not stored, so it is kept for a whole day more.
            surveyor.needed.add(Duration::ZERO, curve.worth.needed);
            Some((backend.name.clone(), Surveyor { curve: Some(curve), ..surveyor }))
        });
        Self { began: Instant::now(), steps: 0, backends: inherited.collect() }
    }

    pub fn of(&self, policy: &Policy, backend: &str) -> Option<&Surveyor> {
        self.backends.get(backend).filter(|_| policy.sample_keys)
    }

    /// Whether a backend's first watch is still to end, in a policy that would evict by it.
    pub fn is_awaited(&self, policy: &Policy, backend: &str) -> bool {
        let goes_by_curves = policy.sample_keys && policy.strategy == Strategy::Adaptive && policy.writes();
        let has_ended = |it: &Surveyor| it.watches > it.watching.len();
        goes_by_curves && self.steps < STEPS_TO_WAIT && !self.backends.get(backend).is_some_and(has_ended)
    }

    /// Call once a step, after the caches have been observed.
    pub fn step<C>(&mut self, policy: &Policy, caches: &[Managed<C>]) {
        if !policy.sample_keys {
            self.steps = 0;
            return self.backends.clear();
        }
        self.steps = self.steps.saturating_add(1);
        let mut by_backend = vec![Vec::new(); policy.backends.len()];
        caches.iter().for_each(|cache| by_backend[cache.discovered.backend].push(cache));
        let mut earlier = std::mem::take(&mut self.backends);
        for (backend, caches) in policy.backends.iter().zip(by_backend) {
            let mut surveyor = earlier.remove(&backend.name).unwrap_or_default();
            surveyor.count_lookups(&caches);
            surveyor.collect(&caches, self.began.elapsed());
            surveyor.start(&caches, policy.interval);
            self.backends.insert(backend.name.clone(), surveyor);
        }
    }
}

impl Surveyor {
    /// What a strategy may go by.
    pub fn worth(&self) -> Option<Worth> {
        self.curve.filter(|_| self.is_representative).map(|curve| curve.worth)
    }

    /// `None` with no lookups to speak of.
    pub fn miss_ratio(&self) -> Option<f64> {
        let lookups = self.hits + self.misses;
        (lookups * RECENT_STEPS >= 1.0).then(|| self.misses / lookups)
    }

    fn count_lookups<C>(&mut self, caches: &[&Managed<C>]) {
        let Activity { hits, misses } = activity(caches.iter().copied());
        self.hits += (hits as f64 - self.hits) / RECENT_STEPS;
        self.misses += (misses as f64 - self.misses) / RECENT_STEPS;
    }

    fn collect<C>(&mut self, caches: &[&Managed<C>], now: Duration) {
        self.curve.take_if(|curve| Timestamp::now().duration_since(curve.measured).unsigned_abs() > OLDEST_CURVE);
        let Some(Ok((name, outcome))) = self.watching.try_join_next() else { return };
        let mut watch = match outcome {
            Ok(watch) => watch,
            Err(problem) => return self.setback = Some(problem.about(name).message),
        };
        self.next = Some(Instant::now() + watch.reading.traffic.time * REST);
        self.time_needed = watch.time_needed.map_or(watch.reading.traffic.time, |barely| barely.mul_f64(1.5));
        let is_the_same =
            |cache: &&Managed<C>| cache.state.observation().is_some_and(|it| it.run_id == watch.last.run_id);
        if !caches.iter().any(is_the_same) {
            return;
        }

        let lookups = |is_replica: bool| {
            let Activity { hits, misses } = activity(caches.iter().copied().filter(|it| is_primary(it) != is_replica));
            hits.saturating_add(misses)
        };
        if Restraint::is_read_through_replicas(lookups(false), lookups(true)) {
            watch.restrain(Restraint::ReadThroughReplicas);
        }
        // One cache stands for all, whatever its part of them.
        let spread = Spread::of(caches);
        let memory = spread.limits.scale(spread.part);
        let Some(mut worth) = Worth::of(&watch.reading, memory, &mut self.needed, now) else {
            return self.setback = Some(format!("{name}: {}", watch.no_curve.unwrap_or(NoCurve::TooFewEvents)));
        };
        if self.surveyed.len() < ENOUGH_CACHES {
            self.surveyed.insert(name);
        }
        let primaries = caches.iter().filter(|cache| is_primary(cache)).count();
        self.is_representative = self.surveyed.len() >= primaries.min(ENOUGH_CACHES);
        if !self.is_representative {
            worth.needed = worth.needed.max(memory);
        }
        let measured = Timestamp::from_second(Timestamp::now().as_second()).unwrap_or_default();
        (self.curve, self.setback) = (Some(Curve { worth, measured }), None);
    }

    fn start<C>(&mut self, caches: &[&Managed<C>], interval: Duration) {
        if !self.watching.is_empty() || self.next.is_some_and(|next| Instant::now() < next) {
            return;
        }
        let is_fit = |it: &&&Managed<C>| is_primary(it) && it.state.is_readable() && !it.discovered.is_terminating;
        let fit: Vec<_> = caches.iter().filter(is_fit).collect();
        let Some(cache) = fit.get(self.watches % fit.len().max(1)) else { return };
        let duration = (interval * STEPS_TO_WATCH).max(self.time_needed).min(LONGEST_WATCH);
        self.watches += 1;
        self.next = Some(Instant::now() + duration * (1 + REST));

        let (name, endpoint, own) =
            (cache.discovered.name.clone(), cache.endpoint.clone(), cache.state.own_lookups.clone());
        self.watching.spawn(async move {
            let _turn = TURNS.acquire().await;
            // Boxed, so that the many tasks that wait for a turn hold no room for a watch.
            (name, Box::pin(Watch::of(&endpoint, duration, own)).await)
        });
    }
}

impl Spread {
    /// The caches are in order of budget.
    pub fn of<C>(caches: &[&Managed<C>]) -> Self {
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

fn is_primary<C>(cache: &Managed<C>) -> bool {
    cache.state.observation().is_some_and(|seen| !seen.is_replica())
}

fn activity<'a, C: 'a>(caches: impl Iterator<Item = &'a Managed<C>>) -> Activity {
    let each = caches.filter_map(|cache| Some(cache.state.last_seen.as_ref()?.activity));
    each.fold(Activity::default(), |sum, one| Activity {
        hits: sum.hits.saturating_add(one.hits),
        misses: sum.misses.saturating_add(one.misses),
    })
}
