//! What a cache says of itself, in terms that Redis and memcached share.

use std::time::Duration;

use crate::api::{Address, Bytes, Problem};
use crate::model::Counters;

/// A cache at one moment.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Observation {
    /// `None` for a Redis with `maxmemory 0`.
    pub limit: Option<Bytes>,
    pub used: Bytes,
    /// The part of `used` that no eviction frees, such as a replication backlog.
    pub overhead: Bytes,
    /// The part of `used` that its limit does not cover: writes that wait for a replica, or for the disk.
    pub buffers: Bytes,
    /// The least limit that leaves real room above what it cannot evict, as far as that is known.
    pub smallest: Bytes,
    /// What it holds beyond its limit and can be made to give up.
    pub excess: Bytes,
    pub resident: Bytes,
    /// For memcached, whose `resident` leaves out what it has freed: the most that this can be.
    pub most_freed: Bytes,
    /// The most that it has used since it started.
    pub peak: Bytes,
    /// The limit that it started with, if it can tell.
    pub configured: Option<Configured>,
    /// Changes when its settings, with the present limit, may have been saved to its file. Zero until they have.
    pub config_version: u64,
    pub persistence: Persistence,
    pub items: u64,
    pub evictions: u64,
    pub expirations: u64,
    pub hits: u64,
    pub misses: u64,
    /// The part of `hits` that were a sampler's, in this process or another.
    pub sampler_lookups: u64,
    /// Changes when the server restarts.
    pub run_id: String,
    /// In whole seconds.
    pub uptime: Duration,
    pub replication: Replication,
    /// Why it must not be resized.
    pub obstacle: Option<Problem>,
    /// Why it must not shrink, whatever the policy says.
    pub may_be_a_store: Option<Problem>,
    /// It is a Redis under `volatile-*`, as most stores of sessions are.
    pub evicts_only_expiring_keys: bool,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Replication {
    /// What a primary and its replicas have in common, once they have copied it.
    pub id: Option<String>,
    /// The same before the last failover.
    pub earlier_id: Option<String>,
    /// `None` for a primary.
    pub upstream: Option<Upstream>,
    /// Those that are connected to it.
    pub replicas: usize,
}

/// A replica's primary.
#[derive(Clone, Debug, PartialEq)]
pub struct Upstream {
    pub address: Address,
    /// The replica has copied it, and is keeping up.
    pub is_linked: bool,
}

impl Observation {
    pub fn is_replica(&self) -> bool {
        self.replication.upstream.is_some()
    }

    pub fn counters(&self) -> Counters {
        let Self { items, hits, misses, evictions, expirations, .. } = *self;
        Counters { bytes: self.used - self.buffers - self.overhead, keys: items, hits, misses, evictions, expirations }
    }
}

/// The limit that a cache has when it starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Configured {
    Limit(Bytes),
    Unlimited,
}

/// Zero is no limit, as it is to Redis.
impl From<Bytes> for Configured {
    fn from(limit: Bytes) -> Self {
        if limit == Bytes::ZERO { Self::Unlimited } else { Self::Limit(limit.min(Bytes::MAX)) }
    }
}

impl From<Configured> for Bytes {
    fn from(configured: Configured) -> Self {
        if let Configured::Limit(limit) = configured { limit } else { Self::ZERO }
    }
}

/// The file that a Redis would load at a restart.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Persistence {
    pub exists: bool,
    pub is_append_only: bool,
    /// Changes when the file has been written anew.
    pub version: u64,
    pub is_saving: bool,
    /// It is set to write one, or has done so.
    pub saves: bool,
    /// The memory that the last process which wrote one took for itself.
    pub copied: Bytes,
}
