//! The bounds that the memory limits of containers and pods set on the caches of one budget.
//!
//! A limit around all the caches caps the budget, inside which memory moves freely. One around only some of them is divided
//! among those. Headroom stops a cache from growing, but a cache that was found beyond it is not cut for that.

use std::collections::HashMap;

use super::cache_state::TrackedCache;
use crate::api::Bytes;
use crate::control::discovered::MemoryLimit;
use crate::control::handover::Original;

/// While a Redis saves a snapshot, each page that is written to is copied. Until one has shown more, this part of its
/// room is kept for that. With the default headroom, every page can then be copied.
const FOR_SNAPSHOTS: f64 = 1.0 / 3.0;
/// Less than this is within any headroom, as when an idle primary forks for a replica.
const FEW_COPIES: Bytes = Bytes::mib(16);

pub struct Containers<'a> {
    tenants: HashMap<&'a MemoryLimit, Tenants>,
    caches: usize,
    headroom: f64,
}

/// The caches inside one limit.
#[derive(Default)]
struct Tenants {
    count: usize,
    /// See [`found_with`].
    found: Bytes,
    saves: bool,
    copied: Bytes,
}

/// The most that a cache may have.
#[derive(Clone, Copy)]
pub struct Ceiling {
    pub in_the_end: Bytes,
    /// It is less while a container has yet to be resized.
    pub for_now: Bytes,
}

impl<'a> Containers<'a> {
    pub fn new(caches: &'a [TrackedCache], headroom: f64) -> Self {
        let mut all = HashMap::<_, Tenants>::with_capacity(caches.len());
        for cache in caches {
            let files = cache.state.observation().map(|seen| seen.persistence).unwrap_or_default();
            for container in &cache.discovered.memory_limits {
                let tenants = all.entry(container).or_default();
                tenants.count += 1;
                tenants.found += found_with(cache, container);
                tenants.saves |= files.saves;
                tenants.copied += files.copied.round_down(FEW_COPIES);
            }
        }
        Self { tenants: all, caches: caches.len(), headroom }
    }

    pub fn room_for_all(&self) -> Bytes {
        let around_all = self.tenants.keys().filter(|container| self.is_around_all(container));
        around_all.map(|container| self.room(container)).fold(Bytes::MAX, Bytes::min)
    }

    /// For caches that take one limit, which is now `limit`.
    pub fn ceiling(&self, caches: impl Iterator<Item = &'a TrackedCache>, limit: Bytes) -> Ceiling {
        let mut ceiling = Ceiling { in_the_end: Bytes::MAX, for_now: Bytes::MAX };
        for cache in caches {
            for container in cache.discovered.memory_limits.iter().filter(|it| !self.is_around_all(it)) {
                let Tenants { count, found, .. } = self.tenants[container];
                let [own, all] = match self.fits(container) {
                    true => [found_with(cache, container), found],
                    false => [Bytes::ZERO; 2],
                };
                let part = own + (self.room(container) - all) / count;
                // The least headroom stops a growth, but evicts nothing from a cache that has its limit already.
                let part = part.min((container.bytes - container.least_headroom).max(limit).max(own));
                ceiling.for_now = ceiling.for_now.min(part);
                if !container.is_resizable {
                    ceiling.in_the_end = ceiling.in_the_end.min(part);
                }
            }
        }
        ceiling
    }

    fn is_around_all(&self, container: &MemoryLimit) -> bool {
        self.caches > 1 && self.tenants[container].count == self.caches
    }

    /// Whether the limits that its caches were found with can be reached without their being killed.
    fn fits(&self, container: &MemoryLimit) -> bool {
        container.is_request || self.tenants[container].found < container.bytes
    }

    /// For all its caches.
    fn room(&self, container: &MemoryLimit) -> Bytes {
        let (Tenants { found, saves, copied, .. }, usable) =
            (&self.tenants[container], container.bytes.scale(1.0 - self.headroom));
        if !self.fits(container) {
            return usable;
        }
        let for_snapshots = match saves {
            // It is resized to hold them.
            _ if container.is_resizable => Bytes::ZERO,
            true => usable.scale(FOR_SNAPSHOTS).max(*copied),
            false => *copied,
        };
        (usable - for_snapshots).max(*found)
    }
}

/// The limit that a cache was found with, less as much as its container has been lowered since.
fn found_with(TrackedCache { discovered, state, .. }: &TrackedCache, container: &MemoryLimit) -> Bytes {
    match state.original {
        Some(Original { limit: Some(limit), container: Some(first) }) if !container.is_request => {
            limit - (first - discovered.container().unwrap_or_default())
        }
        Some(Original { limit: Some(limit), .. }) if container.is_request => limit,
        _ => state.first_limit.unwrap_or_default(),
    }
}
