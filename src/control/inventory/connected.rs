//! Caches together with their connections, and how many of them are talked to at once.

use super::cache_state::{CacheState, TrackedCache};
use crate::cache::Cache;
use crate::control::concurrency::{CONCURRENCY, in_turns};
use crate::control::discovered::Discovered;

pub struct Connected<'a, C> {
    pub discovered: &'a Discovered,
    pub state: &'a mut CacheState,
    pub connection: &'a mut C,
}

pub fn connected<'a, C>(caches: &'a mut [TrackedCache], connections: &'a mut [C]) -> Vec<Connected<'a, C>> {
    let pair = |(cache, connection): (&'a mut TrackedCache, _)| Connected {
        discovered: &cache.discovered,
        state: &mut cache.state,
        connection,
    };
    caches.iter_mut().zip(connections).map(pair).collect()
}

/// How one budget talks to its caches.
#[derive(Clone, Copy)]
pub struct Batch {
    /// How many caches are talked to at once.
    pub width: usize,
    /// They are few enough to stay connected from the budget's first call in a step to its last.
    stays_connected: bool,
}

impl Batch {
    pub const ONE_CALL_EACH: Self = Self { width: CONCURRENCY, stays_connected: false };

    /// For budgets with up to this many caches.
    pub fn for_budgets_of(caches: usize) -> Self {
        if caches > CONCURRENCY { Self::ONE_CALL_EACH } else { Self { width: caches.max(1), stays_connected: true } }
    }

    /// With `writes`, nobody else is expected to change their limits.
    pub async fn observe<C: Cache>(self, caches: Vec<Connected<'_, C>>, writes: bool) {
        in_turns(self.width, caches.into_iter(), |cache| self.observe_one(cache, writes)).await;
    }

    async fn observe_one<C: Cache>(self, mut cache: Connected<'_, C>, writes: bool) {
        cache.state.observed(cache.connection.observe().await, writes);
        self.after_call(&mut cache);
    }

    pub fn after_call<C: Cache>(self, cache: &mut Connected<C>) {
        if !self.stays_connected {
            cache.connection.rest();
        }
    }
}
