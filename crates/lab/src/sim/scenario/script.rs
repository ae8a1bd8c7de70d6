//! A service, its traffic, and when its backends slow down.

use std::time::Duration;

use tailcache::internal::Bytes;

use crate::sim::clock::minutes;
use crate::sim::engine;
use crate::sim::model::{self, Planner};
use crate::sim::outcome::Outcome;
use crate::sim::settings::{Settings, StrategyName};
use crate::sim::setup::{Backend, Setup, Work};
use crate::sim::traffic::Traffic;

/// It turns over in about six minutes, as each of the paper's application servers' caches does.
const MEMORY: Bytes = Bytes::mib(18 * 1024);
pub const WARM_UP: usize = minutes(20);
pub const LENGTH: usize = minutes(90);
/// The paper slows backends 1, 5, 6 and 8, starting with 6.
pub const SPIKY: [usize; 4] = [5, 7, 0, 4];

pub struct Scenario {
    pub setup: Setup,
    pub traffic: Traffic,
    pub seed: u64,
}

impl Scenario {
    pub fn run(&self, mut settings: Settings, progress: &dyn Fn()) -> Outcome {
        let planner = || Planner::new(&self.setup, &self.traffic, self.setup.floors(settings.floor));
        settings.plan = match settings.strategy {
            StrategyName::BestStatic => vec![planner().best_sizes((self.setup.warm_up..self.setup.ticks).step_by(6))],
            StrategyName::Oracle => {
                let planner = planner();
                let each_half_minute = (0..self.setup.ticks).step_by(6).map(|tick| planner.best_sizes(tick..tick + 1));
                each_half_minute.flat_map(|sizes| std::iter::repeat_n(sizes, 6)).collect()
            }
            _ => Vec::new(),
        };
        engine::run(&self.setup, &mut self.traffic.generator(self.seed), settings, self.seed, progress)
    }

    /// Makes all that follows the warm-up take `factor` times as long.
    pub fn stretch(&mut self, factor: usize) {
        let warm_up = self.setup.warm_up;
        let stretch = |by_tick: &mut Vec<f64>| {
            let after_warm_up = by_tick.split_off(warm_up.min(by_tick.len()));
            by_tick.extend(after_warm_up.into_iter().flat_map(|value| std::iter::repeat_n(value, factor)));
        };
        self.setup.backends.iter_mut().for_each(|backend| stretch(&mut backend.slowness));
        self.traffic.classes.iter_mut().for_each(|class| stretch(&mut class.rates));
        let later = |tick: usize| warm_up + (tick - warm_up) * factor;
        self.setup.periods.iter_mut().for_each(|(_, ticks)| *ticks = later(ticks.start)..later(ticks.end));
        self.setup.ticks = later(self.setup.ticks);
    }

    /// At rest, a backend can serve twice the misses that a shared LRU cache leaves it, and at least 200 a second.
    pub(super) fn at_rest(traffic: Traffic) -> Self {
        let rates = model::shared_miss_rates(&traffic, MEMORY);
        let backends = rates.iter().enumerate().map(|(b, rate)| backend(&(b + 1).to_string(), (2.0 * rate).max(200.0)));
        Self::of(backends.collect(), MEMORY, traffic)
    }

    pub(super) fn of(mut backends: Vec<Backend>, memory: Bytes, traffic: Traffic) -> Self {
        backends.iter_mut().zip(&traffic.demands).for_each(|(backend, demand)| backend.ttl = demand.ttl);
        let setup = Setup {
            backends,
            memory,
            keys: traffic.keys(),
            target: Duration::from_millis(150),
            ticks: WARM_UP + LENGTH,
            warm_up: WARM_UP,
            scrape_interval: 3,
            buckets: Setup::fine_buckets(),
            call_buckets: None,
            strategy_begins: 0,
            earlier_sizes: Vec::new(),
            periods: Vec::new(),
        };
        Self { setup, traffic, seed: 0 }
    }

    /// Strains each of these backends in its turn.
    pub(super) fn with_spikes(mut self, backends: [usize; 4]) -> Self {
        for (turn, backend) in backends.into_iter().enumerate() {
            self.strain(backend, |minute| in_turn(turn, minute));
        }
        self
    }

    /// Slows a backend by a level for each minute after the warm-up. At 0 it is at rest, and at 1 it can serve just
    /// the misses that a shared LRU cache leaves it. Its utilization follows the level.
    pub(super) fn strain(&mut self, index: usize, level: impl Fn(f64) -> f64) {
        let utilization = self.utilization(index);
        self.slow(index, |minute| 1.0 + level(minute) * (1.0 / utilization - 1.0));
    }

    /// Like [`Self::strain`], but at 1 it can serve just the misses that its starting size leaves it.
    pub(super) fn strain_at_its_starting_size(&mut self, index: usize, level: impl Fn(f64) -> f64) {
        let miss_ratio = model::miss_ratio(&self.traffic, index, self.setup.share_by_weight(index));
        let utilization = self.traffic.query_rate(index, 0) * miss_ratio * self.setup.backends[index].pace();
        self.slow(index, |minute| 1.0 + level(minute) * (1.0 / utilization - 1.0));
    }

    /// Like [`Self::strain`], but its capacity follows the level, as under the paper's resource limits.
    pub(super) fn throttle(&mut self, index: usize, level: impl Fn(f64) -> f64) {
        let utilization = self.utilization(index);
        self.slow(index, |minute| 1.0 / (1.0 - level(minute) * (1.0 - utilization)));
    }

    /// `slowness` is given the minute.
    pub(super) fn slow(&mut self, index: usize, slowness: impl Fn(f64) -> f64) {
        let backend = &mut self.setup.backends[index];
        let minute = |tick: usize| tick.saturating_sub(self.setup.warm_up) as f64 / minutes(1) as f64;
        let at = |tick| slowness(minute(tick)).max(backend.slowness_at(tick));
        backend.slowness = (0..self.setup.ticks).map(at).collect();
    }

    /// At rest, under a shared LRU cache.
    fn utilization(&self, index: usize) -> f64 {
        model::shared_miss_rates(&self.traffic, MEMORY)[index] * self.setup.backends[index].pace()
    }
}

pub fn backend(name: &str, capacity: f64) -> Backend {
    Backend::new(name, Work::Exponential { mean: 1.0 / capacity }, 0.02)
}

/// From 0 up to 1 over `rise` minutes, there for `hold`, and down again.
pub fn spike(minute: f64, rise: f64, hold: f64) -> f64 {
    (minute / rise).min((2.0 * rise + hold - minute) / rise).clamp(0.0, 1.0)
}

/// One of four spikes that fill the run.
pub fn in_turn(turn: usize, minute: f64) -> f64 {
    spike(minute - 22.0 * turn as f64, 8.0, 5.0)
}
