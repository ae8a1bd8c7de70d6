//! Copying what is known of one budget's caches into plain values.

use super::cache_state::{CacheState, TrackedCache, budget_of};
use super::containers::{Ceiling, Containers};
use super::shards::{Eligibility, Shards};
use crate::allocate::Range;
use crate::api::{Budget, Bytes, Policy};
use crate::control::snapshot::{
    BackendSnapshot, CacheSnapshot, CacheStats, ShardSnapshot, Snapshot, has_stray_replicas, least_for_a_cache,
};

impl Snapshot {
    pub fn new(policy: &Policy, spec: Budget, caches: &[TrackedCache], shards: &Shards) -> Self {
        let returns_to_originals = policy.returns_to_originals();
        let backends = policy.backends.iter().map(|backend| BackendSnapshot {
            min: backend.min,
            max: backend.max,
            returns_to_originals,
            ..BackendSnapshot::default()
        });
        let mut backends: Vec<BackendSnapshot> = backends.collect();
        let containers = Containers::new(caches, spec.headroom);
        let is_as_found = !policy.sets_the_budget();
        let mut found = vec![Bytes::ZERO; backends.len()];

        let mut counts = vec![0; backends.len()];
        for shard in &shards.taken {
            counts[caches[shard.members[0]].discovered.backend] += shard.members.len() + shard.reservations;
        }
        shards.reserved.iter().for_each(|reservation| counts[reservation.backend] += 1);

        for shard in &shards.taken {
            let primary = &caches[shard.members[0]];
            let backend = primary.discovered.backend;
            let mut least = least_for_a_cache(&policy.backends[backend], counts[backend]);
            if is_as_found {
                least = least.min(primary.state.original_limit());
            }
            let members = shard.members.iter().zip(&shard.eligibility);
            let members = members.map(|(&at, own)| CacheSnapshot::new(at, &caches[at], own, primary, least));
            found[backend] += primary.state.original_limit() * shard.reservations;
            if shard.eligibility[0] == Eligibility::Movable {
                let members: Vec<_> = members.collect();
                let ceiling = containers.ceiling(shard.members.iter().map(|&at| &caches[at]), members[0].stats().limit);
                backends[backend].movable.push(ShardSnapshot::new(
                    policy,
                    backend,
                    members,
                    shard.reservations,
                    ceiling,
                ));
            } else {
                members.for_each(|member| backends[caches[member.index].discovered.backend].held.push(member));
                backends[backend].reserved.extend(vec![primary.state.size(); shard.reservations]);
                backends[backend].awaited += primary.state.size() * shard.reservations;
            }
        }
        for reservation in &shards.reserved {
            backends[reservation.backend].reserved.push(reservation.share);
            found[reservation.backend] += reservation.original_limit;
        }

        let mut memory = spec.memory.unwrap_or(Bytes::MAX);
        if is_as_found {
            // What a cache with no limit takes by itself is not taken from the others.
            let mut unlimited = Bytes::ZERO;
            for (backend, found) in backends.iter_mut().zip(&mut found) {
                *found += backend.caches().filter(|cache| !cache.is_unlimited).map(|cache| cache.found).sum();
                let taken = backend.caches().filter(|cache| cache.is_unlimited).map(|cache| cache.stats().size).sum();
                (backend.found, unlimited) = (Some(*found + taken), unlimited + taken);
            }
            memory = memory.min(found.into_iter().sum()) + unlimited;
        }
        Self { id: budget_of(caches).to_owned(), spec, memory, room: containers.room_for_all().min(memory), backends }
    }
}

impl ShardSnapshot {
    fn new(
        policy: &Policy,
        backend: usize,
        members: Vec<CacheSnapshot>,
        reservations: usize,
        ceiling: Ceiling,
    ) -> Self {
        let CacheSnapshot { least, found, .. } = members[0];
        let CacheStats { limit, overhead, smallest, is_pinned, .. } = members[0].stats();
        // A shrink takes from the keys alone. Beside a large backlog or client buffers it would take them all.
        let smallest = (overhead * 2).min(limit).min(ceiling.in_the_end).max(smallest.min(limit));
        let most =
            if is_pinned || policy.returns_to_originals() { ceiling.in_the_end.min(found) } else { ceiling.in_the_end };
        // A replica copies all that its primary holds, and nothing is known of the room that a stray one has.
        let most = if has_stray_replicas(&members) { most.min(found.max(limit)) } else { most };
        let bounds = Range::new(if is_pinned { limit } else { smallest.max(least) }, most);
        // A cache that is too large for a container which is about to grow waits for that, and evicts nothing.
        let max_for_now = ceiling.for_now.max(limit).max(bounds.min());
        Self {
            members,
            reservations,
            page_size: policy.backends[backend].server.engine.page_size(),
            bounds,
            max_for_now,
        }
    }
}

impl CacheSnapshot {
    fn new(
        index: usize,
        cache: &TrackedCache,
        eligibility: &Eligibility,
        primary: &TrackedCache,
        least: Bytes,
    ) -> Self {
        let is_unlimited = primary.state.observation().is_some_and(|seen| seen.limit.is_none());
        let found = primary.state.original_limit();
        let mut seen = CacheStats::of(&cache.state);
        if let Some(seen) = &mut seen {
            seen.size = seen.size.max(primary.state.size_or_guess());
            // A replica ignores its limit. With no primary to go by, what it holds is all that tells.
            if primary.state.observation().is_some_and(|first| first.is_replica()) {
                seen.size = seen.size.max(seen.used);
            }
        }
        Self {
            index,
            name: cache.discovered.name.clone(),
            is_terminating: cache.discovered.is_terminating,
            has_problem: matches!(eligibility, Eligibility::Held(_)),
            least,
            found,
            is_unlimited,
            seen,
            last_share: cache.state.share,
        }
    }
}

impl CacheStats {
    fn of(state: &CacheState) -> Option<Self> {
        let seen = state.last_seen.as_ref()?;
        let observation = &seen.observation;
        let (may_be_a_store, is_pinned) = (observation.may_be_a_store.is_some(), state.is_pinned(observation));
        Some(Self {
            limit: seen.limit(),
            size: seen.size(),
            unreleased: seen.unreleased(),
            is_unreleased_assumed: seen.assumed_resident().is_some(),
            footprint: seen.footprint(),
            used: observation.used - observation.buffers,
            buffers: observation.buffers,
            overhead: observation.overhead,
            smallest: if may_be_a_store || is_pinned { seen.limit() } else { observation.smallest },
            may_be_a_store,
            is_pinned,
            replicas: observation.replication.replicas,
            flow: seen.meter.flow(),
            started_unseen: seen.started_unseen,
        })
    }
}
