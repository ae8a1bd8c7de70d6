//! The caches under one budget, by backend, as plain values. Planning needs nothing else of them.

use crate::allocate::{Range, SMALLEST_CACHE, Shard};
use crate::api::{Backend, Budget, Bytes};
use crate::model::{Flow, Sample};

#[derive(Debug)]
pub struct Snapshot {
    pub id: String,
    /// As the policy has it.
    pub spec: Budget,
    /// The policy's, or else what the caches were found with.
    pub memory: Bytes,
    /// The same, or less if one container or pod holds all the caches and has no room for that.
    pub room: Bytes,
    /// One for each of the policy's.
    pub backends: Vec<BackendSnapshot>,
}

#[derive(Debug, Default)]
pub struct BackendSnapshot {
    pub min: Option<Bytes>,
    pub max: Option<Bytes>,
    /// Where the budget is what the caches were found with: the part of that for its present caches and reservations.
    pub found: Option<Bytes>,
    /// See [`Policy::returns_to_originals`].
    pub returns_to_originals: bool,
    /// Its keys are in servers that it shares with other backends, so it has a share and no limits.
    pub is_steered: bool,
    pub movable: Vec<ShardSnapshot>,
    pub held: Vec<CacheSnapshot>,
    /// What each reservation keeps that is not in a movable shard.
    pub reserved: Vec<Bytes>,
    /// The part of that which replicas of held primaries will copy, whatever the share.
    pub awaited: Bytes,
}

#[derive(Debug)]
pub struct ShardSnapshot {
    /// The primary comes first.
    pub members: Vec<CacheSnapshot>,
    pub reservations: usize,
    /// A limit is a whole number of these.
    pub page_size: Bytes,
    /// For each member.
    pub bounds: Range,
    /// The most that each may grow to for now. It is under the upper bound while a container has yet to be resized.
    pub max_for_now: Bytes,
}

#[derive(Debug, Default)]
pub struct CacheSnapshot {
    /// Among its budget's caches.
    pub index: usize,
    pub name: String,
    pub is_terminating: bool,
    pub has_problem: bool,
    /// It is never made smaller than this.
    pub least: Bytes,
    /// The limit that it would have without tailcache.
    pub found: Bytes,
    pub is_unlimited: bool,
    /// `None` if it has never been read.
    pub seen: Option<CacheStats>,
    /// Its part of its backend's share in the last step.
    pub last_share: Option<Size>,
}

/// What a cache said when it was last read.
#[derive(Clone, Copy, Debug, Default)]
pub struct CacheStats {
    pub limit: Bytes,
    /// What counts against the budget. A replica counts for no less than its primary.
    pub size: Bytes,
    pub unreleased: Bytes,
    pub is_unreleased_assumed: bool,
    pub footprint: Bytes,
    /// Without its `buffers`.
    pub used: Bytes,
    pub buffers: Bytes,
    pub overhead: Bytes,
    pub smallest: Bytes,
    pub may_be_a_store: bool,
    /// It may be a data store that has never evicted, so it keeps the limit that it was found with.
    pub is_pinned: bool,
    pub replicas: usize,
    pub flow: Option<Flow>,
    pub started_unseen: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Size {
    /// It follows from limits that were read.
    Read(Bytes),
    /// It stands in for a limit that has never been read.
    Guessed(Bytes),
}

impl Size {
    pub fn bytes(self) -> Bytes {
        let (Self::Read(bytes) | Self::Guessed(bytes)) = self;
        bytes
    }

    pub fn guess(self) -> Option<Bytes> {
        if let Self::Guessed(bytes) = self { Some(bytes) } else { None }
    }
}

impl Snapshot {
    pub fn caches(&self) -> impl Iterator<Item = &CacheSnapshot> {
        self.backends.iter().flat_map(BackendSnapshot::caches)
    }
}

impl BackendSnapshot {
    pub fn movable_caches(&self) -> impl Iterator<Item = &CacheSnapshot> {
        self.movable.iter().flat_map(|shard| &shard.members)
    }

    pub fn caches(&self) -> impl Iterator<Item = &CacheSnapshot> {
        self.movable_caches().chain(&self.held)
    }

    pub fn has_caches(&self) -> bool {
        self.caches().next().is_some()
    }

    /// Its caches and its reservations.
    pub fn member_count(&self) -> usize {
        self.movable.iter().map(ShardSnapshot::copies).sum::<usize>() + self.held.len() + self.reserved.len()
    }

    /// Of the caches that have been read, when the step began.
    pub fn limits(&self) -> Bytes {
        self.caches().map(|cache| cache.stats().limit).sum()
    }

    /// The most that its movable shards can have without taking new pages.
    pub fn footprint(&self) -> Bytes {
        self.movable.iter().map(|shard| shard.primary().footprint * shard.copies()).sum()
    }

    /// Whether all its movable shards are to have their original limits, whatever the blame.
    pub fn is_pinned(&self) -> bool {
        self.returns_to_originals || self.movable.iter().all(|shard| shard.primary().is_pinned)
    }

    /// The least and the most that its movable shards can have between them.
    pub fn bounds(&self) -> Range {
        let total = |bound: fn(Range) -> Bytes| self.movable.iter().map(|it| bound(it.bounds) * it.copies()).sum();
        Range::new(total(Range::min), total(Range::max))
    }
}

impl ShardSnapshot {
    pub fn primary(&self) -> CacheStats {
        self.members[0].stats()
    }

    /// How many times its limit counts.
    pub fn copies(&self) -> usize {
        self.members.len() + self.reservations
    }

    /// As the allocator sees it. A replica fills as its primary does, whoever reads from it.
    pub fn for_allocator(&self) -> Shard {
        // A memcached may have taken pages beyond its limit, and they have keys in them.
        let CacheStats { size: limit, used, mut flow, .. } = self.primary();
        for replica in self.members[1..].iter().filter_map(|replica| replica.stats().flow) {
            let flow = flow.get_or_insert_default();
            flow.hits += replica.hits;
            flow.misses += replica.misses;
        }
        Shard {
            sample: Sample { limit, used, flow },
            copies: self.copies(),
            bounds: self.bounds,
            page_size: self.page_size,
        }
    }
}

impl CacheSnapshot {
    pub fn last_guess(&self) -> Option<Bytes> {
        self.last_share?.guess()
    }

    /// All zero if it has never been read.
    pub fn stats(&self) -> CacheStats {
        self.seen.unwrap_or_default()
    }
}

/// For each of a backend's `caches`. A `min` may allow less than is usual, down to what the server needs.
pub fn least_for_a_cache(backend: &Backend, caches: usize) -> Bytes {
    let allowed = backend.min.map_or(SMALLEST_CACHE, |min| min / caches.max(1));
    allowed.clamp(backend.server.engine.smallest_limit(), SMALLEST_CACHE)
}

/// Whether the primary among these has replicas that are not.
pub fn has_stray_replicas(members: &[CacheSnapshot]) -> bool {
    members[0].stats().replicas >= members.len()
}

/// The smallest size moves a little with every write.
pub fn is_at_its_smallest(smallest: Bytes, limit: Bytes) -> bool {
    smallest.scale(1.02) >= limit
}
