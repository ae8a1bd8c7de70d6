//! How many of a server's keys can be protected.
//!
//! To evict, Redis draws a few keys at random and puts the stalest in a small pool. While each draw brings more than one
//! unprotected key on average, the pool seldom runs out of those. Otherwise it must evict protected keys too.

/// The unprotected keys that each draw must bring, to hold a share and to keep every key under a `min`.
const FOR_A_SHARE: f64 = 1.25;
const FOR_A_MIN: f64 = 1.75;
/// The keys of a draw that may be evicted, with a margin.
const STALEST: f64 = 1.5;

/// A server's `maxmemory-samples`: how many keys it draws for each eviction.
///
/// Managed servers do not let it be read, so a server is taken to have the default of its kind.
#[derive(Clone, Copy, Debug)]
pub struct Samples(pub u32);

impl Default for Samples {
    fn default() -> Self {
        Self(5)
    }
}

impl Samples {
    /// No default is lower.
    pub const ELASTICACHE: Self = Self(3);
    /// The highest that Redis allows.
    pub const MOST: Self = Self(64);

    /// The fraction of all keys that is worth protecting.
    pub fn most_protected(self, keeps_a_min: bool) -> f64 {
        self.leaving(if keeps_a_min { FOR_A_MIN } else { FOR_A_SHARE })
    }

    /// Keys up to this quantile of the idle times are not evicted.
    pub fn safe_quantile(self) -> f64 {
        self.leaving(STALEST)
    }

    /// Whether every key under a `min` is kept, if those are this `fraction` of all keys.
    pub fn keeps(self, fraction: f64) -> bool {
        fraction <= self.most_protected(true)
    }

    fn leaving(self, keys_in_a_draw: f64) -> f64 {
        1.0 - keys_in_a_draw / f64::from(self.0)
    }
}
