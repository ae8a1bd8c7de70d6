//! Replicas take their primary's limit and count toward the budget.

use anyhow::Result;
use serde_json::{Value, json};
use tailcache_harness::{CacheOptions, Flavor, Redis, free_port};

use crate::support::*;

/// A full 64 MiB primary and its replica.
async fn pair(flavor: Flavor, replica_mib: u64) -> Result<(Redis, Redis)> {
    let start = |mib| Redis::start_as(flavor, CacheOptions::new(mib).args(["--repl-diskless-sync-delay", "0"]));
    let (primary, replica) = tokio::try_join!(start(64), start(replica_mib))?;
    primary.fill(VALUE_SIZE).await?;
    follow(&replica, &primary).await?;
    Ok((primary, replica))
}

fn backend(name: &str, caches: &[&Redis]) -> Value {
    json!({"name": name, "addresses": caches.iter().map(|redis| redis.address()).collect::<Vec<_>>(), "redis": {}})
}

#[tokio::test]
async fn replica_follows_its_primary_and_counts() -> Result<()> {
    for flavor in Flavor::ALL {
        // No limit on the replica is common, since it ignores one until it is promoted.
        let ((primary, replica), other) = tokio::try_join!(pair(flavor, 0), Redis::start(64))?;

        run(&even_split("192Mi", [backend("a", &[&replica, &primary]), by_address("b", &other)]), 1).await?;

        expect_limits(&[&primary, &replica, &other], &[48.0, 48.0, 96.0]).await?;
    }
    Ok(())
}

#[tokio::test]
async fn failover_changes_no_limit() -> Result<()> {
    let ((old, new), other) = tokio::try_join!(pair(Flavor::Redis, 64), Redis::start(64))?;
    let policy = even_split("192Mi", [backend("a", &[&old, &new]), by_address("b", &other)]).set("interval", "1s");
    let mut tailcache = Running::start(&policy, &[])?;
    settles_at(&[&old, &new, &other], &[48.0, 48.0, 96.0]).await?;
    let writes = || async { tokio::try_join!(limit_writes(&old), limit_writes(&new), limit_writes(&other)) };
    let before = writes().await?;

    // A step sees two primaries, as during a failover by Sentinel.
    new.command::<()>(&["REPLICAOF", "NO", "ONE"]).await?;
    tailcache.skip_to_now();
    tailcache.step().await?;
    follow(&old, &new).await?;
    tailcache.skip_to_now();
    tailcache.until_healthy().await?;

    assert_eq!(writes().await?, before);
    Ok(())
}

#[tokio::test]
async fn resynchronization_costs_no_extra_keys_and_is_named() -> Result<()> {
    let slow_to_copy = ["--repl-diskless-sync-delay", "0", "--rdb-key-save-delay", "20000"];
    let options = CacheOptions::new(64).args(slow_to_copy).args(["--client-output-buffer-limit", "replica 0 0 0"]);
    let (primary, replica) = tokio::try_join!(Redis::start_with(options), Redis::start(64))?;
    primary.fill(VALUE_SIZE).await?;
    replica.command::<()>(&["REPLICAOF", "127.0.0.1", &primary.address().port().to_string()]).await?;
    reports(&primary, &["INFO", "persistence"], "rdb_bgsave_in_progress:1").await?;
    let overwrite = "for i = 1, 100 do redis.call('SET', 'hot', string.rep('x', 16000)) end";
    for _ in 0..75 {
        primary.command::<()>(&["EVAL", overwrite, "0"]).await?;
    }
    let before: f64 = primary.command(&["DBSIZE"]).await?;

    let status = run(&even_split("80Mi", [backend("a", &[&primary, &replica])]).set("maxStepPercent", 5), 1).await?;

    let lost = 1.0 - primary.command::<f64>(&["DBSIZE"]).await? / before;
    assert!(lost <= 0.055, "one step evicted {lost} of the keys");
    let said = status.0.to_string();
    assert!(said.contains("resynchroniz") && !said.contains("activedefrag") && !said.contains("primary too"), "{said}");
    Ok(())
}

#[tokio::test]
async fn replication_group_that_is_split_up_is_held() -> Result<()> {
    let (primary, replica) = pair(Flavor::Redis, 64).await?;

    let across = run(&even_split("96Mi", [by_address("a", &primary), by_address("b", &replica)]), 1).await?;
    let orphan = run(&even_split("48Mi", [by_address("b", &replica)]), 1).await?;

    expect_held(&across, "NotResizable", "in another backend")?;
    expect_held(&orphan, "NotResizable", "select the primary too")?;
    assert_eq!((limit_writes(&primary).await?, limit_writes(&replica).await?), (0, 0));
    Ok(())
}

#[tokio::test]
async fn cluster_nodes_are_caches_like_any_other() -> Result<()> {
    let node = async |flavor, mib, slots: [&str; 2]| {
        let bus = free_port()?.to_string();
        let options = CacheOptions::new(mib).args(["--cluster-enabled", "yes", "--cluster-port", &bus]);
        let node = Redis::start_as(flavor, options).await?;
        node.command::<()>(&["CLUSTER", "ADDSLOTSRANGE", slots[0], slots[1]]).await?;
        anyhow::Ok((node, bus))
    };
    let cluster = async |flavor| {
        let ((a, _), (b, bus)) =
            tokio::try_join!(node(flavor, 64, ["0", "8191"]), node(flavor, 40, ["8192", "16383"]))?;
        a.command::<()>(&["CLUSTER", "MEET", "127.0.0.1", &b.address().port().to_string(), &bus]).await?;
        for node in [&a, &b] {
            reports(node, &["CLUSTER", "INFO"], "cluster_state:ok").await?;
        }

        let status = run(&even_split("96Mi", [backend("a", &[&a, &b])]), 1).await?;

        assert!(!status.is_true("Degraded"), "{status:?}");
        expect_limits(&[&a, &b], &[48.0, 48.0]).await
    };
    tokio::try_join!(cluster(Flavor::Redis), cluster(Flavor::Redis8), cluster(Flavor::Valkey)).map(drop)
}
