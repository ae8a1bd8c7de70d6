//! The scenarios. Each is set by what the papers report of their workloads and baselines, never by how a strategy of
//! ours fares on it.

use std::f64::consts::TAU;
use std::time::Duration;

use clap::ValueEnum;
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use tailcache::internal::Bytes;

use super::clock::minutes;
use super::model::{self, Planner};
use super::outcome::Outcome;
use super::settings::{Settings, StrategyName};
use super::setup::{Backend, Setup, Work};
use super::traffic::{Class, Demand, Traffic};
use super::{engine, onerf};

/// It turns over in about six minutes, as each of the paper's application servers' caches does.
const MEMORY: Bytes = Bytes::mib(18 * 1024);
const WARM_UP: usize = minutes(20);
const LENGTH: usize = minutes(90);
/// The paper slows backends 1, 5, 6 and 8, starting with 6.
const SPIKY: [usize; 4] = [5, 7, 0, 4];

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum ScenarioName {
    /// Four backends in turn lose capacity for twenty minutes
    Spikes,
    /// A small backend loses capacity steadily for fifty minutes
    Ramp,
    /// Four backends' capacities take a random step every twenty seconds
    Walk,
    /// Two classes of request, one of which gets a third more traffic
    Wikipedia,
    /// Spikes, beside a backend that is always slow and gains nothing from memory
    Uncacheable,
    /// Four backends are busiest at different times of a thirty-minute day
    Daily,
    /// Spikes whose number, backends, times and depths are drawn from the seed
    Random,
}

pub struct Scenario {
    pub setup: Setup,
    traffic: Traffic,
    seed: u64,
}

impl Scenario {
    pub fn new(name: ScenarioName, seed: u64) -> Self {
        let mut rng = SmallRng::seed_from_u64(seed.rotate_left(32) ^ 0x5ce7a210);
        let mut scenario = match name {
            ScenarioName::Wikipedia => Self::wikipedia(seed),
            ScenarioName::Uncacheable => Self::uncacheable(seed),
            _ => Self::onerf(onerf::traffic(), seed),
        };
        match name {
            ScenarioName::Spikes | ScenarioName::Uncacheable => {
                for (turn, backend) in SPIKY.into_iter().enumerate() {
                    scenario.strain(backend, |minute| spike(minute - 22.0 * turn as f64, 8.0, 5.0));
                }
            }
            ScenarioName::Ramp => {
                // In the paper's quick ramp the shared cache fails after twenty of the fifty minutes.
                scenario.setup.ticks = WARM_UP + minutes(50);
                scenario.strain(6, |minute| minute / 28.0);
            }
            ScenarioName::Walk => {
                for backend in SPIKY {
                    let step = |level: &mut f64, _| {
                        *level = (*level + if rng.random() { 0.04 } else { -0.04 }).clamp(0.0, 1.0);
                        Some(*level)
                    };
                    let levels: Vec<f64> = (0..=LENGTH / 4).scan(0.5, step).collect();
                    scenario.throttle(backend, |minute| levels[(minute * 3.0) as usize] * (minute / 5.0).min(1.0));
                }
            }
            ScenarioName::Daily => {
                for (turn, backend) in [0, 4, 5, 6].into_iter().enumerate() {
                    let phase = |minute: f64| TAU * (minute / 30.0 - turn as f64 / 4.0).max(0.0);
                    scenario.throttle(backend, |minute| 0.45 * (1.0 - phase(minute).cos()));
                }
            }
            ScenarioName::Random => {
                for _ in 0..rng.random_range(3..=6) {
                    let (start, depth) = (rng.random_range(0.0..75.0), rng.random_range(0.7..1.3));
                    let (rise, hold) = (rng.random_range(2.0..12.0), rng.random_range(1.0..10.0));
                    scenario.strain(rng.random_range(0..9), |minute| depth * spike(minute - start, rise, hold));
                }
            }
            ScenarioName::Wikipedia => {}
        }
        scenario
    }

    pub fn run(&self, mut settings: Settings, progress: &dyn Fn()) -> Outcome {
        let planner = || Planner::new(&self.setup, &self.traffic);
        settings.plan = match settings.strategy {
            StrategyName::BestStatic => vec![planner().best_sizes((WARM_UP..self.setup.ticks).step_by(6))],
            StrategyName::Oracle => {
                let planner = planner();
                let each_half_minute = (0..self.setup.ticks).step_by(6).map(|tick| planner.best_sizes(tick..tick + 1));
                each_half_minute.flat_map(|sizes| std::iter::repeat_n(sizes, 6)).collect()
            }
            _ => Vec::new(),
        };
        engine::run(&self.setup, &mut self.traffic.generator(self.seed), settings, self.seed, progress)
    }

    /// At rest, a backend can serve twice the misses that a shared LRU cache leaves it, and at least 200 a second.
    fn onerf(traffic: Traffic, seed: u64) -> Self {
        let rates = model::shared_miss_rates(&traffic, MEMORY);
        let backends = rates.iter().enumerate().map(|(b, rate)| backend(&(b + 1).to_string(), (2.0 * rate).max(200.0)));
        Self::of(backends.collect(), MEMORY, traffic, seed)
    }

    /// Most of backend 4's objects are asked for once, and its misses are slow enough to keep P99 near the target.
    fn uncacheable(seed: u64) -> Self {
        let mut traffic = onerf::traffic();
        traffic.demands[3] = Demand { keys: 1000, one_offs: 0.6, ..traffic.demands[3] };
        let mut scenario = Self::onerf(traffic, seed);
        scenario.setup.backends[3].delay *= 2.5;
        scenario
    }

    /// An even split gives both classes one P99 at first. A third more text requests then make theirs four times as
    /// high, as in the poster.
    fn wikipedia(seed: u64) -> Self {
        let memory = Bytes::mib(4096);
        let growth = |tick: usize| (tick.saturating_sub(WARM_UP + minutes(15)) as f64 / minutes(15) as f64).min(1.0);
        let classes = vec![
            Class {
                rates: (0..WARM_UP + LENGTH).map(|tick| 1500.0 * (1.0 + 0.33 * growth(tick))).collect(),
                chances: vec![1.0, 0.0],
            },
            Class { rates: vec![500.0], chances: vec![0.0, 1.0] },
        ];
        let demand = Demand { batch: 1.0, keys: 1_000_000, skew: 1.1, one_offs: 0.0 };
        let miss_ratio = model::miss_ratio(&demand, memory / 2);
        // The time in an M/M/1 queue depends only on the capacity that is to spare.
        let spare = 1500.0 * miss_ratio * 0.43;
        let backends = [("text", 1500.0), ("upload", 500.0)]
            .map(|(name, rate)| Backend { delay: 0.002, ..backend(name, rate * miss_ratio + spare) });
        Self::of(backends.into(), memory, Traffic { classes, demands: vec![demand; 2], idle_rate: 0.0 }, seed)
    }

    fn of(backends: Vec<Backend>, memory: Bytes, traffic: Traffic, seed: u64) -> Self {
        let setup = Setup {
            backends,
            memory,
            keys: traffic.keys(),
            target: Duration::from_millis(150),
            ticks: WARM_UP + LENGTH,
            warm_up: WARM_UP,
            scrape_interval: 3,
        };
        Self { setup, traffic, seed }
    }

    /// Slows a backend by a level for each minute after the warm-up. At 0 it is at rest, and at 1 it can serve just
    /// the misses that a shared LRU cache leaves it. Its utilization follows the level.
    fn strain(&mut self, index: usize, level: impl Fn(f64) -> f64) {
        self.slow(index, |minute, utilization| 1.0 + level(minute) * (1.0 / utilization - 1.0));
    }

    /// Like [`Self::strain`], but its capacity follows the level, as under the paper's resource limits.
    fn throttle(&mut self, index: usize, level: impl Fn(f64) -> f64) {
        self.slow(index, |minute, utilization| 1.0 / (1.0 - level(minute) * (1.0 - utilization)));
    }

    /// `slowness` is given the minute, and the backend's utilization at rest.
    fn slow(&mut self, index: usize, slowness: impl Fn(f64, f64) -> f64) {
        let backend = &mut self.setup.backends[index];
        let utilization = model::shared_miss_rates(&self.traffic, MEMORY)[index] * backend.work.typical();
        let minute = |tick: usize| tick.saturating_sub(WARM_UP) as f64 / minutes(1) as f64;
        let at = |tick| slowness(minute(tick), utilization).max(backend.slowness_at(tick));
        backend.slowness = (0..self.setup.ticks).map(at).collect();
    }
}

fn backend(name: &str, capacity: f64) -> Backend {
    Backend {
        name: name.to_owned(),
        workers: 1,
        work: Work::Exponential { mean: 1.0 / capacity },
        delay: 0.02,
        slowness: Vec::new(),
    }
}

/// From 0 up to 1 over `rise` minutes, there for `hold`, and down again.
fn spike(minute: f64, rise: f64, hold: f64) -> f64 {
    (minute / rise).min((2.0 * rise + hold - minute) / rise).clamp(0.0, 1.0)
}
