//! What a backend's message says of things that are no problem, but keep memory where it is.

use std::fmt;

use super::problems::MEMCACHED_CURE;
use crate::allocate::LITTLE_ROOM;
use crate::api::Bytes;
use crate::cache::Upstream;
use crate::control::inventory::TrackedCache;
use crate::control::plan::BackendPlan;
use crate::control::snapshot::{
    BackendSnapshot, CacheSnapshot, CacheStats, Snapshot, has_stray_replicas, is_at_its_smallest,
};

/// Rounding leaves a share a few bytes short of its bound.
const ROUNDING: Bytes = Bytes::kib(1);

/// What keeps a backend from growing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Cap {
    StrayReplica,
    Container,
    Max,
    Unused,
}

impl Cap {
    pub fn of(snapshot: &BackendSnapshot, plan: &BackendPlan) -> Option<Self> {
        let allocation = plan.allocation.as_ref().filter(|_| !snapshot.is_pinned())?;
        let is_at = |bound: Bytes| allocation.decision.share + ROUNDING >= bound;
        if is_at(snapshot.bounds().max()) {
            let has_strays = snapshot.movable.iter().any(|shard| has_stray_replicas(&shard.members));
            Some(if has_strays { Self::StrayReplica } else { Self::Container })
        } else if is_at(allocation.input.bounds.max()) {
            Some(Self::Max)
        } else {
            allocation.decision.is_passed_over.then_some(Self::Unused)
        }
    }
}

impl fmt::Display for Cap {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Container => {
                "capped by its container's or pod's memory, part of which is kept free as headroom and for snapshots; \
                 to let it grow, raise the memory limit or request, or set resizePods"
            }
            Self::StrayReplica => {
                "capped, because it has a replica that the policy does not select, which may have no room to grow; \
                 select that too"
            }
            Self::Max => "capped at its max; raise max to let it grow",
            Self::Unused => {
                "does not grow while its unused memory is over 30% of its used memory; it grows again as it fills"
            }
        })
    }
}

/// For a backend whose containers were sized for the memory that it has, before it comes to be capped by them.
pub fn little_room(snapshot: &BackendSnapshot, plan: &BackendPlan) -> Option<String> {
    let (share, most) = (plan.allocation.as_ref()?.decision.share, snapshot.bounds().max());
    let is_little = !snapshot.is_pinned() && share + ROUNDING < most && most < share.scale(1.0 + LITTLE_ROOM);
    is_little.then(|| {
        "Its containers leave it almost no room to grow; raise their memory limit, or set resizePods".to_owned()
    })
}

/// For a backend with a Redis that has never evicted. One with many keys that have no TTL is a problem instead.
pub fn store(snapshot: &BackendSnapshot) -> Option<String> {
    let shard = snapshot.movable.iter().find(|shard| shard.primary().is_pinned)?;
    Some(format!(
        "{} may be a data store, because its maxmemory-policy is volatile-* and it has never evicted, so it keeps its \
         limit; if its keys may be lost, give the backend a min",
        shard.members[0].name
    ))
}

/// For a backend that evicts below its original limits, while a cache that cannot shrink is above its own.
pub fn loan(backend: &BackendSnapshot, budget: &Snapshot) -> Option<String> {
    let is_short = |cache: &CacheSnapshot| {
        let CacheStats { limit, flow, .. } = cache.stats();
        limit + ROUNDING < cache.found && flow.is_some_and(|flow| flow.has_evicted)
    };
    let is_stuck = |cache: &&CacheSnapshot| {
        let CacheStats { limit, may_be_a_store, .. } = cache.stats();
        !cache.is_unlimited && limit > cache.found + ROUNDING && (cache.has_problem || may_be_a_store)
    };
    let borrower = backend.caches().any(is_short).then(|| budget.caches().find(is_stuck))??;
    Some(format!(
        "is evicting, because {} cannot give back the memory that it borrowed; fix that cache, or restart it",
        borrower.name
    ))
}

/// In this step, or within the projection.
pub fn would_evict(snapshot: &BackendSnapshot, plan: &BackendPlan) -> bool {
    let Some(allocation) = &plan.allocation else { return false };
    let live = || snapshot.movable.iter().map(|shard| shard.for_allocator().sample.live());
    let in_all: Bytes = live().zip(&snapshot.movable).map(|(live, shard)| live * shard.copies()).sum();
    live().zip(&allocation.limits).any(|(live, next)| next.limit + ROUNDING < live)
        || allocation.decision.projected + ROUNDING < in_all
}

pub fn about(cache: &TrackedCache) -> Option<String> {
    let seen = cache.state.last_seen.as_ref()?;
    let remark = if let Some(peak) = seen.assumed_resident().filter(|peak| *peak > seen.size()) {
        format!("memcached keeps what it frees, so the {peak} that it once held count as resident; {MEMCACHED_CURE}")
    } else if is_at_its_smallest(seen.observation.smallest, seen.limit()) {
        "it can shrink no further, because a Redis needs room beside its keys with no TTL, and a memcached twice its \
         largest item; to free more, keep those keys on another server, or lower -I"
            .to_owned()
    } else if matches!(seen.observation.replication.upstream, Some(Upstream { is_linked: false, .. })) {
        cache.state.shard_name.as_ref()?;
        "it has no link to its primary, and keeps its part of the budget while it resynchronizes; if this lasts, read \
         its log and check its masterauth"
            .to_owned()
    } else {
        return None;
    };
    Some(format!("{}: {remark}", cache.discovered.name))
}
