//! A server that does not evict, or cannot be resized, loses no key and refuses no write because of us.

use anyhow::{Result, ensure};
use serde_json::json;
use tailcache_harness::{CacheOptions, Flavor, MIB, Memcached, Redis};

use crate::support::*;

async fn redis_under(flavor: Flavor, limit_mib: u64, eviction: &str) -> Result<Redis> {
    Redis::start_as(flavor, CacheOptions::new(limit_mib).args(["--maxmemory-policy", eviction])).await
}

/// Writes `count` keys, with a TTL if `prefix` is `expiring`.
async fn write(redis: &Redis, prefix: &str, count: u64, size: u64) -> Result<()> {
    let script = "
        local value = string.rep('x', ARGV[3])
        for i = 1, tonumber(ARGV[2]) do
            redis.call('SET', ARGV[1] .. i, value)
            if ARGV[1] == 'expiring' then redis.call('EXPIRE', ARGV[1] .. i, 3600) end
        end";
    redis.command(&["EVAL", script, "0", prefix, &count.to_string(), &size.to_string()]).await
}

async fn count(redis: &Redis, prefix: &str) -> Result<usize> {
    Ok(redis.command::<Vec<String>>(&["KEYS", &format!("{prefix}*")]).await?.len())
}

/// Its `min` says that the server is a cache, though it has yet to evict.
fn toward(budget: &str, redis: &Redis) -> Policy {
    even_split(budget, [by_address("a", redis)]).set("backends.0.min", "32Mi")
}

/// Takes a step toward `budget` while a client writes, and fails if one write is refused.
async fn step_while_writing(redis: &Redis, budget: &str) -> Result<Status> {
    let policy = toward(budget, redis);
    let mut connection = redis.connect().await?;
    let set = redis::cmd("SET").arg(&["written", "x", "EX", "3600"]).clone();
    let mut step = Box::pin(run(&policy, 1));
    loop {
        tokio::select! {
            status = &mut step => {
                set.exec_async(&mut connection).await?;
                return status;
            }
            written = set.exec_async(&mut connection) => written?,
        }
    }
}

#[tokio::test]
async fn data_store_is_never_written_to() -> Result<()> {
    for flavor in Flavor::ALL {
        for (eviction, limit) in [("noeviction", 64), ("noeviction", 0), ("volatile-lru", 64), ("volatile-lru", 0)] {
            let store = redis_under(flavor, limit, eviction).await?;
            write(&store, "permanent", 400, 20_000).await?;
            write(&store, "expiring", 2000, 20_000).await?;

            let status = step_while_writing(&store, "32Mi").await?;

            expect_held(&status, "NotEvicting", "set maxmemory-policy")?;
            assert_eq!((limit_writes(&store).await?, store.stat("evicted_keys").await?), (0, 0));
        }
    }
    Ok(())
}

#[tokio::test]
async fn volatile_cache_whose_keys_expire_is_resized() -> Result<()> {
    for flavor in Flavor::ALL {
        let redis = redis_under(flavor, 64, "volatile-lru").await?;
        write(&redis, "permanent", 20, 20_000).await?;
        write(&redis, "expiring", 2500, 20_000).await?;

        step_while_writing(&redis, "40Mi").await?;

        expect_limits(&[&redis], &[40.0]).await?;
        assert_eq!(count(&redis, "permanent").await?, 20);
    }
    Ok(())
}

#[tokio::test]
async fn shrink_that_runs_out_of_keys_to_evict_is_undone() -> Result<()> {
    for flavor in Flavor::ALL {
        // 96% of its keys have a TTL, but they are 2% of its memory.
        let redis = redis_under(flavor, 64, "volatile-lru").await?;
        write(&redis, "permanent", 40, 1_000_000).await?;
        write(&redis, "expiring", 960, 1000).await?;

        let status = step_while_writing(&redis, "32Mi").await?;

        status.expect("Degraded", true, "NotEvicting")?;
        ensure!(redis.stat("evicted_keys").await? > 0, "no shrink was tried");
        assert_eq!(count(&redis, "permanent").await?, 40);
        assert!(count(&redis, "expiring").await? > 480, "{flavor:?} lost most of its expiring keys for nothing");
        expect_limits(&[&redis], &[64.0]).await?;
    }
    Ok(())
}

#[tokio::test]
async fn queue_with_no_ttl_keeps_room_to_grow() -> Result<()> {
    let push = "for i = 1, ARGV[1] do redis.call('RPUSH', 'jobs', string.rep('x', 10000)) end";
    for flavor in Flavor::ALL {
        let redis = redis_under(flavor, 100, "volatile-lru").await?;
        redis.command::<()>(&["EVAL", push, "0", "6000"]).await?;
        write(&redis, "expiring", 3500, 10_000).await?;

        let status = run(&toward("48Mi", &redis).set("interval", "1s"), 3).await?;

        for _ in 0..100 {
            redis.command::<()>(&["EVAL", push, "0", "20"]).await?;
        }
        assert_eq!(redis.command::<u64>(&["LLEN", "jobs"]).await?, 8000);
        let said = status.0.to_string();
        assert!(said.contains("another") && !said.contains("allkeys"), "{said}");
    }
    Ok(())
}

#[tokio::test]
async fn finding_out_that_a_cache_cannot_shrink_costs_few_of_its_keys() -> Result<()> {
    let redis = redis_under(Flavor::Redis, 64, "volatile-lru").await?;
    write(&redis, "permanent", 1, 40_000_000).await?;
    write(&redis, "expiring", 3500, 200).await?;

    step_while_writing(&redis, "32Mi").await?.expect("Degraded", true, "NotEvicting")?;

    let left = count(&redis, "expiring").await?;
    assert!(left >= 3325, "{left} of 3,500 keys are left");
    expect_limits(&[&redis], &[64.0]).await
}

#[tokio::test]
async fn volatile_cache_stops_short_of_being_taken_for_a_store_and_may_always_grow() -> Result<()> {
    let redis = redis_under(Flavor::Redis, 100, "volatile-lru").await?;
    write(&redis, "permanent", 270, 10_000).await?;
    write(&redis, "expiring", 8730, 10_000).await?;
    let policy = |budget| toward(budget, &redis).set("interval", "1s");

    run(&policy("40Mi"), 3).await?;
    write(&redis, "session", 6, 10_000).await?;

    let share = count(&redis, "expiring").await? as f64 / count(&redis, "").await? as f64;
    assert!((0.95..0.96).contains(&share), "{share} of its keys have a TTL");
    let next_process = run(&policy("40Mi"), 2).await?;
    assert!(!next_process.is_true("Degraded"), "{next_process:?}");
    write(&redis, "session", 200, 1000).await?;
    run(&policy("100Mi"), 1).await?;
    expect_limits(&[&redis], &[100.0]).await
}

#[tokio::test]
async fn memcached_can_store_its_largest_items_after_a_shrink() -> Result<()> {
    let memcached = Memcached::start_with(CacheOptions::new(128).args(["-I", "5m"])).await?;
    let store = async |key: usize, size: usize| {
        let reply = memcached.command(&format!("set large:{key} 0 0 {size}\r\n{}", "x".repeat(size))).await?;
        ensure!(reply == ["STORED"], "an item of {size} bytes got {reply:?}");
        Ok(())
    };
    for key in 0..5 {
        store(key, 1_500_000).await?;
    }
    // Ages are in whole seconds.
    tokio::time::sleep(std::time::Duration::from_secs(3)).await;
    memcached.fill(VALUE_SIZE).await?;

    run(&even_split("48Mi", [by_address("a", &memcached)]).set("interval", "1s"), 3).await?;

    settles_at(&[&memcached], &[48.0]).await?;
    memcached.fill(VALUE_SIZE).await?;
    store(100, 1_500_000).await?;
    store(101, 4_000_000).await
}

#[tokio::test]
async fn shrink_that_stalls_is_undone_and_nobody_grows() -> Result<()> {
    let (paused, other) = tokio::try_join!(full_redis(64), Redis::start(32))?;
    // A coordinated failover pauses writes like this, and eviction with them.
    paused.command::<()>(&["CLIENT", "PAUSE", "600000", "WRITE"]).await?;

    let status = run(&even_split("96Mi", [by_address("a", &paused), by_address("b", &other)]), 1).await?;

    expect_held(&status, "NotEvicting", "undone")?;
    expect_limits(&[&paused, &other], &[64.0, 32.0]).await
}

#[tokio::test]
async fn redis_with_no_limit_is_adopted_without_eviction() -> Result<()> {
    for flavor in Flavor::ALL {
        let (unlimited, other) = tokio::try_join!(redis_under(flavor, 0, "allkeys-lru"), Redis::start(64))?;
        write(&unlimited, "key", 2000, 20_000).await?;
        let used = unlimited.used().await? as f64 / MIB as f64;

        let status = run(&even_split("128Mi", [by_address("a", &unlimited), by_address("b", &other)]), 1).await?;

        let initial = status.mib("a", "initial")?;
        assert!((initial - used).abs() < 1.0, "it uses {used} MiB but was adopted at {initial}");
        assert_eq!(count(&unlimited, "key").await?, 2000);
        expect_limits(&[&unlimited, &other], &[64.0, 64.0]).await?;
    }
    Ok(())
}

#[tokio::test]
async fn nothing_is_evicted_for_a_redis_whose_config_is_renamed() -> Result<()> {
    for flavor in Flavor::ALL {
        let options = CacheOptions::new(40).args(["--rename-command", "CONFIG", "SETTINGS"]);
        let (locked, other) = tokio::try_join!(Redis::start_as(flavor, options), full_redis(64))?;

        let status = run(&even_split("104Mi", [by_address("a", &locked), by_address("b", &other)]), 1).await?;

        expect_held(&status, "NotResizable", "renamed")?;
        expect_limits(&[&locked, &other], &[40.0, 64.0]).await?;
    }
    Ok(())
}

#[tokio::test]
async fn nothing_is_evicted_for_a_memcached_that_cannot_be_resized() -> Result<()> {
    let other = full_redis(96).await?;
    for (args, reason, words) in [
        (&["-L"][..], "NotResizable", "without -L"),
        (&["-M"], "NotEvicting", "drop -M"),
        (&["-o", "no_slab_reassign"], "NotResizable", "slab_reassign"),
    ] {
        let memcached = Memcached::start_with(CacheOptions::new(64).args(args.iter().copied())).await?;

        let status = run(&even_split("160Mi", [by_address("a", &memcached), by_address("b", &other)]), 1).await?;

        expect_held(&status, reason, words)?;
        expect_limits(&[Cache::from(&memcached), Cache::from(&other)], &[64.0, 96.0]).await?;
    }
    Ok(())
}

#[tokio::test]
async fn port_that_speaks_another_protocol_is_explained() -> Result<()> {
    let (redis, memcached, web) = tokio::try_join!(Redis::start(64), Memcached::start(64), prometheus())?;
    let web = web.url().replace("http://", "");
    for (engine, address, words) in [
        ("redis", memcached.address().to_string(), "does not answer as Redis"),
        ("redis", web.clone(), "does not answer as Redis"),
        ("memcached", redis.address().to_string(), "does not answer in memcached's"),
        ("memcached", web, "does not answer in memcached's"),
    ] {
        let status = run(&even_split("48Mi", [json!({"name": "a", "addresses": [address], engine: {}})]), 1).await?;
        expect_held(&status, "CacheUnreachable", words)?;
    }
    assert_eq!((count(&redis, "").await?, memcached.stat("total_items").await?), (0, 0));
    expect_limits(&[Cache::from(&redis), Cache::from(&memcached)], &[64.0, 64.0]).await
}
