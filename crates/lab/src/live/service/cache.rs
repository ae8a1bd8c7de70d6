//! The service's view of a cache, whichever server is behind it.

use std::{net::SocketAddr, sync::Arc, time::Duration};

use anyhow::Result;
use redis::{AsyncCommands, AsyncConnectionConfig, aio::MultiplexedConnection};

use super::memcached::Memcached;

/// Generous, because a busy machine should show up as latency and not end the run.
const REDIS_TIMEOUT: Option<Duration> = Some(Duration::from_secs(10));

/// A client. Clones share their connections.
#[derive(Clone)]
pub enum Cache {
    Redis(MultiplexedConnection),
    Memcached(Arc<Memcached>),
}

impl Cache {
    pub async fn redis(address: SocketAddr) -> Result<Self> {
        let client = redis::Client::open(format!("redis://{address}"))?;
        let config =
            AsyncConnectionConfig::new().set_connection_timeout(REDIS_TIMEOUT).set_response_timeout(REDIS_TIMEOUT);
        Ok(Self::Redis(client.get_multiplexed_async_connection_with_config(&config).await?))
    }

    pub async fn memcached(address: SocketAddr) -> Result<Self> {
        Ok(Self::Memcached(Arc::new(Memcached::connect(address).await?)))
    }

    pub(super) async fn get(&self, key: &str) -> Result<Option<Vec<u8>>> {
        match self {
            Self::Redis(redis) => Ok(redis.clone().get(key).await?),
            Self::Memcached(memcached) => memcached.get(key).await,
        }
    }

    pub(super) async fn set(&self, key: &str, value: &[u8], ttl: Option<Duration>) -> Result<()> {
        match (self, ttl.map(|ttl| ttl.as_secs().max(1))) {
            (Self::Redis(redis), None) => Ok(redis.clone().set(key, value).await?),
            (Self::Redis(redis), Some(seconds)) => Ok(redis.clone().set_ex(key, value, seconds).await?),
            (Self::Memcached(memcached), seconds) => memcached.set(key, value, seconds.unwrap_or(0)).await,
        }
    }
}
