//! How far a Redis under a `volatile-*` policy can shrink, when some of its keys have no TTL and cannot be evicted.
//!
//! One such key may be a queue that takes most of the memory, and no command tells that without naming it. But the
//! first keys that a shrink evicts show what an evictable key takes, and so what all the rest does. No key is evicted only
//! to find that out.

use super::info::{Info, SMALLEST_KEY};
use crate::api::Bytes;

/// A shrink must have freed this much for its keys to stand for the others,
const ENOUGH: Bytes = Bytes::mib(1);
/// or else have evicted one in this many.
const SAMPLE: u64 = 50;
/// A shrink leaves this many evictable keys for each other one. With 19, the cache would be taken for a data store.
const KEYS_BESIDE_EACH: u64 = 22;

/// What an evictable key takes, on average.
#[derive(Clone, Copy, Debug)]
pub struct KeySize(Bytes);

impl KeySize {
    /// What is safe to assume.
    pub const LEAST: Self = Self(SMALLEST_KEY);

    /// From a look before a shrink and one since, once it has gone far enough to tell.
    pub fn between(before: &Info, now: &Info) -> Option<Self> {
        let freed = before.observation.counters().bytes - now.observation.counters().bytes;
        let evicted = before.evictable_keys.saturating_sub(now.evictable_keys);
        let is_enough = freed >= ENOUGH || evicted >= before.evictable_keys / SAMPLE || !has_keys_to_spare(now);
        (evicted > 0 && is_enough).then(|| Self(freed / evicted as usize))
    }

    /// The least limit that leaves as much room for evictable keys as all else takes.
    pub fn smallest(self, info: &Info) -> Bytes {
        if info.permanent_keys == 0 {
            return Bytes::ZERO;
        }
        let permanent = info.counted - self.0 * info.evictable_keys as usize;
        permanent + permanent.max(self.0 * info.permanent_keys.saturating_mul(KEYS_BESIDE_EACH) as usize)
    }
}

pub fn has_keys_to_spare(info: &Info) -> bool {
    info.evictable_keys > info.permanent_keys.saturating_mul(KEYS_BESIDE_EACH)
}

/// The most that a limit can be lowered at once with no risk that too few keys are left to evict.
pub fn safe_slice(info: &Info) -> Bytes {
    if info.permanent_keys == 0 { Bytes::MAX } else { SMALLEST_KEY * info.evictable_keys as usize / 2 }
}

/// The most that a limit can be lowered at once with no risk of evicting much more than a measurement needs.
pub fn measuring_slice(info: &Info) -> Bytes {
    SMALLEST_KEY * info.evictable_keys.div_ceil(SAMPLE) as usize
}
