//! Who decides the sizes in a run: the operator's allocator, a baseline, or a plan.

use clap::ValueEnum;
use tailcache::internal::{Bytes, Claim, FLOOR, Learner, Range, Rule, Strategy, Usage, can_use_more, decide};

use super::Setup;
use super::baselines::{self, Recent};
use super::latency::Latencies;
use super::signal::Signal;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum StrategyName {
    /// The operator's RobinHood
    #[value(name = "robinhood")]
    RobinHood,
    /// The operator's HillClimb
    HillClimb,
    /// The operator's Adaptive
    Adaptive,
    /// An even split
    Static,
    /// One LRU cache for all backends
    SharedLru,
    /// RobinHood for the first fifth of the run, then fixed
    Tao,
    /// Fewest misses overall, by shadow queues
    Cliffhanger,
    /// Equal miss ratios
    Fair,
    /// Equal P99 query latencies
    Lama,
    /// The best fixed split for the whole run, known in advance
    BestStatic,
    /// Told the best sizes for each moment, but must still fill its caches
    Oracle,
}

#[derive(Clone, Debug)]
pub struct Settings {
    pub strategy: StrategyName,
    pub tax: f64,
    /// For a baseline: the power to which each backend's need is raised.
    pub sharpness: f64,
    /// By tick: the sizes to take, for the strategies that are told them. The last lasts.
    pub plan: Vec<Vec<Bytes>>,
}

impl Settings {
    /// The operator's defaults, or a baseline's best settings.
    pub fn new(strategy: StrategyName) -> Self {
        let (tax, sharpness) = match strategy {
            StrategyName::Cliffhanger | StrategyName::Fair => (0.03, 3.0),
            StrategyName::Lama => (0.03, 8.0),
            _ => (0.01, 1.0),
        };
        Self { strategy, tax, sharpness, plan: Vec::new() }
    }
}

/// One backend during one tick.
#[derive(Clone, Default)]
pub struct Activity {
    pub hits: u64,
    pub misses: u64,
    pub used: Bytes,
    pub items: u64,
    pub is_full: bool,
    pub evicted_before: u64,
    /// What the operator cannot see, but baselines can: misses that 1% more memory would have saved, and the
    /// latencies of about the last minute's misses.
    pub shadow_hits: u64,
    pub miss_latencies: Latencies,
}

impl Activity {
    /// What a query counts for in `miss_latencies`, so that it can fade gradually.
    pub const WEIGHT: u32 = 256;

    pub fn begin_tick(&mut self) {
        (self.hits, self.misses, self.shadow_hits) = (0, 0, 0);
        self.miss_latencies.fade();
    }
}

pub struct Controller<'a> {
    setup: &'a Setup,
    settings: Settings,
    shares: Vec<Bytes>,
    learners: Vec<Learner>,
    recent: Vec<Recent>,
}

impl<'a> Controller<'a> {
    pub fn new(setup: &'a Setup, settings: Settings) -> Self {
        let count = setup.backends.len();
        let shares = settings.plan.first().cloned().unwrap_or(vec![setup.memory / count; count]);
        Self {
            setup,
            settings,
            shares,
            learners: vec![Learner::default(); count],
            recent: vec![Recent::default(); count],
        }
    }

    /// `None` when the backends share one cache.
    pub fn shares(&self) -> Option<&[Bytes]> {
        (self.settings.strategy != StrategyName::SharedLru).then_some(&self.shares)
    }

    /// Returns the sum of the increases.
    pub fn step(&mut self, tick: usize, signal: &Signal, activity: &[Activity]) -> Bytes {
        let Settings { strategy, sharpness, .. } = self.settings;
        let is_early = tick < self.setup.warm_up + (self.setup.ticks - self.setup.warm_up) / 5;
        let next = match strategy {
            StrategyName::RobinHood => self.decide(Strategy::RobinHood, &signal.blame, signal, activity),
            StrategyName::HillClimb => self.decide(Strategy::HillClimb, &signal.blame, signal, activity),
            StrategyName::Adaptive => self.decide(Strategy::Adaptive, &signal.blame, signal, activity),
            StrategyName::Tao if is_early => self.decide(Strategy::RobinHood, &signal.blame, signal, activity),
            StrategyName::Cliffhanger | StrategyName::Fair | StrategyName::Lama => {
                self.recent.iter_mut().zip(activity).for_each(|(recent, activity)| recent.update(activity));
                let needs = baselines::claims(strategy, sharpness, &self.recent, activity, &self.shares);
                self.decide(Strategy::RobinHood, &needs, signal, activity)
            }
            _ => self.settings.plan.get(tick).unwrap_or(&self.shares).clone(),
        };
        let moved = next.iter().zip(&self.shares).map(|(next, share)| *next - *share).sum();
        self.shares = next;
        moved
    }

    /// One step of a policy with every default.
    fn decide(&mut self, strategy: Strategy, blame: &[f64], signal: &Signal, activity: &[Activity]) -> Vec<Bytes> {
        let even = self.setup.memory / self.shares.len();
        let bounds = Range::new((even / 4).max(FLOOR).min(even), Bytes::MAX);
        let claims = self.shares.iter().zip(&mut self.learners).zip(activity).enumerate();
        let claims: Vec<Claim> = claims
            .map(|(backend, ((&share, learner), &Activity { hits, misses, used, items, is_full, .. }))| {
                learner.observe(Usage { used, hits, misses, items }, Some(blame[backend]));
                Claim {
                    share,
                    bounds,
                    weight: 1,
                    blame: blame[backend],
                    latency: signal.latencies[backend],
                    can_use_more: is_full || can_use_more(share, used),
                    outlook: learner.outlook(),
                }
            })
            .collect();
        let pressure = Some(signal.latency.div_duration_f64(self.setup.target));
        let rule = Rule { strategy, tax: self.settings.tax, max_step: 0.05, pressure };
        decide(self.setup.memory, &claims, rule.matching(blame))
    }
}
