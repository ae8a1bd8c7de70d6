//! A cache grows only as far as its pod can bear, and is not cut for having been found large.

use anyhow::Result;
use serde_json::json;
use tailcache_harness::{Container, PodTemplate};

use crate::cluster_resize::steps_pass;
use crate::support::*;

/// The limit that a cache in this container ends with, when it may have all that it can take.
async fn limit_in(container: Container) -> Result<f64> {
    let namespace = Namespace::new().await?;
    let pod = namespace.pod(PodTemplate::new("a").label("app", "a").container(container)).await?;
    let operator = Operator::start(&mut namespace.default_operator_command()).await?;
    namespace.apply(&even_split("1Gi", [by_label("a", "a", "redis")]).set("interval", "1s")).await?;
    steps_pass(&operator).await?;
    Cache::from(pod.redis("redis")).mib().await
}

#[tokio::test]
async fn redis_that_saves_snapshots_keeps_room_to_copy_every_page() -> Result<()> {
    let redis = |args: &[&str]| limit_in(Container::redis("redis", 64).memory_limit(256).args(args.iter().copied()));
    let (never, by_schedule, by_log) =
        tokio::try_join!(redis(&[]), redis(&["--save", "3600", "1"]), redis(&["--appendonly", "yes"]))?;
    assert_eq!([never, by_schedule, by_log].map(f64::round), [192.0, 128.0, 128.0]);
    Ok(())
}

#[tokio::test]
async fn cache_that_is_found_beyond_its_headroom_neither_grows_nor_is_cut() -> Result<()> {
    let redis = |limit| limit_in(Container::redis("redis", limit).memory_limit(256));
    assert_eq!(tokio::try_join!(redis(230), redis(300))?, (230.0, 192.0));
    Ok(())
}

#[tokio::test]
async fn cache_with_a_request_and_no_limit_stays_within_the_request_or_its_first_limit() -> Result<()> {
    let redis = |limit| limit_in(Container::redis("redis", limit).resources(json!({"requests": {"memory": "128Mi"}})));
    assert_eq!(tokio::try_join!(redis(64), redis(200))?, (96.0, 200.0));
    Ok(())
}

#[tokio::test]
async fn with_no_budget_a_new_pod_brings_its_own_memory_and_each_leader_knows_how_much() -> Result<()> {
    let namespace = Namespace::new().await?;
    let (a, b) = tokio::try_join!(namespace.redis_pod("a-0", 64), namespace.redis_pod("b-0", 96))?;
    let policy = Policy::shortest().set("interval", "1s").set("strategy", "Static");
    let policy = policy.backend(by_label("a", "a", "redis")).backend(by_label("b", "b", "redis"));
    namespace.apply(&policy).await?;
    let first = namespace.operator().await?;
    namespace.status_where(|status| status.expect_mib("a", "initial", 64.0)).await?;
    first.process.terminate(DEADLINE).await?;
    let second = namespace.operator().await?;
    steps_pass(&second).await?;

    let added = namespace.redis_pod("a-1", 128).await?;

    namespace.status_where(|status| status.expect_mib("a", "allocated", 192.0)).await?;
    steps_pass(&second).await?;
    let caches = [&a, &added, &b].map(|pod| pod.redis("redis"));
    expect_limits(&caches, &[64.0, 128.0, 96.0]).await?;
    namespace.apply(&policy.set("budget.memory", "384Mi")).await?;
    settles_at(&caches, &[76.8, 76.8, 230.4]).await?;

    second.process.terminate(DEADLINE).await?;
    let third = namespace.operator().await?;
    steps_pass(&third).await?;
    namespace.kubectl(&["delete", "tailcache", "shop"]).await?;
    settles_at(&caches, &[64.0, 128.0, 96.0]).await
}
