//! What one budget may take of a step: connections and time.

use std::sync::OnceLock;
use std::time::Duration;

use tokio::time::Instant;

use super::cache_state::Managed;
use crate::cache::Cache;
use crate::control::concurrency::{CONCURRENCY, in_turns};

#[derive(Clone, Copy)]
pub struct Turn {
    /// How many caches are talked to at once.
    pub width: usize,
    /// They are few enough to stay connected from the first call of the turn to the last.
    stays_connected: bool,
}

impl Turn {
    pub const ONE_CALL_EACH: Self = Self { width: CONCURRENCY, stays_connected: false };

    /// For budgets with up to this many caches.
    pub fn for_budgets_of(caches: usize) -> Self {
        if caches > CONCURRENCY { Self::ONE_CALL_EACH } else { Self { width: caches.max(1), stays_connected: true } }
    }

    /// With `writes`, nobody else is expected to change their limits.
    pub async fn observe<'a, C: Cache + 'a>(self, caches: impl Iterator<Item = &'a mut Managed<C>>, writes: bool) {
        let caches: Vec<_> = caches.collect();
        in_turns(self.width, caches.into_iter(), |cache| self.observe_one(cache, writes)).await;
    }

    async fn observe_one<C: Cache>(self, cache: &mut Managed<C>, writes: bool) {
        cache.state.observed(cache.connection.observe().await, writes);
        self.after_call(cache);
    }

    pub fn after_call<C: Cache>(self, cache: &mut Managed<C>) {
        if !self.stays_connected {
            cache.connection.rest();
        }
    }
}

/// The time that all of a step's shrinks share. It runs from the first, so that slow reads take none of it.
pub struct Deadline {
    time: Duration,
    end: OnceLock<Instant>,
}

impl Deadline {
    pub fn new(interval: Duration) -> Self {
        Self { time: (interval / 2).min(Duration::from_secs(30)), end: OnceLock::new() }
    }

    /// When a shrink that begins now must end, unless it is too late to begin. One that is just in time may run over.
    pub fn for_next_shrink(&self) -> Option<Instant> {
        let now = Instant::now();
        let end = *self.end.get_or_init(|| now + self.time);
        (now <= end).then(|| end.max(now + self.time / 4))
    }
}
