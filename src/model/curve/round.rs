//! Two looks at one sample of keys.

use std::time::Duration;

use crate::api::Bytes;

/// The order in which a cache evicts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    /// Redis's LRU, which takes the longest idle of a few keys.
    Recency,
    /// memcached's LRU, which protects a key once it has been read twice.
    Segmented,
    /// Redis's LFU.
    Frequency,
}

/// A key that was drawn at random. Its name is not kept.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Watched {
    /// At the first look. The colder key is evicted first. In seconds of idle time, unless the order is by frequency.
    pub coldness: u32,
    pub bytes: Bytes,
    /// The uses between the looks that a cache without this key would have missed.
    pub uses: f32,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Round {
    pub keys: Vec<Watched>,
    /// Between the two looks at a key.
    pub gap: Duration,
    /// How many lookups the cache served in such a time,
    pub lookups: f64,
    /// and how many keys it had.
    pub population: u64,
    /// How many of the others each key may be drawn along with in this round, which makes for less certainty.
    pub repeats: f64,
}

impl Order {
    /// How wrong the model of it may be, as a part of the number of halvings of the size.
    pub(super) fn model_error(self) -> f64 {
        match self {
            Self::Recency => 0.08,
            Self::Segmented | Self::Frequency => 0.3,
        }
    }
}
