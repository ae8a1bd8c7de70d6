//! Limits follow shares at a pace: a cache shrinks only so far in a step, and grows only into what others have freed.

use super::divide::{Part, divide};
use super::rule::Rule;
use crate::api::Bytes;

impl Rule {
    /// The least that one step may leave to a cache of `size` that has `used` in use, `keys` of that for its keys.
    ///
    /// Unused memory goes at once. A step may always evict one page, or a small memcached could never shrink.
    pub fn min_limit(&self, size: Bytes, used: Bytes, keys: Bytes, page_size: Bytes) -> Bytes {
        let evictable = keys.scale(self.max_step).max(size.scale(self.tax));
        (used.min(size) - evictable.round_down(page_size).max(page_size)).round_up(page_size).min(size)
    }
}

/// Caches that are to take one limit, after the shrinks.
pub struct Growth {
    pub sizes: Vec<Bytes>,
    pub limit: Bytes,
    pub page_size: Bytes,
}

/// The limit that each can have when they have only `room` between them.
pub fn grants(room: Bytes, growths: &[Growth]) -> Vec<Bytes> {
    let spare = room - growths.iter().flat_map(|growth| &growth.sizes).copied().sum();
    let needs = growths.iter().flat_map(|growth| growth.sizes.iter().map(|size| Part::of(growth.limit - *size)));
    let mut granted = divide(spare, needs).into_iter();
    let limit = |growth: &Growth| {
        let reached = growth.sizes.iter().zip(&mut granted).map(|(size, grant)| *size + grant);
        reached.fold(growth.limit, Bytes::min).round_down(growth.page_size)
    };
    growths.iter().map(limit).collect()
}
