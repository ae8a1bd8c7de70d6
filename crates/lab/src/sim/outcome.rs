//! Judging a run as the paper does: every 5 s, is P99 over the last 60 s above the target?

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

use serde::Serialize;
use tailcache::internal::{Bytes, Move};

use super::activity::Activity;
use super::clock::{TICK, WINDOW};
use super::latency::Latencies;
use super::setup::Setup;
use super::signal::Signal;
use super::strategy::Controller;

/// Every figure leaves out the warm-up, but for `queries`.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Outcome {
    pub violation_percent: f64,
    /// How many separate times the target was missed. Violations that are under two minutes apart count as one.
    pub episodes: usize,
    /// Steps in which the target was missed, and the true bottleneck lost keys because of another backend's blame.
    pub steps_against_the_bottleneck: usize,
    /// Steps in which the target was missed, and the buckets could not tell the blame.
    pub held_steps: usize,
    pub median_ms: f64,
    pub p99_ms: f64,
    pub p999_ms: f64,
    pub misses: u64,
    /// The sum of each step's net increases.
    pub moved_bytes: u64,
    pub memory_bytes: u64,
    pub target_ms: f64,
    pub queries: u64,
    pub backends: Vec<BackendOutcome>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub periods: Vec<PeriodOutcome>,
    #[serde(skip)]
    pub frames: Vec<Frame>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct BackendOutcome {
    pub name: String,
    pub hit_ratio: f64,
    /// Of the requests that it blocked.
    pub p99_ms: f64,
    pub peak_bytes: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct PeriodOutcome {
    pub name: &'static str,
    pub p99_ms: f64,
    /// By backend.
    pub miss_ratios: Vec<f64>,
}

/// The end of one tick.
#[derive(Clone, Debug, PartialEq)]
pub struct Frame {
    /// Since the end of the warm-up.
    pub minutes: f64,
    pub p99_ms: f64,
    /// By backend, as the controller saw it.
    pub blame: Vec<f64>,
    /// By backend: P99 of the requests that it blocked, as the controller saw it.
    pub latencies: Vec<Duration>,
    /// By backend: its limit, or what it occupies of a shared cache.
    pub memory: Vec<Bytes>,
    /// By backend: why, under Adaptive.
    pub moves: Vec<Option<Move>>,
}

pub struct Recorder {
    warm_up: usize,
    outcome: Outcome,
    tick: Latencies,
    recent_ticks: VecDeque<Latencies>,
    window: Latencies,
    whole: Tally,
    periods: Vec<(&'static str, Tally)>,
    /// By backend: the requests that it blocked.
    blocked: Vec<Latencies>,
}

/// The requests and lookups of some ticks.
struct Tally {
    ticks: Range<usize>,
    latencies: Latencies,
    /// By backend.
    hits: Vec<u64>,
    misses: Vec<u64>,
}

impl Tally {
    fn new(ticks: Range<usize>, backends: usize) -> Self {
        Self { ticks, latencies: Latencies::default(), hits: vec![0; backends], misses: vec![0; backends] }
    }

    fn add(&mut self, tick: usize, latencies: &Latencies, activity: &[Activity]) {
        if self.ticks.contains(&tick) {
            self.latencies.add(latencies);
            for (backend, activity) in activity.iter().enumerate() {
                self.hits[backend] += activity.hits();
                self.misses[backend] += activity.misses();
            }
        }
    }

    fn lookups(&self, backend: usize) -> f64 {
        (self.hits[backend] + self.misses[backend]).max(1) as f64
    }

    fn outcome(&self, name: &'static str) -> PeriodOutcome {
        let miss_ratios =
            self.misses.iter().enumerate().map(|(backend, &misses)| misses as f64 / self.lookups(backend));
        PeriodOutcome { name, p99_ms: self.latencies.p99_ms(), miss_ratios: miss_ratios.collect() }
    }
}

impl Recorder {
    pub fn new(setup: &Setup) -> Self {
        let backends =
            setup.backends.iter().map(|b| BackendOutcome { name: b.name.clone(), ..BackendOutcome::default() });
        let tally = |ticks| Tally::new(ticks, setup.backends.len());
        Self {
            warm_up: setup.warm_up,
            outcome: Outcome {
                memory_bytes: setup.memory.0,
                target_ms: setup.target.as_secs_f64() * 1000.0,
                backends: backends.collect(),
                ..Outcome::default()
            },
            tick: Latencies::default(),
            recent_ticks: VecDeque::new(),
            window: Latencies::default(),
            whole: tally(setup.warm_up..setup.ticks),
            periods: setup.periods.iter().map(|(name, ticks)| (*name, tally(ticks.clone()))).collect(),
            blocked: vec![Latencies::default(); setup.backends.len()],
        }
    }

    pub fn record(&mut self, tick: usize, blocking: Option<usize>, seconds: f64, count: u32) {
        self.tick.record(seconds, count);
        if let Some(backend) = blocking.filter(|_| tick >= self.warm_up) {
            self.blocked[backend].record(seconds, count);
        }
    }

    pub fn end_tick(
        &mut self,
        tick: usize,
        signal: &Signal,
        activity: &[Activity],
        controller: &Controller,
        moved: Bytes,
    ) {
        self.outcome.queries += activity.iter().map(|backend| backend.hits() + backend.misses()).sum::<u64>();
        self.window.add(&self.tick);
        self.whole.add(tick, &self.tick, activity);
        self.periods.iter_mut().for_each(|(_, period)| period.add(tick, &self.tick, activity));
        self.recent_ticks.push_back(std::mem::take(&mut self.tick));
        if self.recent_ticks.len() > WINDOW
            && let Some(oldest) = self.recent_ticks.pop_front()
        {
            self.window.remove(&oldest);
        }
        let Some(elapsed) = tick.checked_sub(self.warm_up) else { return };

        self.outcome.moved_bytes += moved.0;
        if self.window.p99_ms() > self.outcome.target_ms {
            let loses_keys = |backend: usize| {
                let is_blamed_less = signal.blame.iter().any(|other| *other > signal.blame[backend]);
                is_blamed_less
                    && controller.limits().is_some_and(|it| it[backend] + Bytes::kib(64) < activity[backend].now.bytes)
            };
            self.outcome.steps_against_the_bottleneck += usize::from(signal.true_bottleneck.is_some_and(loses_keys));
            self.outcome.held_steps += usize::from(signal.is_held);
        }
        self.outcome.frames.push(Frame {
            minutes: (elapsed + 1) as f64 * TICK.as_secs_f64() / 60.0,
            p99_ms: self.window.p99_ms(),
            blame: signal.blame.clone(),
            latencies: signal.latencies.clone(),
            moves: controller.moves().to_vec(),
            memory: controller
                .limits()
                .map_or_else(|| activity.iter().map(|backend| backend.now.bytes).collect(), <[Bytes]>::to_vec),
        });
    }

    pub fn finish(self) -> Outcome {
        let mut outcome = self.outcome;
        let violations: Vec<&Frame> = outcome.frames.iter().filter(|frame| frame.p99_ms > outcome.target_ms).collect();
        outcome.episodes = violations.chunk_by(|one, next| next.minutes - one.minutes < 2.0).count();
        outcome.violation_percent = 100.0 * violations.len() as f64 / outcome.frames.len().max(1) as f64;
        outcome.median_ms = self.whole.latencies.median_ms();
        outcome.p99_ms = self.whole.latencies.p99_ms();
        outcome.p999_ms = self.whole.latencies.p999_ms();
        outcome.misses = self.whole.misses.iter().sum();
        outcome.periods = self.periods.iter().map(|(name, period)| period.outcome(name)).collect();
        for (index, (backend, blocked)) in outcome.backends.iter_mut().zip(self.blocked).enumerate() {
            backend.hit_ratio = self.whole.hits[index] as f64 / self.whole.lookups(index);
            backend.p99_ms = blocked.p99_ms();
            backend.peak_bytes = outcome.frames.iter().map(|frame| frame.memory[index].0).max().unwrap_or_default();
        }
        outcome
    }
}
