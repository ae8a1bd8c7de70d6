//! What a strategy can see of the caches.

use tailcache::internal::Bytes;

use super::latency::Latencies;

/// One backend during one tick.
#[derive(Clone, Default)]
pub struct Activity {
    pub hits: u64,
    pub misses: u64,
    pub used: Bytes,
    pub items: u64,
    pub is_full: bool,
    pub evicted_before: u64,
    /// What the operator cannot see, but baselines can: misses that 1% more memory would have saved, and the
    /// latencies of about the last minute's misses.
    pub shadow_hits: u64,
    pub miss_latencies: Latencies,
}

impl Activity {
    /// What a query counts for in `miss_latencies`, so that it can fade gradually.
    pub const WEIGHT: u32 = 256;

    pub fn begin_tick(&mut self) {
        (self.hits, self.misses, self.shadow_hits) = (0, 0, 0);
        self.miss_latencies.fade();
    }
}
