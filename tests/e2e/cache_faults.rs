//! A cache that restarts, freezes, dies or has another master costs the others nothing.

use anyhow::{Context, Result};
use tailcache_harness::{MIB, Memcached, Redis};

use crate::support::*;

#[tokio::test]
async fn restarted_caches_get_their_allocation_back_at_no_cost_to_others() -> Result<()> {
    let (prometheus, mut grown, mut shrunk, bystander) =
        tokio::try_join!(prometheus(), Redis::start(64), Memcached::start(96), full_redis(64))?;
    grown.command::<()>(&["CONFIG", "SET", "maxmemory", "96mb"]).await?;
    shrunk.command("cache_memlimit 64").await?;
    // With no blame, only the memory of the allocation can bring it back.
    let policy = Policy::new("224Mi")
        .prometheus(&prometheus)
        .objective(blame(&[("a", 0)]))
        .backend(by_address("a", &grown))
        .backend(by_address("b", &shrunk))
        .backend(by_address("c", &bystander));
    let mut tailcache = Running::start(&policy, &[])?;
    tailcache.until_healthy().await?;

    tokio::try_join!(grown.restart(), shrunk.restart())?;
    tailcache.skip_to_now();
    tailcache.until_healthy().await?;
    tailcache.until_healthy().await?;

    expect_limits(&[Cache::from(&grown), Cache::from(&shrunk)], &[96.0, 64.0]).await?;
    assert_eq!(limit_writes(&bystander).await?, 0);
    Ok(())
}

#[tokio::test]
async fn frozen_and_dead_caches_keep_their_memory_while_the_others_trade() -> Result<()> {
    let (prometheus, a, b, frozen, dead) =
        tokio::try_join!(prometheus(), full_redis(64), full_redis(64), Memcached::start(64), Redis::start(64))?;
    let policy = Policy::new("256Mi")
        .prometheus(&prometheus)
        .objective(blame(&[("a", 100)]))
        .backend(by_address("a", &a))
        .backend(by_address("b", &b))
        .backend(by_address("frozen", &frozen))
        .backend(by_address("dead", &dead));
    let mut tailcache = Running::start(&policy, &[])?;
    tailcache.until_healthy().await?;

    frozen.process().freeze()?;
    dead.process().kill();
    tailcache.skip_to_now();
    let first = tailcache.step().await?;
    let before = (a.limit().await?, b.limit().await?);
    let goal = first.mib("a", "allocated")? + 1.5;
    let last =
        tailcache.until(|status| (status.mib("a", "allocated")? > goal).then_some(()).context("no trade")).await?;

    last.expect("Degraded", true, "CacheUnreachable")?;
    for held in ["frozen", "dead"] {
        assert_eq!(last.backend(held)?["target"], first.backend(held)?["target"]);
    }
    let after = (a.limit().await?, b.limit().await?);
    // The two readings may each fall between a shrink and its grow.
    assert!((after.0 + after.1).abs_diff(before.0 + before.1) < MIB, "{before:?} became {after:?}");
    assert!(after.0 > before.0 && after.1 < before.1, "{before:?} became {after:?}");

    frozen.process().thaw()?;
    tailcache
        .until(|status| (status.backend("frozen")?["readyCaches"] == 1).then_some(()).context("still held"))
        .await
        .map(drop)
}

#[tokio::test]
async fn another_writer_is_reported_and_not_fought() -> Result<()> {
    const STEPS: u64 = 8;
    let redis = Redis::start(64).await?;
    let mut tailcache = Running::start(&even_split("48Mi", [by_address("a", &redis)]).set("interval", "1s"), &[])?;
    settles_at(&[&redis], &[48.0]).await?;
    tailcache.skip_to_now();
    tailcache.step().await?;
    let before = limit_writes(&redis).await?;

    let mut reports = 0;
    for _ in 0..STEPS {
        redis.command::<()>(&["CONFIG", "SET", "maxmemory", "64mb"]).await?;
        reports += u64::from(expect_held(&tailcache.step().await?, "NotResizable", "another writer").is_ok());
    }

    let ours = limit_writes(&redis).await? - before - STEPS;
    assert!(reports >= STEPS / 2 && ours <= 2, "{reports} reports and {ours} writes in {STEPS} steps");
    Ok(())
}
