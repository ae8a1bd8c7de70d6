//! The strategies that a run can have, and their settings.

use clap::ValueEnum;
use tailcache::internal::Bytes;

use super::signal::Published;

/// As in a policy.
pub const DEFAULT_MIN_PERCENT: f64 = 25.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum StrategyName {
    /// The operator's RobinHood
    #[value(name = "robinhood")]
    RobinHood,
    /// The operator's HillClimb
    HillClimb,
    /// The operator's Adaptive
    Adaptive,
    /// The starting sizes, which in most scenarios are even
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
    pub signal: Published,
    pub tax: f64,
    /// What every backend keeps of its share by weight.
    pub floor: f64,
    /// As `sampleKeys`, and `budget.min` as a fraction of the memory.
    pub sample_keys: bool,
    pub least: Option<f64>,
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
            StrategyName::Lama => (0.015, 16.0),
            _ => (0.01, 1.0),
        };
        Self {
            strategy,
            signal: Published::Blocking,
            tax,
            floor: DEFAULT_MIN_PERCENT / 100.0,
            sample_keys: false,
            least: None,
            sharpness,
            plan: Vec::new(),
        }
    }
}
