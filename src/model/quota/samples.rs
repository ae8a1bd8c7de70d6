//! How many of a server's keys can be protected.
//!
//! To evict, Redis draws a few keys at random and puts the stalest in a small pool. While each draw brings more than one
//! unprotected key on average, the pool seldom runs out of those. Otherwise it must evict protected keys too.

/// The unprotected keys that each draw must bring, to hold a share and to keep every key under a `min`.
const FOR_A_SHARE: f64 = 1.25;
const FOR_A_MIN: f64 = 1.75;
/// Advice leaves room for the protected keys to grow.
const ADVISED: f64 = 2.5;
/// The keys of a draw that may be evicted, with a margin.
const STALEST: f64 = 1.5;

/// A server's `maxmemory-samples`: how many keys it draws for each eviction.
///
/// Managed servers do not let it be read, so a server is taken to have the default of its kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Samples(pub u32);

impl Default for Samples {
    fn default() -> Self {
        Self(5)
    }
}

impl Samples {
    /// No default is lower.
    pub const ELASTICACHE: Self = Self(3);
    pub const MOST: Self = Self(64);

    /// The fraction of all keys that is worth protecting.
    pub fn most_protected(self, keeps_a_min: bool) -> f64 {
        self.leaving(if keeps_a_min { FOR_A_MIN } else { FOR_A_SHARE })
    }

    /// Keys up to this quantile of the idle times are not evicted.
    pub fn safe_quantile(self) -> f64 {
        self.leaving(STALEST)
    }

    /// The setting to advise if this one is too low, where this `fraction` of all keys is under a `min`. It is above
    /// [`Self::MOST`] if none will do.
    pub fn raised_for(self, fraction: f64) -> Option<Self> {
        let needed = (ADVISED / (1.0 - fraction).max(f64::EPSILON)).ceil() as u16;
        (fraction > self.most_protected(true)).then(|| Self(u32::from(needed).next_power_of_two()))
    }

    fn leaving(self, keys_in_a_draw: f64) -> f64 {
        1.0 - keys_in_a_draw / f64::from(self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_more_keys_are_under_a_min_the_more_samples_they_need() {
        let advice = |samples: Samples| [0.4, 0.6, 0.9, 0.95].map(|it| samples.raised_for(it).map(|it| it.0));
        assert_eq!(advice(Samples::default()), [None, None, Some(32), Some(64)]);
        assert_eq!(advice(Samples::ELASTICACHE), [None, Some(8), Some(32), Some(64)]);
        assert!([0.98, 1.0].iter().all(|&it| Samples::default().raised_for(it) > Some(Samples::MOST)));
    }
}
