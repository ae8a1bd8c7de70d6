//! Replaying a recorded trace. It says what was asked for; the rate, the memory and the backends' speed are assumed.

#[cfg(test)]
mod tests;
mod trace;

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use rand_distr::Exp1;
use tailcache::internal::{Bytes, SMALLEST_CACHE};

pub use self::trace::Trace;
use super::clock::{TICK, minutes};
use super::engine;
use super::outcome::Outcome;
use super::settings::{Settings, StrategyName};
use super::setup::{Backend, Batch, Setup, Source, Work};
use crate::output::name;

/// As in the scenarios, a backend at rest can serve twice its misses under shared LRU, and at least 200 a second.
const HEADROOM: f64 = 2.0;
const LEAST_CAPACITY: f64 = 200.0;

/// What a trace does not record.
#[derive(clap::Args, Clone, Debug)]
#[group(requires = "trace", conflicts_with = "scenario")]
#[command(next_help_heading = "With --trace")]
pub struct Assumptions {
    /// Requests a second, arriving at random
    #[arg(long, default_value_t = 500, value_parser = clap::value_parser!(u32).range(1..=100_000))]
    rate: u32,
    /// The cache memory [default: half of what the trace's cacheable objects add up to]
    #[arg(long, value_name = "MIB", value_parser = mebibytes)]
    memory_mib: Option<Bytes>,
    /// Multiplies every object's size, so that a small sample can stand for a large cache
    #[arg(long, value_name = "FACTOR", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..))]
    pub size_factor: u32,
    /// How long to measure. The trace starts over whenever it ends
    #[arg(long, default_value_t = 30, value_parser = clap::value_parser!(u16).range(1..=1440))]
    minutes: u16,
    /// How long the caches fill before that
    #[arg(long, value_name = "MINUTES", default_value_t = 5)]
    warm_up: u16,
    /// The target for P99
    #[arg(long, value_name = "MS", default_value_t = 150, value_parser = below_timeout())]
    target_ms: u16,
    /// The median time that a miss takes, beyond its time in the backend's queue
    #[arg(long, value_name = "MS", default_value_t = 20, value_parser = below_timeout())]
    miss_ms: u16,
    /// A backend that slows down for a third of the run, stays slow for a third, and recovers [default: none]
    #[arg(long, value_name = "BACKEND")]
    slow: Option<String>,
}

fn mebibytes(text: &str) -> Result<Bytes, &'static str> {
    let amount = text.parse().map(|count| Bytes::mib(1).scale(count)).ok();
    amount.filter(|amount| (Bytes::kib(1)..=Bytes::MAX).contains(amount)).ok_or("must be a number of MiB, such as 512")
}

/// A simulated query times out after a second.
fn below_timeout() -> clap::builder::RangedI64ValueParser<u16> {
    clap::value_parser!(u16).range(1..1000)
}

/// Fails for the strategies that cannot run on a trace.
pub fn check(strategy: StrategyName) -> Result<()> {
    ensure!(
        !matches!(strategy, StrategyName::Oracle | StrategyName::BestStatic),
        "{} takes its sizes from a scenario's model, which a trace lacks; choose another --strategy, or a --scenario",
        name(&strategy)
    );
    Ok(())
}

/// Why no strategy can move any of `memory`, if that is so.
pub fn warning(trace: &Trace, memory: Bytes) -> Option<String> {
    let even = memory / trace.backends.len();
    (even <= SMALLEST_CACHE).then(|| {
        format!(
            "Nothing can move: tailcache shrinks no cache below {SMALLEST_CACHE}, and an even split gives each {even}. \
             Raise --size-factor or --memory-mib."
        )
    })
}

pub struct Replay<'a> {
    /// Its backends never queue; [`Self::run`] gives them their capacities.
    pub setup: Setup,
    trace: &'a Trace,
    rate: f64,
    slow: Option<usize>,
    seed: u64,
}

impl<'a> Replay<'a> {
    pub fn new(trace: &'a Trace, assumed: &Assumptions, seed: u64) -> Result<Self> {
        let find = |slow: &String| {
            let index = trace.backends.iter().position(|name| name == slow);
            index.with_context(|| format!("--slow: the trace has no backend {slow:?}, only {:?}", trace.backends))
        };
        let delay = f64::from(assumed.miss_ms) / 1000.0;
        let backend = |name: &String| Backend::new(name, Work::Exponential { mean: 0.0 }, delay);
        let warm_up = minutes(assumed.warm_up.into());
        let setup = Setup {
            backends: trace.backends.iter().map(backend).collect(),
            memory: assumed.memory_mib.unwrap_or((trace.working_set() / 2).max(Bytes::kib(1))),
            keys: trace.sizes.len() as u32,
            target: Duration::from_millis(assumed.target_ms.into()),
            ticks: warm_up + minutes(assumed.minutes.into()),
            warm_up,
            scrape_interval: 3,
            buckets: Setup::fine_buckets(),
            call_buckets: None,
            strategy_begins: 0,
            earlier_sizes: Vec::new(),
            periods: Vec::new(),
        };
        Ok(Self { setup, trace, rate: assumed.rate.into(), slow: assumed.slow.as_ref().map(find).transpose()?, seed })
    }

    /// Runs once under shared LRU to set the capacities, and then with `memory` under `settings`. It calls `progress`
    /// after each tick of both.
    pub fn run(&self, memory: Bytes, settings: Settings, progress: &dyn Fn()) -> Outcome {
        let mut setup = Setup { memory, ..self.setup.clone() };
        for (index, (backend, misses)) in setup.backends.iter_mut().zip(self.shared_miss_rates(progress)).enumerate() {
            let capacity = (HEADROOM * misses).max(LEAST_CAPACITY);
            backend.work = Work::Exponential { mean: 1.0 / capacity };
            if self.slow == Some(index) {
                backend.slowness = self.spike(capacity / misses.max(1.0));
            }
        }
        engine::run(&setup, &mut self.player(), settings, self.seed, progress)
    }

    /// What was assumed, for whoever reads the result.
    pub fn describe(&self) -> String {
        let Self { trace, rate, .. } = self;
        let passes = rate * self.setup.ticks as f64 * TICK.as_secs_f64() / trace.requests.len() as f64;
        let slowed = self.slow.map_or("No backend", |index| &trace.backends[index]);
        format!(
            "{} requests for {} of cacheable objects, played {passes:.1} times at {rate} a second. {slowed} slows down.",
            trace.requests.len(),
            trace.working_set()
        )
    }

    /// By backend: misses a second.
    fn shared_miss_rates(&self, progress: &dyn Fn()) -> Vec<f64> {
        let mut player = self.player();
        let outcome =
            engine::run(&self.setup, &mut player, Settings::new(StrategyName::SharedLru), self.seed, progress);
        let seconds = (self.setup.ticks - self.setup.warm_up) as f64 * TICK.as_secs_f64();
        let backends = outcome.backends.iter().zip(player.queries);
        backends.map(|(backend, queries)| (1.0 - backend.hit_ratio) * queries as f64 / seconds).collect()
    }

    /// By tick: a slowness that is `peak` in the middle third of the measured time.
    fn spike(&self, peak: f64) -> Vec<f64> {
        let Setup { ticks, warm_up, .. } = self.setup;
        let thirds = |tick: usize| 3.0 * tick.saturating_sub(warm_up) as f64 / (ticks - warm_up) as f64;
        (0..ticks).map(thirds).map(|thirds| 1.0 + (peak - 1.0) * thirds.min(3.0 - thirds).min(1.0)).collect()
    }

    fn player(&self) -> Player<'_> {
        let queries = vec![0; self.trace.backends.len()];
        Player { replay: self, next: 0, rng: SmallRng::seed_from_u64(self.seed), queries }
    }
}

/// The trace's requests in order, over and over.
struct Player<'a> {
    replay: &'a Replay<'a>,
    next: usize,
    rng: SmallRng,
    /// By backend, since the warm-up.
    queries: Vec<u64>,
}

impl Source for Player<'_> {
    fn fill(&mut self, tick: usize, batch: &mut Batch) {
        let Replay { trace, rate, setup, .. } = self.replay;
        let (mut now, end) = (tick as f64 * TICK.as_secs_f64(), (tick + 1) as f64 * TICK.as_secs_f64());
        loop {
            now += self.rng.sample::<f64, _>(Exp1) / rate;
            if now >= end {
                break;
            }
            let start = batch.queries.len();
            batch.queries.extend_from_slice(&trace.queries[trace.requests[self.next].clone()]);
            batch.requests.push((now, start..batch.queries.len()));
            self.next = (self.next + 1) % trace.requests.len();
        }
        if tick >= setup.warm_up {
            batch.queries.iter().for_each(|query| self.queries[usize::from(query.backend)] += 1);
        }
    }
}
