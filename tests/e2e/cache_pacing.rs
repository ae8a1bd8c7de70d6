//! No sudden eviction: shrinks go in slices and steps, and stop when they free no real memory.

use anyhow::Result;
use tailcache_harness::{CacheOptions, Flavor, MIB, Redis};

use crate::support::*;

#[tokio::test]
async fn halving_a_redis_of_small_values_goes_in_slices_over_several_steps() -> Result<()> {
    // At this tenacity Redis serves nobody until it has evicted all that one CONFIG SET asks for.
    let options = CacheOptions::new(300).args(["--maxmemory-eviction-tenacity", "100"]);
    let redis = Redis::start_with(options).await?;
    redis.fill(100).await?;
    redis.command::<()>(&["CONFIG", "RESETSTAT"]).await?;
    let policy = even_split("150Mi", [by_address("a", &redis)]).set("interval", "1s").set("budget.slackPercent", 1000);

    run(&policy, 1).await?;
    assert!((151 * MIB..300 * MIB).contains(&redis.limit().await?), "one step does a part of it");
    let mut tailcache = Running::start(&policy, &[])?;
    // A busy machine needs more steps, so each of them gets the deadline.
    for _ in 0..150 {
        if redis.limit().await? > 150 * MIB {
            tailcache.step().await?;
        }
    }

    expect_limits(&[&redis], &[150.0]).await?;
    let (slices, evicted) = (limit_writes(&redis).await?, redis.stat("evicted_keys").await?);
    assert!(evicted > 500_000 && evicted / slices < 4000, "{evicted} keys went in {slices} slices");
    Ok(())
}

#[tokio::test]
async fn memory_that_stays_resident_is_not_handed_on() -> Result<()> {
    let (small_values, other) = tokio::try_join!(Redis::start(64), Redis::start(64))?;
    // Evicting at random leaves a few keys on every page, so that no allocator can return one.
    small_values.command::<()>(&["CONFIG", "SET", "maxmemory-policy", "allkeys-random"]).await?;
    small_values.fill(400).await?;
    let policy = even_split("128Mi", [by_address("a", &small_values), by_address("b", &other)])
        .set("interval", "1s")
        .set("maxStepPercent", 10)
        .set("budget.slackPercent", 3)
        .set("backends.1.weight", 3);
    let mut tailcache = Running::start(&policy, &[])?;

    let status = tailcache.until_degraded("MemoryNotReleased").await?;
    let limits = tokio::try_join!(small_values.limit(), other.limit())?;
    tailcache.step().await?;
    tailcache.step().await?;

    expect_held(&status, "MemoryNotReleased", "activedefrag")?;
    assert!(limits.1 < 76 * MIB);
    assert_eq!(other.limit().await?, limits.1, "it grew into memory that is not free");
    assert_eq!(small_values.limit().await?, limits.0, "keys were evicted for nobody's gain");
    Ok(())
}

#[tokio::test]
async fn typo_in_the_budget_evicts_at_most_max_step_percent_a_step() -> Result<()> {
    let (redis, memcached) = tokio::try_join!(full_redis(100), full_memcached(100))?;
    let policy = even_split("64Mi", [by_address("a", &redis), by_address("b", &memcached)]).set("maxStepPercent", 5);
    let items = || async { tokio::try_join!(redis.command::<u64>(&["DBSIZE"]), memcached.stat("curr_items")) };

    for _ in 0..3 {
        let before = items().await?;
        run(&policy, 1).await?;
        let after = items().await?;

        for lost in [1.0 - after.0 as f64 / before.0 as f64, 1.0 - after.1 as f64 / before.1 as f64] {
            assert!((0.03..0.052).contains(&lost), "a step went from {before:?} items to {after:?}");
        }
    }
    Ok(())
}

#[tokio::test]
async fn memory_that_no_eviction_frees_does_not_cost_all_the_keys() -> Result<()> {
    for flavor in Flavor::ALL {
        let options = CacheOptions::new(96).args(["--repl-backlog-size", "34mb", "--repl-diskless-sync-delay", "0"]);
        let (backlog, scripts, replica) = tokio::try_join!(
            Redis::start_as(flavor, options),
            Redis::start_as(flavor, CacheOptions::new(96)),
            Redis::start_as(flavor, CacheOptions::new(96))
        )?;
        // The backlog outlives the replica that caused it.
        follow(&replica, &backlog).await?;
        drop(replica);
        let comment = "x".repeat(1_000_000);
        for script in 0..34 {
            scripts.command::<()>(&["SCRIPT", "LOAD", &format!("return {script} --{comment}")]).await?;
        }

        for (cause, redis) in [("a backlog", backlog), ("scripts", scripts)] {
            redis.fill(VALUE_SIZE).await?;
            let before: u64 = redis.command(&["DBSIZE"]).await?;
            run(&even_split("32Mi", [by_address("a", &redis)]), 1).await?;
            let after: u64 = redis.command(&["DBSIZE"]).await?;
            assert!(
                (before / 3..before).contains(&after),
                "{flavor:?} with {cause} went from {before} keys to {after}"
            );
        }
    }
    Ok(())
}
