//! The ways to size the shop's caches that are compared.

use clap::ValueEnum;

use crate::shop::{BACKENDS, BEST_SPLIT_MIB, BEST_TIGHT_SPLIT_MIB};

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub enum Setup {
    /// The starting sizes, 480Mi in all
    Start,
    /// The best split of those 480Mi that one resize by hand could give, with hindsight
    ByHand,
    /// The starting sizes, then tailcache's Adaptive
    Adaptive,
    /// The best split of 320Mi
    ByHandTight,
    /// The starting sizes, then Adaptive with a budget of 320Mi
    AdaptiveTight,
    /// The starting sizes, with `profile` full of dead keys. Recommend forecasts `dead-least`
    Dead,
    /// The same, then Adaptive with sampleKeys and a budget.min of 240Mi
    DeadLeast,
    /// As `dead`, where Recommend forecasts `dead-adaptive`
    DeadRecommend,
    /// The same, then Adaptive with sampleKeys and all of the 480Mi
    DeadAdaptive,
}

impl Setup {
    /// The first of each is compared with the second.
    pub const PAIRS: [[Self; 2]; 5] = [
        [Self::Adaptive, Self::Start],
        [Self::Adaptive, Self::ByHand],
        [Self::AdaptiveTight, Self::ByHandTight],
        [Self::DeadLeast, Self::Dead],
        [Self::DeadAdaptive, Self::DeadRecommend],
    ];

    pub fn has_dead_keys(self) -> bool {
        matches!(self, Self::Dead | Self::DeadLeast | Self::DeadRecommend | Self::DeadAdaptive)
    }

    pub fn only_recommends(self) -> bool {
        matches!(self, Self::Dead | Self::DeadRecommend)
    }

    pub fn least_mib(self) -> Option<u64> {
        matches!(self, Self::Dead | Self::DeadLeast).then_some(240)
    }

    /// By backend: the limit that its cache has had for long when the load begins.
    pub fn first_mib(self) -> [u64; 4] {
        match self {
            Self::ByHand => BEST_SPLIT_MIB,
            Self::ByHandTight => BEST_TIGHT_SPLIT_MIB,
            _ => BACKENDS.map(|backend| backend.first_mib),
        }
    }

    /// Of its policy, if it has one.
    pub fn budget_mib(self) -> Option<u64> {
        match self {
            Self::Start | Self::ByHand | Self::ByHandTight => None,
            Self::AdaptiveTight => Some(BEST_TIGHT_SPLIT_MIB.iter().sum()),
            _ => Some(BEST_SPLIT_MIB.iter().sum()),
        }
    }
}
