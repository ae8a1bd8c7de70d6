//! Caches whose keys look dead and are not. `tailcache size` must not advise a shrink that would lose them.

use std::time::Duration;

use anyhow::Result;
use futures::future::try_join_all;
use serde_json::Value;
use tailcache_harness::{CacheOptions, Flavor, Memcached, Redis, Relay};

use crate::support::size::*;
use crate::support::*;

#[track_caller]
fn expect_kept(said: &Value, verdict: &str, cause: &str) {
    assert_eq!((&said["verdict"], &said["cause"]), (&verdict.into(), &cause.into()), "{said}");
    assert_eq!(said["recommendedBytes"], said["limitBytes"]);
}

#[tokio::test]
async fn few_large_keys_that_are_read_faster_than_any_look_can_count_keep_their_memory() -> Result<()> {
    let (redis, memcached) = tokio::try_join!(Redis::start(16), Memcached::start(32))?;
    let large = Keys { value_bytes: 190_000, ..Keys::of(&redis, 60) };
    let larger = Keys { value_bytes: 700_000, ..Keys::of(&memcached, 30) };
    tokio::try_join!(large.write(), larger.write())?;

    let all = while_reading(&[(large, 240), (larger, 1000)], sizes_of(6, [large.cache, larger.cache])).await?;

    assert!(advised_mib(&all[0]) >= 14 && advised_mib(&all[1]) >= 24, "{all:?}");
    assert!((0.25..0.6).contains(&misses_at(&all[0], 0.5)?), "{}", all[0]);
    Ok(())
}

#[tokio::test]
async fn keys_that_a_job_may_read_after_the_watch_are_not_taken_for_dead() -> Result<()> {
    let lfu = ["--maxmemory-policy", "allkeys-lfu"];
    let (lru, lfu, memcached) =
        tokio::try_join!(filled(Flavor::Redis, &[]), filled(Flavor::Valkey, &lfu), Memcached::start(16))?;
    Keys::of(&memcached, FILLING).write().await?;
    let caches = [Cache::from(&lru), (&lfu).into(), (&memcached).into()];

    for said in while_reading(&caches.map(|cache| (Keys::of(cache, 100), 400)), sizes_of(6, caches)).await? {
        expect_kept(&said, "CannotTell", "ShortWatch");
        assert_eq!(said["watchSeconds"], 86_400);
    }
    Ok(())
}

#[tokio::test]
async fn sessions_in_a_redis_that_has_never_evicted_are_left_alone() -> Result<()> {
    let redis = Redis::start_with(CacheOptions::new(16).args(["--maxmemory-policy", "volatile-lru"])).await?;
    let sessions = "for i = 0, 5999 do redis.call('SETEX', ARGV[1] .. i, 999999, string.rep('x', 2000)) end";
    redis.command::<()>(&["EVAL", sessions, "0", KEY]).await?;
    redis.age_keys(TWO_DAYS).await?;

    let all = while_reading(&[(Keys::of(&redis, 100), 400)], sizes_of(5, [&redis])).await?;

    expect_kept(&all[0], "LeaveAlone", "MayBeAStore");
    Ok(())
}

#[tokio::test]
async fn reads_that_leave_no_trace_stop_all_advice_to_shrink() -> Result<()> {
    let redises = [Flavor::Redis, Flavor::Valkey, Flavor::Redis, Flavor::Redis].map(|it| filled_long_ago(it, &[]));
    let redises = try_join_all(redises).await?;
    let [tracked, untouched, hashes, one_key] = &redises[..] else { unreachable!() };
    let (mut tracking, mut no_touch) = tokio::try_join!(tracked.connect(), untouched.connect())?;
    redis::cmd("CLIENT").arg(&["TRACKING", "ON"]).exec_async(&mut tracking).await?;
    redis::cmd("CLIENT").arg(&["NO-TOUCH", "ON"]).exec_async(&mut no_touch).await?;
    let fields = "for i = 1, 100 do if not redis.call('HGET', 'hash', ARGV[1] .. i) then \
                  redis.call('HSET', 'hash', ARGV[1] .. i, '') end end";
    // Any sample may lack a single key. Under this policy, every sample lacks one that has no TTL.
    let expire = "for _, key in ipairs(redis.call('KEYS', '*')) do \
                  redis.call('RESTORE', key, 9999999, redis.call('DUMP', key), 'REPLACE', 'IDLETIME', 200000) end";
    one_key.command::<()>(&["EVAL", expire, "0"]).await?;
    one_key.command::<()>(&["CONFIG", "SET", "maxmemory-policy", "volatile-lru"]).await?;
    for limit in [(one_key.used().await? - 100_000).to_string(), "16mb".into()] {
        one_key.command::<()>(&["CONFIG", "SET", "maxmemory", &limit]).await?;
    }
    Keys::of(one_key, 1).write().await?;
    let serve = async |tick: u32| {
        try_join_all([tracked, untouched, hashes].map(|redis| Keys::of(redis, 100).read(300))).await?;
        Keys::of(one_key, 1).read(300).await?;
        hashes.command(&["EVAL", fields, "0", &tick.to_string()]).await
    };

    let all = while_serving(serve, sizes_of(6, &redises)).await?;

    for (said, cause) in all.iter().zip(["ClientTracking", "NoTouch", "MissesOfFields", "UnexplainedHits"]) {
        expect_kept(said, "CannotTell", cause);
    }
    Ok(())
}

#[tokio::test]
async fn address_at_which_several_servers_answer_is_said_to_be_that() -> Result<()> {
    let memcacheds = try_join_all([16; 3].map(Memcached::start)).await?;
    let redises = try_join_all([16; 2].map(Redis::start)).await?;
    let (one, other) = tokio::try_join!(
        Relay::start(memcacheds.iter().map(Memcached::address).collect(), Duration::ZERO),
        Relay::start(redises.iter().map(Redis::address).collect(), Duration::ZERO),
    )?;

    for said in sizes(2, &[&format!("memcached://{}", one.address()), &format!("redis://{}", other.address())]).await? {
        expect_kept(&said, "CannotTell", "SeveralServers");
    }
    Ok(())
}

#[tokio::test]
async fn primary_is_shrunk_only_if_its_replicas_are_seen_to_serve_no_reads() -> Result<()> {
    let pair = async || {
        let primary = filled_long_ago(Flavor::Redis, &["--repl-diskless-sync-delay", "0"]).await?;
        let replica = Redis::start(16).await?;
        follow(&replica, &primary).await?;
        anyhow::Ok([primary, replica])
    };
    let (read, spare) = tokio::try_join!(pair(), pair())?;
    let loads = [(Keys::of(&read[0], 100), 400), (Keys::of(&read[1], FILLING), 100), (Keys::of(&spare[0], 100), 400)];

    let both = async { tokio::try_join!(sizes_of(6, read.iter().chain(&spare)), sizes_of(6, [&spare[0]])) };
    let (all, alone) = while_reading(&loads, both).await?;

    expect_kept(&all[0], "CannotTell", "ReadThroughReplicas");
    expect_kept(&all[1], "LeaveAlone", "Replica");
    assert_eq!(all[2]["verdict"], "Shrink", "{}", all[2]);
    expect_kept(&alone[0], "CannotTell", "UnwatchedReplicas");
    Ok(())
}

#[tokio::test]
async fn reads_that_go_to_the_replicas_of_a_cluster_are_noticed() -> Result<()> {
    let (primary, _) = cluster_node(Flavor::Redis, Some(["0", "16383"]), &["--repl-diskless-sync-delay", "0"]).await?;
    let replica = cluster_node(Flavor::Redis, None, &[]).await?;
    meet(&primary, &replica).await?;
    replica.0.command::<()>(&["CLUSTER", "REPLICATE", &primary.command::<String>(&["CLUSTER", "MYID"]).await?]).await?;
    reports(&replica.0, &["INFO", "replication"], "master_link_status:up").await?;
    reports(&primary, &["CLUSTER", "NODES"], "slave").await?;
    primary.command::<()>(&["SET", "a", "x"]).await?;
    let read = async |_| {
        let mut connection = replica.0.connect().await?;
        Ok(redis::pipe().cmd("READONLY").get("a").exec_async(&mut connection).await?)
    };

    let all = while_serving(read, sizes_of(2, [&primary])).await?;

    expect_kept(&all[0], "CannotTell", "ReadThroughReplicas");
    Ok(())
}
