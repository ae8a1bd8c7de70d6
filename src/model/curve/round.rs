//! Two looks at one sample of keys.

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
    /// In seconds.
    pub time_to_live: Option<u32>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Round {
    pub keys: Vec<Watched>,
    /// How many lookups the cache served in the time between two looks at a key,
    pub lookups: f64,
    /// how many keys came into it,
    pub new_keys: f64,
    /// and how many it had.
    pub population: u64,
    /// How many times over each key was drawn by chance. A use that is counted twice says no more than once.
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

    /// For each use of a deep key that is seen, the fewest and the most misses that a smaller cache would have.
    pub(super) fn misses_for_a_use(self) -> (f64, f64) {
        match self {
            Self::Recency => (1.0, 1.0),
            // A read makes a key active, and its next reads are not seen.
            Self::Segmented => (1.0, 2.0),
            // A key is deep while it is new, which is when a burst of reads finds it in a cache of any size.
            Self::Frequency => (0.2, 1.3),
        }
    }
}
