//! The simulation loop: each request through the caches and the queues, and each tick through the strategy.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use rand_distr::{Exp1, StandardNormal};
use tailcache::internal::{Bytes, Counters};

use super::activity::Activity;
use super::lru::{Caches, Holding, Item, Lookup};
use super::outcome::{Outcome, Recorder};
use super::sampler::{Moment, Sampler};
use super::settings::{Settings, StrategyName};
use super::setup::{Backend, Batch, Query, Setup, Source, Work};
use super::signal::Scraper;
use super::strategy::Controller;

const HIT_SECONDS: f64 = 0.0005;
/// A query that would take longer is dropped, and costs its request this long.
const TIMEOUT_SECONDS: f64 = 1.0;
/// The standard deviation of the logarithm of [`Backend::delay`].
pub const DELAY_SPREAD: f64 = 0.45;

/// Runs to the end, calling `progress` after each tick. The same arguments give the same outcome.
pub fn run(setup: &Setup, source: &mut dyn Source, settings: Settings, seed: u64, progress: &dyn Fn()) -> Outcome {
    let sampled =
        if settings.sample_keys && settings.strategy == StrategyName::Adaptive { setup.backends.len() } else { 0 };
    let mut scraper = Scraper::new(setup, settings.signal);
    let mut controller = Controller::new(setup, settings);
    let mut engine = Engine::new(setup, &controller, seed);
    engine.samplers = vec![Sampler::default(); sampled];
    let mut recorder = Recorder::new(setup);
    let mut batch = Batch::default();

    for tick in 0..setup.ticks {
        batch.requests.clear();
        batch.queries.clear();
        batch.idle_requests = 0;
        source.fill(tick, &mut batch);

        scraper.record(None, HIT_SECONDS, batch.idle_requests);
        recorder.record(tick, None, HIT_SECONDS, batch.idle_requests);
        for (arrival, queries) in &batch.requests {
            let (blocking, seconds) = engine.serve(tick, *arrival, &batch.queries[queries.clone()]);
            scraper.record(blocking, seconds, 1);
            recorder.record(tick, blocking, seconds, 1);
            scraper.record_call(None, HIT_SECONDS, queries.len() as u32);
            engine.misses.drain(..).for_each(|(backend, seconds)| scraper.record_call(Some(backend), seconds, 1));
        }

        let signal = scraper.read(tick);
        engine.measure();
        for (backend, sampler) in engine.samplers.iter_mut().enumerate().filter(|_| tick >= setup.strategy_begins) {
            let (activity, limit) = (&mut engine.activity[backend], controller.limits().unwrap_or_default()[backend]);
            sampler.tick(Moment { tick, counters: activity.now, limit }, &engine.caches);
            activity.model = sampler.model();
        }
        let moved = controller.step(tick, signal, &engine.activity);
        recorder.end_tick(tick, signal, &engine.activity, &controller, moved);
        engine.begin_tick(&controller);
        progress();
    }
    recorder.finish()
}

struct Engine<'a> {
    backends: &'a [Backend],
    caches: Caches,
    is_shared: bool,
    /// By key, if any backend has a TTL: when it was last stored.
    stored_at: Vec<f32>,
    /// By backend: when each of its workers is next free. Times are not negative, so their bits sort as they do.
    timetables: Vec<BinaryHeap<Reverse<u64>>>,
    activity: Vec<Activity>,
    /// By backend, if keys are sampled.
    samplers: Vec<Sampler>,
    shadow_kib: u32,
    rng: SmallRng,
    /// For the request at hand: the time that it waited for each backend that was the slowest of a stage.
    waits: Vec<(u16, f64)>,
    /// And its calls to backends, with their times.
    misses: Vec<(usize, f64)>,
}

impl<'a> Engine<'a> {
    fn new(setup: &'a Setup, controller: &Controller, seed: u64) -> Self {
        let backends = setup.backends.as_slice();
        let limits = controller.limits().map_or(vec![setup.memory.0], |limits| limits.iter().map(|l| l.0).collect());
        let has_ttl = backends.iter().any(|backend| backend.ttl.is_some());
        Self {
            backends,
            stored_at: vec![0.0; if has_ttl { setup.keys as usize } else { 0 }],
            caches: Caches::new(&limits, backends.len(), setup.keys),
            is_shared: controller.limits().is_none(),
            timetables: backends.iter().map(|backend| vec![Reverse(0); backend.workers].into()).collect(),
            activity: vec![Activity::default(); backends.len()],
            samplers: Vec::new(),
            shadow_kib: ((setup.memory / 100).0 >> 10) as u32,
            rng: SmallRng::seed_from_u64(!seed),
            waits: Vec::new(),
            misses: Vec::new(),
        }
    }

    /// The backend that the request waited for longest, and its latency.
    fn serve(&mut self, tick: usize, arrival: f64, queries: &[Query]) -> (Option<usize>, f64) {
        self.waits.clear();
        self.caches.prefetch(queries.iter().filter_map(|query| query.key));
        for stage in queries.chunk_by(|a, b| a.stage == b.stage) {
            let answers = stage.iter().map(|query| (query.backend, self.answer(tick, arrival, query)));
            let (backend, seconds) =
                answers.fold((0, 0.0), |slowest, next| if next.1 > slowest.1 { next } else { slowest });
            match self.waits.iter_mut().find(|wait| wait.0 == backend) {
                Some(wait) => wait.1 += seconds,
                None => self.waits.push((backend, seconds)),
            }
        }
        let blocking = self.waits.iter().max_by(|a, b| a.1.total_cmp(&b.1)).map(|wait| usize::from(wait.0));
        (blocking, self.waits.iter().map(|wait| wait.1).sum::<f64>().max(HIT_SECONDS))
    }

    fn answer(&mut self, tick: usize, now: f64, query: &Query) -> f64 {
        let backend = usize::from(query.backend);
        let cache = if self.is_shared { 0 } else { backend };
        let item = query.key.map(|key| Item { key, size: query.size, backend: query.backend });
        let lookup = item.map_or(Lookup::Miss { shortfall: None }, |item| self.caches.get(cache, item));
        if let (Some(sampler), Some(item)) = (self.samplers.get_mut(backend), item) {
            sampler.note_use(item, now);
        }
        let expiring = query.key.map(|key| key as usize).zip(self.backends[backend].ttl);
        let shortfall = match lookup {
            Lookup::Miss { shortfall } => shortfall,
            Lookup::Hit if expiring.is_some_and(|(key, ttl)| now > f64::from(self.stored_at[key]) + ttl) => None,
            Lookup::Hit => {
                self.activity[backend].now.hits += 1;
                return HIT_SECONDS;
            }
        };

        let served = self.queue(tick, now, backend);
        if let Some(item) = item.filter(|_| served.is_some() && lookup != Lookup::Hit) {
            self.caches.insert(cache, item);
        }
        if let Some((key, _)) = expiring.filter(|_| served.is_some()) {
            self.stored_at[key] = now as f32;
        }
        let seconds = served.unwrap_or(TIMEOUT_SECONDS);
        let activity = &mut self.activity[backend];
        activity.now.misses += 1;
        activity.now.expirations += u64::from(lookup == Lookup::Hit && served.is_some());
        activity.shadow_hits += u64::from(shortfall.is_some_and(|kib| kib < self.shadow_kib));
        activity.miss_latencies.record(seconds, Activity::WEIGHT);
        self.misses.push((backend, seconds));
        seconds
    }

    /// Books a worker and returns how long the miss takes, unless that is too long.
    fn queue(&mut self, tick: usize, now: f64, index: usize) -> Option<f64> {
        let backend = &self.backends[index];
        let mut log_normal =
            |median: f64, spread: f64| median * (spread * self.rng.sample::<f64, _>(StandardNormal)).exp();
        let delay = log_normal(backend.delay, DELAY_SPREAD);
        let work = match backend.work {
            Work::LogNormal { median, spread } => log_normal(median, spread),
            Work::Exponential { mean } => mean * self.rng.sample::<f64, _>(Exp1),
        };
        let mut first_free = self.timetables[index].peek_mut()?;
        let done = now.max(f64::from_bits(first_free.0)) + work * backend.slowness_at(tick);
        let seconds = Some(done - now + delay).filter(|seconds| *seconds < TIMEOUT_SECONDS)?;
        first_free.0 = done.to_bits();
        Some(seconds)
    }

    fn measure(&mut self) {
        for (backend, activity) in self.activity.iter_mut().enumerate() {
            let Holding { bytes, keys, evictions } = self.caches.held_by(backend);
            activity.now = Counters { bytes: Bytes(bytes), keys, evictions, ..activity.now };
        }
    }

    fn begin_tick(&mut self, controller: &Controller) {
        for (backend, limit) in controller.limits().unwrap_or_default().iter().enumerate() {
            self.caches.resize(backend, limit.0);
        }
        self.measure();
        self.activity.iter_mut().for_each(Activity::begin_tick);
    }
}
