//! Setting caches up, and checking their limits on the servers themselves.

use std::net::SocketAddr;

use anyhow::{Result, ensure};
use serde_json::Value;
use tailcache_harness::{MIB, Memcached, Redis, eventually};

use super::{DEADLINE, Policy, Status};

/// Large enough that filling and evicting take milliseconds.
pub const VALUE_SIZE: usize = 16_000;
const TOLERANCE_MIB: f64 = 0.01;

/// Either kind of cache.
#[derive(Clone, Copy)]
pub enum Cache<'a> {
    Redis(&'a Redis),
    Memcached(&'a Memcached),
}

impl<'a> From<&'a Redis> for Cache<'a> {
    fn from(redis: &'a Redis) -> Self {
        Self::Redis(redis)
    }
}

impl<'a> From<&'a Memcached> for Cache<'a> {
    fn from(memcached: &'a Memcached) -> Self {
        Self::Memcached(memcached)
    }
}

impl Cache<'_> {
    pub fn address(self) -> SocketAddr {
        match self {
            Self::Redis(redis) => redis.address(),
            Self::Memcached(memcached) => memcached.address(),
        }
    }

    /// Its limit, in MiB.
    pub async fn mib(self) -> Result<f64> {
        let bytes = match self {
            Self::Redis(redis) => redis.limit().await?,
            Self::Memcached(memcached) => memcached.limit().await?,
        };
        Ok(bytes as f64 / MIB as f64)
    }
}

pub async fn full_redis(limit_mib: u64) -> Result<Redis> {
    let redis = Redis::start(limit_mib).await?;
    redis.fill(VALUE_SIZE).await?;
    Ok(redis)
}

pub async fn full_memcached(limit_mib: u64) -> Result<Memcached> {
    let memcached = Memcached::start(limit_mib).await?;
    memcached.fill(VALUE_SIZE).await?;
    Ok(memcached)
}

pub async fn redis_using(used_mib: u64, limit_mib: u64) -> Result<Redis> {
    let redis = full_redis(used_mib).await?;
    redis.command::<()>(&["CONFIG", "SET", "maxmemory", &(limit_mib * MIB).to_string()]).await?;
    redis.command::<()>(&["CONFIG", "RESETSTAT"]).await?;
    Ok(redis)
}

pub async fn expect_no_evictions(caches: &[&Redis]) -> Result<()> {
    for (index, redis) in caches.iter().enumerate() {
        let evicted = redis.stat("evicted_keys").await?;
        ensure!(evicted == 0, "cache {index} evicted {evicted} keys");
    }
    Ok(())
}

/// Fails unless the caches have these limits, in MiB, now.
pub async fn expect_limits<'a>(caches: &[impl Into<Cache<'a>> + Copy], expected: &[f64]) -> Result<()> {
    assert_eq!(caches.len(), expected.len());
    let mut limits = Vec::new();
    for &cache in caches {
        limits.push(cache.into().mib().await?);
    }
    let matches = limits.iter().zip(expected).all(|(limit, expected)| (limit - expected).abs() <= TOLERANCE_MIB);
    ensure!(matches, "the limits are {limits:.3?} MiB, not {expected:?}");
    Ok(())
}

/// Waits until the caches have these limits, in MiB.
pub async fn settles_at<'a>(caches: &[impl Into<Cache<'a>> + Copy], expected: &[f64]) -> Result<()> {
    eventually("the limits to settle", DEADLINE, || expect_limits(caches, expected)).await
}

/// How many times anyone has called `CONFIG SET`, which catches a write that was later undone.
pub async fn limit_writes(redis: &Redis) -> Result<u64> {
    let stats: String = redis.command(&["INFO", "commandstats"]).await?;
    let calls = stats.lines().find_map(|line| line.strip_prefix("cmdstat_config|set:calls=")?.split(',').next());
    Ok(calls.map_or(Ok(0), str::parse)?)
}

/// A policy that takes its backends, equally weighted, straight to the budget, and needs no Prometheus.
pub fn even_split(budget: &str, backends: impl IntoIterator<Item = Value>) -> Policy {
    let policy = Policy::bare(budget).set("strategy", "Static").set("maxStepPercent", 100);
    backends.into_iter().fold(policy, |policy, mut backend| {
        backend["weight"] = 1.into();
        policy.backend(backend)
    })
}

/// Fails unless a cache is held for this reason, with these words in the message.
pub fn expect_held(status: &Status, reason: &str, words: &str) -> Result<()> {
    let message = status.expect("Degraded", true, reason)?;
    ensure!(message.contains(words), "wanted {words:?} in {message:?}");
    Ok(())
}

/// Makes one a replica of the other, and waits until it has caught up.
pub async fn follow(replica: &Redis, primary: &Redis) -> Result<()> {
    let address = primary.address();
    replica.command::<()>(&["REPLICAOF", &address.ip().to_string(), &address.port().to_string()]).await?;
    reports(replica, &["INFO", "replication"], "master_link_status:up").await
}

/// Waits until the reply to `command` has these words.
pub async fn reports(redis: &Redis, command: &[&str], words: &str) -> Result<()> {
    eventually(words, DEADLINE, || async {
        let reply: String = redis.command(command).await?;
        ensure!(reply.contains(words), "{reply}");
        Ok(())
    })
    .await
}
