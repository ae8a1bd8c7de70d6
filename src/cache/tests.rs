//! On real servers, what falls between two calls and so cannot be timed from outside the process.

use std::net::SocketAddr;
use std::time::Duration;

use anyhow::Result;
use tailcache_harness::{MIB, Memcached, Redis};
use tokio::time::Instant;

use super::{AnyCache, Cache, Endpoint, Fence, WriteError};
use crate::api::{Bytes, policy_from_yaml};
use crate::control::Discovered;

fn open(engine: &str, address: SocketAddr) -> Result<AnyCache> {
    let backend = format!("{{name: a, addresses: ['{address}'], {engine}: {{}}}}");
    let mut policy =
        policy_from_yaml(&format!("{{strategy: Static, budget: {{memory: 1Gi}}, backends: [{backend}]}}"))?;
    let (address, server) = (Discovered::addressed(&policy).remove(0).address, policy.backends.remove(0).server);
    let endpoint = Endpoint {
        address,
        server,
        host: Default::default(),
        credentials: Default::default(),
        timeout: Duration::from_secs(30),
    };
    Ok(AnyCache::open(endpoint, Fence::default()))
}

/// The first call finds its connection closed, and the others have none.
async fn expect_restart_is_noticed(cache: &mut AnyCache) {
    let deadline = Instant::now() + Duration::from_secs(30);
    let outcomes = [
        cache.shrink(Bytes::mib(48), deadline).await.map(drop),
        cache.shrink(Bytes::mib(48), deadline).await.map(drop),
        cache.set_limit(Some(Bytes::mib(96))).await,
    ];
    for outcome in outcomes {
        let is_noticed = matches!(&outcome, Err(WriteError::Failed(problem)) if problem.message.contains("restarted"));
        assert!(is_noticed, "{outcome:?}");
    }
}

#[tokio::test]
async fn server_that_restarts_after_it_was_read_is_not_written_to_until_it_is_read_again() -> Result<()> {
    let (mut redis, mut memcached) = tokio::try_join!(Redis::start(64), Memcached::start(64))?;
    let mut caches = [open("redis", redis.address())?, open("memcached", memcached.address())?];
    for cache in &mut caches {
        cache.observe().await?;
    }

    tokio::try_join!(redis.restart(), memcached.restart())?;
    for cache in &mut caches {
        expect_restart_is_noticed(cache).await;
    }
    assert_eq!([redis.limit().await?, memcached.limit().await?], [64 * MIB; 2]);

    for cache in &mut caches {
        cache.observe().await?;
        assert_eq!(cache.set_limit(Some(Bytes::mib(96))).await, Ok(()));
    }
    Ok(())
}
