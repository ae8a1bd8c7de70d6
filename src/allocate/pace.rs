//! How far one cache may move in one step.

use crate::api::Bytes;

/// The most that a step may evict, as fractions.
#[derive(Clone, Copy, Debug)]
pub struct Pace {
    pub max_step: f64,
    pub tax: f64,
}

impl Pace {
    /// The least that one step may leave to a cache of `size` that has `used` in use, `keys` of that for its keys.
    ///
    /// Unused memory goes at once. A step may always evict one `granule`, or a small memcached could never shrink.
    pub fn lowest(self, size: Bytes, used: Bytes, keys: Bytes, granule: Bytes) -> Bytes {
        let evictable = keys.scale(self.max_step).max(size.scale(self.tax));
        (used.min(size) - evictable.round_down(granule).max(granule)).round_up(granule)
    }
}
