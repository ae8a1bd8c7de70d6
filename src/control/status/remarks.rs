//! What a backend's message says of things that are no problem, but keep memory where it is.

use std::fmt;

use super::problems::MEMCACHED_CURE;
use crate::allocate::LITTLE_ROOM;
use crate::api::Bytes;
use crate::cache::Upstream;
use crate::control::inventory::TrackedCache;
use crate::control::layout::{BackendLayout, CacheLayout, Figures, Layout, has_stray_replicas, is_at_its_smallest};
use crate::control::plan::BackendPlan;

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
    pub fn of(layout: &BackendLayout, plan: &BackendPlan) -> Option<Self> {
        let trade = plan.trade.as_ref().filter(|_| !layout.is_pinned())?;
        let is_at = |bound: Bytes| trade.decision.share + ROUNDING >= bound;
        if is_at(layout.bounds().max()) {
            let has_strays = layout.movable.iter().any(|place| has_stray_replicas(&place.members));
            Some(if has_strays { Self::StrayReplica } else { Self::Container })
        } else if is_at(trade.claim.bounds.max()) {
            Some(Self::Max)
        } else {
            trade.decision.is_passed_over.then_some(Self::Unused)
        }
    }
}

impl fmt::Display for Cap {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Container => {
                "capped by its container's or pod's memory limit, or else its request, less headroom and the room for any \
                 snapshots; raise that, or set resizePods, to let it grow"
            }
            Self::StrayReplica => {
                "capped, because it has a replica that the policy does not know and that may have no room; select that too"
            }
            Self::Max => "capped at its max; raise max to let it grow",
            Self::Unused => {
                "earns nothing while its unused memory is over 30% of its used memory; it grows again as it fills"
            }
        })
    }
}

/// For a backend whose containers were sized for the memory that it has, before it comes to be capped by them.
pub fn little_room(layout: &BackendLayout, plan: &BackendPlan) -> Option<String> {
    let (share, most) = (plan.trade.as_ref()?.decision.share, layout.bounds().max());
    let is_little = !layout.is_pinned() && share + ROUNDING < most && most < share.scale(1.0 + LITTLE_ROOM);
    is_little.then(|| {
        "Its containers leave it next to no room to grow; raise their memory limit, or set resizePods".to_owned()
    })
}

/// For a backend with a Redis that has never evicted. One with many keys that have no TTL is a problem instead.
pub fn store(layout: &BackendLayout) -> Option<String> {
    let place = layout.movable.iter().find(|place| place.primary().is_pinned)?;
    Some(format!(
        "{} may be a data store, because its maxmemory-policy is volatile-* and it has never evicted, so it keeps its \
         limit; if its keys may be lost, give the backend a min",
        place.members[0].name
    ))
}

/// For a backend that evicts below its original limits, while a cache that cannot shrink is above its own.
pub fn loan(backend: &BackendLayout, budget: &Layout) -> Option<String> {
    let is_short = |cache: &CacheLayout| {
        let Figures { limit, flow, .. } = cache.figures();
        limit + ROUNDING < cache.found && flow.is_some_and(|flow| flow.has_evicted)
    };
    let is_stuck = |cache: &&CacheLayout| {
        let Figures { limit, may_be_a_store, .. } = cache.figures();
        !cache.is_unlimited && limit > cache.found + ROUNDING && (cache.has_problem || may_be_a_store)
    };
    let borrower = backend.caches().any(is_short).then(|| budget.caches().find(is_stuck))??;
    Some(format!(
        "evicts for want of memory that {} has and cannot give back; cure that cache, or restart it",
        borrower.name
    ))
}

/// In this step, or within the projection.
pub fn would_evict(layout: &BackendLayout, plan: &BackendPlan) -> bool {
    let Some(trade) = &plan.trade else { return false };
    let live = || layout.movable.iter().map(|place| place.place().sample.live());
    let in_all: Bytes = live().zip(&layout.movable).map(|(live, place)| live * place.copies()).sum();
    live().zip(&trade.limits).any(|(live, next)| next.limit + ROUNDING < live)
        || trade.decision.projected + ROUNDING < in_all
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
        cache.state.place_name.as_ref()?;
        "it has no link to its primary, and counts for as much while it resynchronizes; if this lasts, read its log and \
         check its masterauth".to_owned()
    } else {
        return None;
    };
    Some(format!("{}: {remark}", cache.discovered.name))
}
