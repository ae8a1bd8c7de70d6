//! The order in which a cache evicts, and how well a watch can follow it.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    /// Redis's LRU, which takes the longest idle of a few keys.
    Recency,
    /// memcached's LRU, which protects a key once it has been read twice.
    Segmented,
    /// Redis's LFU.
    Frequency,
}

impl Order {
    /// How wrong the model of it may be, as a part of the number of halvings of the size.
    pub fn model_error(self) -> f64 {
        match self {
            Self::Recency => 0.08,
            Self::Segmented | Self::Frequency => 0.3,
        }
    }

    /// For each use of a deep key that is seen, the fewest and the most misses that a smaller cache would have.
    pub fn misses_for_a_use(self) -> (f64, f64) {
        match self {
            Self::Recency => (1.0, 1.0),
            // A read makes a key active, and its next reads are not seen.
            Self::Segmented => (1.0, 2.0),
            // A key is deep while it is new, which is when a burst of reads finds it in a cache of any size.
            Self::Frequency => (0.2, 1.3),
        }
    }

    /// Of the hits that no look can count, the part that is likely to be spread evenly over the busy keys. The rest is
    /// taken to be for so few keys that a cache of any size keeps them.
    pub(super) fn spread_of_uncounted_hits(self) -> f64 {
        match self {
            Self::Recency => 1.0,
            Self::Segmented => 0.5,
            Self::Frequency => 0.0,
        }
    }
}
