//! What a resize does to the servers.

use anyhow::Result;
use serde_json::json;
use tailcache_harness::{CacheOptions, MIB, Redis};

use crate::support::*;

#[tokio::test]
async fn redis_has_evicted_when_the_step_ends() -> Result<()> {
    let (prometheus, a, b) = tokio::try_join!(prometheus(), full_redis(64), Redis::start(64))?;
    // Small values make eviction outlast the command that asks for it.
    b.fill(200).await?;
    let policy = Policy::bare("128Mi")
        .prometheus(&prometheus)
        .set("taxPercent", 10)
        .objective(blame(&[("a", 100)]))
        .backend(by_address("a", &a))
        .backend(by_address("b", &b));

    run(&policy, 1).await?;

    assert!(b.used().await? < 58 * MIB);
    expect_limits(&[&a, &b], &[70.4, 57.6]).await
}

#[tokio::test]
async fn memcached_gives_pages_back_and_grows_again() -> Result<()> {
    let (prometheus, redis, memcached) = tokio::try_join!(prometheus(), full_redis(64), full_memcached(64))?;
    let caches = [Cache::from(&redis), Cache::from(&memcached)];
    let policy = Policy::bare("128Mi")
        .prometheus(&prometheus)
        .set("taxPercent", 25)
        .backend(by_address("a", &redis))
        .backend(by_address("b", &memcached));

    run(&policy.clone().objective(blame(&[("a", 100)])), 1).await?;
    expect_limits(&caches, &[80.0, 48.0]).await?;
    assert!(memcached.pages().await? <= 48, "its slab classes still hold the pages");
    assert!(memcached.used().await? <= 49 * MIB, "it has not freed the pages");

    run(&policy.objective(blame(&[("b", 100)])), 1).await?;
    expect_limits(&caches, &[60.0, 68.0]).await?;
    memcached.fill(VALUE_SIZE).await?;
    assert!(memcached.pages().await? >= 67, "it does not use the memory that it was given");
    Ok(())
}

#[tokio::test]
async fn taxes_smaller_than_a_page_add_up() -> Result<()> {
    let (prometheus, redis, memcached) = tokio::try_join!(prometheus(), full_redis(40), full_memcached(40))?;
    let policy = Policy::new("80Mi")
        .prometheus(&prometheus)
        .objective(blame(&[("b", 100)]))
        .backend(by_address("a", &redis))
        .backend(by_address("b", &memcached));

    // Four steps move 1.58 MiB, 0.4 at a time.
    run(&policy, 4).await?;

    assert_eq!(memcached.limit().await?, 41 * MIB);
    assert!(redis.limit().await? <= 39 * MIB);
    Ok(())
}

#[tokio::test]
async fn unreachable_cache_keeps_its_memory() -> Result<()> {
    let (prometheus, a, b, dead) = tokio::try_join!(prometheus(), full_redis(64), full_redis(64), Redis::start(64))?;
    dead.process().kill();
    let policy = Policy::new("192Mi")
        .prometheus(&prometheus)
        .set("taxPercent", 10)
        .objective(blame(&[("a", 100)]))
        .backend(by_address("a", &a))
        .backend(by_address("b", &b))
        .backend(by_address("dead", &dead));

    let status = run(&policy, 1).await?;

    status.expect("Degraded", true, "CacheUnreachable")?;
    assert_ne!(status.backend("dead")?["message"], json!(null));
    expect_limits(&[&a, &b], &[70.4, 57.6]).await
}

#[tokio::test]
async fn redis_that_does_not_evict_is_not_touched() -> Result<()> {
    let options = CacheOptions::new(64).args(["--maxmemory-policy", "noeviction"]);
    let (prometheus, cache, store) = tokio::try_join!(prometheus(), full_redis(64), Redis::start_with(options))?;
    let policy = Policy::new("128Mi")
        .prometheus(&prometheus)
        .objective(blame(&[("cache", 100)]))
        .backend(by_address("cache", &cache))
        .backend(by_address("store", &store));

    let status = run(&policy, 1).await?;

    status.expect("Degraded", true, "NotEvicting")?;
    assert_eq!(limit_writes(&store).await?, 0);
    expect_limits(&[&cache, &store], &[64.0, 64.0]).await
}

#[tokio::test]
async fn lowering_an_empty_memcached_is_not_taken_for_another_writer() -> Result<()> {
    let (redis, memcached) = tokio::try_join!(Redis::start(64), tailcache_harness::Memcached::start(64))?;
    let policy = Policy::new("128Mi")
        .set("strategy", "Static")
        .backend(by_address("a", &redis))
        .backend(by_address("b", &memcached))
        .set("backends.0.weight", 3)
        .set("backends.1.weight", 1);

    let status = run(&policy, 2).await?;

    assert!(!status.is_true("Degraded"), "{status:?}");
    expect_limits(&[Cache::from(&redis), Cache::from(&memcached)], &[96.0, 32.0]).await
}
