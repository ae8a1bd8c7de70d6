//! What a strategy can see of the caches.

use tailcache::internal::Counters;
use tailcache::internal::curve::MissModel;

use super::latency::Latencies;

/// One backend during one tick.
#[derive(Clone, Default)]
pub struct Activity {
    /// What its cache said when the tick began, after any resize, and what it says now.
    pub before: Counters,
    pub now: Counters,
    /// From the samples so far.
    pub model: Option<MissModel>,
    /// What the operator cannot see, but baselines can: misses that 1% more memory would have saved, and the
    /// latencies of about the last minute's misses.
    pub shadow_hits: u64,
    pub miss_latencies: Latencies,
}

impl Activity {
    /// What a query counts for in `miss_latencies`, so that it can fade gradually.
    pub const WEIGHT: u32 = 256;

    pub fn begin_tick(&mut self) {
        (self.before, self.shadow_hits) = (self.now, 0);
        self.miss_latencies.fade();
    }

    pub fn hits(&self) -> u64 {
        self.now.hits - self.before.hits
    }

    pub fn misses(&self) -> u64 {
        self.now.misses - self.before.misses
    }
}
