//! A cache that can be resized.

use tokio::time::Instant;

use super::endpoint::Endpoint;
use super::fence::{Fence, WriteError};
use super::memcached::Memcached;
use super::observation::Observation;
use super::redis::Redis;
use crate::api::{Bytes, Engine, Problem};

/// Every call gives up after the endpoint's timeout, and a write that fails may or may not have happened.
pub trait Cache: Send + Sized {
    /// Connects on first use.
    fn open(endpoint: Endpoint, fence: Fence) -> Self;

    /// Begins a step. Until the next one, every call fails if the server has restarted.
    fn observe(&mut self) -> impl Future<Output = Result<Observation, Problem>> + Send;

    /// Hangs up, unless there is a [slot](super::slots) to keep the connection in.
    fn rest(&mut self);

    /// Sets the limit and waits for nothing. It is for limits that evict nothing.
    fn set_limit(&mut self, limit: Option<Bytes>) -> impl Future<Output = Result<(), WriteError>> + Send;

    /// Evicts down to `size` at a pace that clients do not notice, or as far as it gets by `deadline`.
    /// Never raises the limit. Returns what the cache confirms afterwards.
    fn shrink(
        &mut self,
        size: Bytes,
        deadline: Instant,
    ) -> impl Future<Output = Result<Observation, WriteError>> + Send;
}

/// A real server of either kind.
pub enum AnyCache {
    Redis(Redis),
    Memcached(Memcached),
}

impl Cache for AnyCache {
    fn open(endpoint: Endpoint, fence: Fence) -> Self {
        match endpoint.server.engine {
            Engine::Redis => Self::Redis(Redis::open(endpoint, fence)),
            Engine::Memcached => Self::Memcached(Memcached::open(endpoint, fence)),
        }
    }

    async fn observe(&mut self) -> Result<Observation, Problem> {
        match self {
            Self::Redis(redis) => redis.observe().await,
            Self::Memcached(memcached) => memcached.observe().await,
        }
    }

    fn rest(&mut self) {
        match self {
            Self::Redis(redis) => redis.rest(),
            Self::Memcached(memcached) => memcached.rest(),
        }
    }

    async fn set_limit(&mut self, limit: Option<Bytes>) -> Result<(), WriteError> {
        match self {
            Self::Redis(redis) => redis.set_limit(limit).await,
            Self::Memcached(memcached) => memcached.set_limit(limit).await,
        }
    }

    async fn shrink(&mut self, size: Bytes, deadline: Instant) -> Result<Observation, WriteError> {
        match self {
            Self::Redis(redis) => redis.shrink(size, deadline).await,
            Self::Memcached(memcached) => memcached.shrink(size, deadline).await,
        }
    }
}
