//! Copying what is known of shared servers into plain values. A backend's keys in one server stand for a shard.

use super::servers::{Keys, SharedRedis, SharedServers};
use crate::allocate::{Allocator, Range};
use crate::api::{Budget, Bytes, Policy, Scope};
use crate::control::plan::{BackendPast, Past, Start};
use crate::control::snapshot::{BackendSnapshot, CacheSnapshot, CacheStats, ShardSnapshot, Size, Snapshot};

/// Whatever the floor: a share of nothing could not be told from its cost.
const LEAST_SHARE: f64 = 1e-5;

/// How the servers' memory is divided when a step begins. All figures are fractions of their capacity.
pub struct Division {
    /// What the backends have between them.
    pub total: f64,
    pub backends: Vec<BackendShare>,
}

#[derive(Clone, Copy)]
pub struct BackendShare {
    pub now: f64,
    /// What it had before tailcache.
    pub found: f64,
    /// Its share under `Static`, against the others'.
    pub weight: f64,
    /// The most that it can be given in this step.
    pub most: f64,
}

pub fn of(policy: &Policy, servers: &SharedServers, division: &Division, allocator: Allocator) -> (Snapshot, Past) {
    let capacity = servers.capacity();
    // Rounded up, so that minimums which were added up as fractions still fit.
    let memory = (capacity.scale(division.total) + Bytes(1)).min(capacity);
    let backend = |index: usize| {
        let (steerable, held): (Vec<_>, Vec<_>) = servers.of(index).partition(|server| server.is_steerable());
        let bounds =
            Range::new(capacity.scale(LEAST_SHARE), capacity.scale(division.backends[index].most) / steerable.len());
        BackendSnapshot {
            min: policy.backends[index].min,
            max: policy.backends[index].max,
            movable: steerable.iter().map(|server| shard(server.keys(index).unwrap_or_default(), bounds)).collect(),
            held: held.into_iter().map(with_no_share).collect(),
            is_steered: true,
            ..BackendSnapshot::default()
        }
    };
    let past = |share: &BackendShare| BackendPast {
        start: Start::Share(capacity.scale(share.now)),
        weight: Bytes::mib(1 << 20).scale(share.weight).0.max(1),
        initial: Some(capacity.scale(share.found)),
        model: None,
        is_curve_awaited: false,
    };
    let spec = Budget { memory: Some(memory), min: None, per: Scope::Policy, headroom: 0.0, slack: 0.0 };
    let backends = (0..policy.backends.len()).map(backend).collect();
    (
        Snapshot { id: String::new(), spec, memory, room: memory, backends },
        Past { memory, is_behind: false, allocator, backends: division.backends.iter().map(past).collect() },
    )
}

fn shard(Keys { used, flow, .. }: Keys, bounds: Range) -> ShardSnapshot {
    let seen = CacheStats { limit: used, size: used, used, flow, ..CacheStats::default() };
    let members = vec![CacheSnapshot { seen: Some(seen), ..CacheSnapshot::default() }];
    ShardSnapshot { members, reservations: 0, page_size: Bytes(1), bounds, max_for_now: bounds.max() }
}

/// The memory of a server that cannot be steered is no part of the capacity.
fn with_no_share(server: &SharedRedis) -> CacheSnapshot {
    let last_share = Some(Size::Read(Bytes::ZERO));
    CacheSnapshot { name: server.discovered.name.clone(), last_share, ..CacheSnapshot::default() }
}
