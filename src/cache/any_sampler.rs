//! A sampler for a server of either kind.

use super::endpoint::Endpoint;
use super::memcached::sampler::MemcachedSampler;
use super::redis::sampler::RedisSampler;
use super::sampler::{Failure, Listing, LookRequest, Sampler, Snapshot};
use crate::api::{Engine, Problem};
use crate::model::groups::Naming;

/// So many more connections show whether an address is one server's.
const TRIES: usize = 7;

pub enum AnySampler {
    Redis(RedisSampler),
    Memcached(MemcachedSampler),
}

/// A Service or a load balancer hands each connection to any of its servers. A pod is one server.
pub async fn is_several_servers(endpoint: &Endpoint, first: &Snapshot) -> bool {
    if endpoint.host.witness.is_some() || endpoint.host.tunnel.is_some() {
        return false;
    }
    let mut connections = first.connections;
    for _ in 0..TRIES {
        let Ok(other) = AnySampler::new(endpoint, None).snapshot().await else { return false };
        // Two memcacheds that were started together in containers have the same id, but not the same count.
        if other.run_id != first.run_id || connections.is_some() && other.connections <= connections {
            return true;
        }
        connections = other.connections;
    }
    false
}

impl AnySampler {
    pub fn new(endpoint: &Endpoint, naming: Option<Naming>) -> Self {
        match endpoint.server.engine {
            Engine::Redis => Self::Redis(RedisSampler::new(endpoint.clone(), naming)),
            Engine::Memcached => Self::Memcached(MemcachedSampler::new(endpoint.clone(), naming)),
        }
    }

    /// Those that the server counts as its clients'.
    pub fn own_lookups(&self) -> u64 {
        match self {
            Self::Redis(redis) => redis.own_lookups(),
            Self::Memcached(_) => 0,
        }
    }
}

impl Sampler for AnySampler {
    async fn snapshot(&mut self) -> Result<Snapshot, Problem> {
        match self {
            Self::Redis(redis) => redis.snapshot().await,
            Self::Memcached(memcached) => memcached.snapshot().await,
        }
    }

    async fn choose(&mut self, fraction: f64) -> Result<f64, Failure> {
        match self {
            Self::Redis(redis) => redis.choose(fraction).await,
            Self::Memcached(memcached) => memcached.choose(fraction).await,
        }
    }

    async fn look(&mut self, request: LookRequest<'_>) -> Result<Listing, Failure> {
        match self {
            Self::Redis(redis) => redis.look(request).await,
            Self::Memcached(memcached) => memcached.look(request).await,
        }
    }
}
