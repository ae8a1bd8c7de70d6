//! The ways to spend the same memory that the benchmark compares.

use clap::ValueEnum;

use crate::sim::StrategyName;

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub enum Setup {
    /// A cache for each backend, all of one size
    Even,
    /// One Redis for all backends, with allkeys-lru
    SharedLru,
    /// One Redis for all backends, with allkeys-lfu
    SharedLfu,
    /// The even split, then tailcache's RobinHood
    #[value(name = "robinhood")]
    RobinHood,
    /// The even split, then tailcache's Adaptive
    Adaptive,
    /// One Redis for all backends, with the hyperbolic module and equal costs
    SharedHyperbolic,
    /// The same, with costs that tailcache's RobinHood steers
    Steered,
    /// One stock Redis with allkeys-lru, which RobinHood steers by TOUCH
    Touched,
    /// The same with allkeys-lfu
    TouchedLfu,
    /// One stock Redis with allkeys-lru, which Adaptive steers by TOUCH
    TouchedAdaptive,
}

impl Setup {
    /// The first of each is compared with the second.
    pub const PAIRS: [[Self; 2]; 7] = [
        [Self::RobinHood, Self::SharedLfu],
        [Self::Adaptive, Self::RobinHood],
        [Self::SharedHyperbolic, Self::SharedLfu],
        [Self::Steered, Self::SharedHyperbolic],
        [Self::Touched, Self::SharedLfu],
        [Self::TouchedLfu, Self::SharedLfu],
        [Self::TouchedAdaptive, Self::SharedLfu],
    ];

    /// The `maxmemory-policy` of the Redis that all backends share, if they do.
    pub fn shared_eviction(self) -> Option<&'static str> {
        match self {
            Self::SharedLru | Self::Touched | Self::TouchedAdaptive => Some("allkeys-lru"),
            Self::SharedLfu | Self::SharedHyperbolic | Self::Steered | Self::TouchedLfu => Some("allkeys-lfu"),
            Self::Even | Self::RobinHood | Self::Adaptive => None,
        }
    }

    pub fn has_module(self) -> bool {
        matches!(self, Self::SharedHyperbolic | Self::Steered)
    }

    pub fn is_touched(self) -> bool {
        matches!(self, Self::Touched | Self::TouchedLfu | Self::TouchedAdaptive)
    }

    /// The policy's strategy, if it has a policy.
    pub fn strategy(self) -> Option<&'static str> {
        match self {
            Self::RobinHood | Self::Steered | Self::Touched | Self::TouchedLfu => Some("RobinHood"),
            Self::Adaptive | Self::TouchedAdaptive => Some("Adaptive"),
            Self::Even | Self::SharedLru | Self::SharedLfu | Self::SharedHyperbolic => None,
        }
    }

    pub fn simulated(self) -> Option<StrategyName> {
        match self {
            Self::Even => Some(StrategyName::Static),
            Self::SharedLru => Some(StrategyName::SharedLru),
            Self::RobinHood => Some(StrategyName::RobinHood),
            Self::Adaptive => Some(StrategyName::Adaptive),
            _ => None,
        }
    }
}
