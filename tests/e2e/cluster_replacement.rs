//! Pods that are replaced, promoted or lost, and the share that their backend keeps meanwhile.

use anyhow::{Result, ensure};
use serde_json::json;
use tailcache_harness::{Container, MIB, Pod, PodTemplate, Sentinel};

use crate::cluster_resize::steps_pass;
use crate::support::*;

/// Backends `a` and `b`, weighted by the limits that they are found with.
fn policy(budget: &str) -> Policy {
    let policy = Policy::new(budget).set("strategy", "Static").set("maxStepPercent", 100);
    policy.backend(by_label("a", "a", "redis")).backend(by_label("b", "b", "redis"))
}

fn replicating(limit_mib: u64) -> Container {
    Container::redis("redis", limit_mib).args(["--repl-diskless-sync-delay", "0"])
}

async fn pod_of_a(namespace: &Namespace, name: &str, container: Container) -> Result<Pod> {
    namespace.pod(PodTemplate::new(name).label("app", "a").node(namespace.name()).container(container)).await
}

#[tokio::test]
async fn replica_that_is_replaced_keeps_its_place_under_the_next_operator_too() -> Result<()> {
    let namespace = Namespace::new().await?;
    let (primary, replica, b) = tokio::try_join!(
        pod_of_a(&namespace, "a-0", replicating(64)),
        pod_of_a(&namespace, "a-1", replicating(64)),
        namespace.redis_pod("b-0", 64),
    )?;
    let caches = [primary.redis("redis"), b.redis("redis")];
    follow(replica.redis("redis"), caches[0]).await?;
    let operator = namespace.operator().await?;
    namespace.apply(&policy("192Mi")).await?;
    namespace.ready_is(true, "Rebalancing").await?;

    replica.delete().await?;
    for _ in 0..4 {
        steps_pass(&operator).await?;
        expect_limits(&caches, &[64.0, 64.0]).await?;
    }
    namespace.status_where(|status| status.expect_mib("a", "reserved", 64.0)).await?;
    operator.process.terminate(DEADLINE).await?;
    let operator = namespace.operator().await?;
    steps_pass(&operator).await?;
    expect_limits(&caches, &[64.0, 64.0]).await?;

    caches[0].fill(VALUE_SIZE).await?;
    let successor = pod_of_a(&namespace, "a-1", replicating(32)).await?;
    follow(successor.redis("redis"), caches[0]).await?;
    settles_at(&[caches[0], successor.redis("redis"), caches[1]], &[64.0; 3]).await?;
    assert!(successor.redis("redis").used().await? < 66 * MIB);
    Ok(())
}

#[tokio::test]
async fn surge_pod_in_a_new_policy_is_not_counted_twice() -> Result<()> {
    let namespace = Namespace::new().await?;
    let (old, b) = tokio::try_join!(namespace.redis_pod("a-0", 100), namespace.redis_pod("b-0", 100))?;
    let operator = namespace.operator().await?;
    namespace.apply(&policy("210Mi")).await?;
    settles_at(&[old.redis("redis"), b.redis("redis")], &[105.0, 105.0]).await?;

    let new = namespace.redis_pod("a-1", 100).await?;
    steps_pass(&operator).await?;
    old.delete().await?;

    settles_at(&[new.redis("redis"), b.redis("redis")], &[105.0, 105.0]).await?;
    namespace.status_where(|status| status.expect_mib("a", "initial", 100.0)).await.map(drop)
}

#[tokio::test]
async fn pod_keeps_room_for_the_limit_that_sentinel_had_it_save() -> Result<()> {
    let namespace = Namespace::new().await?;
    namespace.cluster().add_node(namespace.name(), 4096).await?;
    let container = || replicating(32).configured_by_file().memory_limit(512);
    let (old, mut new, _b) = tokio::try_join!(
        pod_of_a(&namespace, "a-0", container()),
        pod_of_a(&namespace, "a-1", container()),
        namespace.redis_pod("b-0", 32),
    )?;
    follow(new.redis("redis"), old.redis("redis")).await?;
    let sentinel = Sentinel::start(old.redis("redis")).await?;
    let operator = namespace.operator().await?;
    let giving_a = |mib: u32| {
        let policy = policy("432Mi").set("backends.0.resizePods", true);
        policy.set("backends.0.weight", mib).set("backends.1.weight", 432 - mib)
    };
    namespace.apply(&giving_a(400)).await?;
    settles_at(&[old.redis("redis"), new.redis("redis")], &[200.0, 200.0]).await?;

    sentinel.fail_over_to(new.redis("redis")).await?;
    reports(old.redis("redis"), &["INFO", "replication"], "master_link_status:up").await?;
    namespace.apply(&giving_a(128)).await?;
    settles_at(&[old.redis("redis"), new.redis("redis")], &[64.0, 64.0]).await?;
    for _ in 0..2 {
        tokio::try_join!(old.grant_resize(), new.grant_resize())?;
        steps_pass(&operator).await?;
    }
    operator.process.terminate(DEADLINE).await?;
    new.restart().await?;

    expect_limits(&[new.redis("redis")], &[200.0]).await?;
    let container = mib(&new.object().await?["spec"]["containers"][0]["resources"]["limits"]["memory"])?;
    assert!((250.0..512.0).contains(&container), "it restarts with 200Mi in a container of {container}Mi");
    namespace.status_where(|status| status.expect_mib("a", "configuredLimit", 200.0)).await.map(drop)
}

#[tokio::test]
async fn stranger_that_inherits_an_address_is_never_written_to_or_counted() -> Result<()> {
    let namespace = Namespace::new().await?;
    let (lost, b) = tokio::try_join!(namespace.redis_pod("a-0", 100), namespace.redis_pod("b-0", 100))?;
    let mut operator = namespace.operator().await?;
    namespace.apply(&policy("200Mi")).await?;
    namespace.ready_is(true, "Rebalancing").await?;
    steps_pass(&operator).await?;

    let stranger = PodTemplate::new("stranger").ip(lost.ip()).container(Container::redis("redis", 250));
    drop(lost);
    let stranger = namespace.pod(stranger).await?;

    for _leader in 0..2 {
        steps_pass(&operator).await?;
        assert_eq!(limit_writes(stranger.redis("redis")).await?, 0);
        let status = namespace.status_where(|status| expect_held(status, "CacheUnreachable", "another pod")).await?;
        status.expect_mib("a", "target", 100.0)?;
        expect_limits(&[b.redis("redis")], &[100.0]).await?;
        operator.process.terminate(DEADLINE).await?;
        operator = namespace.operator().await?;
    }
    Ok(())
}

#[tokio::test]
async fn pod_on_a_node_that_has_stopped_reporting_is_not_dialled() -> Result<()> {
    let namespace = Namespace::new().await?;
    let (a, _b) = tokio::try_join!(namespace.redis_pod("a-0", 250), namespace.redis_pod("b-0", 100))?;
    let conditions = json!([{"type": "Ready", "status": "False"}, {"type": "ContainersReady", "status": "True"}]);
    a.report(json!({"conditions": conditions})).await?;
    let connections = a.redis("redis").stat("total_connections_received").await?;
    let operator = namespace.operator().await?;

    namespace.apply(&policy("200Mi")).await?;

    steps_pass(&operator).await?;
    let since = a.redis("redis").stat("total_connections_received").await? - connections;
    ensure!(since == 1, "{since} connections were made, of which one is this test's");
    namespace.status_where(|status| expect_held(status, "CacheUnreachable", "stopped reporting")).await.map(drop)
}
