//! The ways to size the shop's caches that are compared.

use clap::ValueEnum;
use serde::Serialize;

use crate::shop::{BACKENDS, BEST_SPLIT_MIB, BEST_TIGHT_SPLIT_MIB};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, ValueEnum)]
#[serde(rename_all = "kebab-case")]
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
}

impl Setup {
    /// Each is compared with the one after it.
    pub const PAIRS: [(Self, Self); 3] =
        [(Self::Adaptive, Self::Start), (Self::Adaptive, Self::ByHand), (Self::AdaptiveTight, Self::ByHandTight)];

    /// By backend: the limit that its cache has had for long when the load begins.
    pub fn first_mib(self) -> [u64; 4] {
        match self {
            Self::Start | Self::Adaptive | Self::AdaptiveTight => BACKENDS.map(|backend| backend.first_mib),
            Self::ByHand => BEST_SPLIT_MIB,
            Self::ByHandTight => BEST_TIGHT_SPLIT_MIB,
        }
    }

    /// Of its policy, if it has one.
    pub fn budget_mib(self) -> Option<u64> {
        match self {
            Self::Start | Self::ByHand | Self::ByHandTight => None,
            Self::Adaptive => Some(BEST_SPLIT_MIB.iter().sum()),
            Self::AdaptiveTight => Some(BEST_TIGHT_SPLIT_MIB.iter().sum()),
        }
    }
}
