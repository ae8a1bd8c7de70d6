//! The operator divides each budget among the pods that it finds.

use anyhow::{Result, ensure};
use tailcache_harness::{Container, Pod, PodTemplate};

use crate::support::*;

/// Memory flows from `reviews`, a memcached, to `catalog`, a Redis, until `reviews` is down to 48 MiB of the 128.
fn blaming_catalog(per: &str, catalog_app: &str, reviews_app: &str) -> Policy {
    Policy::new("128Mi")
        .set("budget.per", per)
        .set("taxPercent", 15)
        .objective(blame(&[("catalog", 100)]))
        .backend(by_label("catalog", catalog_app, "redis"))
        .backend(by_label("reviews", reviews_app, "memcached"))
        .set("backends.1.min", "48Mi")
}

fn catalog(name: &str, limit_mib: u64) -> PodTemplate {
    PodTemplate::new(name).label("app", "catalog").container(Container::redis("redis", limit_mib))
}

fn reviews(name: &str, limit_mib: u64) -> PodTemplate {
    PodTemplate::new(name).label("app", "reviews").container(Container::memcached("memcached", limit_mib))
}

/// An application's pod with both caches beside it.
fn web(name: &str) -> PodTemplate {
    catalog(name, 64).label("app", "web").container(Container::memcached("memcached", 64))
}

fn caches<'a>(redis: &'a Pod, memcached: &'a Pod) -> [Cache<'a>; 2] {
    [redis.redis("redis").into(), memcached.memcached("memcached").into()]
}

async fn fill(redis: &Pod, memcached: &Pod) -> Result<()> {
    redis.redis("redis").fill(VALUE_SIZE).await?;
    memcached.memcached("memcached").fill(VALUE_SIZE).await
}

#[tokio::test]
async fn one_budget_moves_memory_from_memcached_to_redis() -> Result<()> {
    let namespace = Namespace::new().await?;
    let _operator = namespace.operator().await?;
    let catalog = namespace.pod(catalog("catalog-0", 64)).await?;
    let reviews = namespace.pod(reviews("reviews-0", 64).node("node-2")).await?;
    let bystander = namespace.redis_pod("sessions-0", 64).await?;
    fill(&catalog, &reviews).await?;

    namespace.apply(&blaming_catalog("Policy", "catalog", "reviews")).await?;

    settles_at(&caches(&catalog, &reviews), &[80.0, 48.0]).await?;
    assert!(reviews.memcached("memcached").pages().await? <= 48);
    assert_eq!(limit_writes(bystander.redis("redis")).await?, 0);
    let status = namespace.status_where(|status| status.expect_mib("catalog", "allocated", 80.0)).await?;
    status.expect_mib("catalog", "initial", 64.0)
}

#[tokio::test]
async fn each_pod_decides_for_itself_from_the_shared_blame() -> Result<()> {
    let namespace = Namespace::new().await?;
    let (busy, idle) = tokio::try_join!(namespace.pod(web("web-0")), namespace.pod(web("web-1")))?;
    let _operator = namespace.operator().await?;
    fill(&busy, &busy).await?;

    namespace.apply(&blaming_catalog("Pod", "web", "web")).await?;

    settles_at(&caches(&busy, &busy), &[80.0, 48.0]).await?;
    // This pod's Redis is empty, so it earns nothing.
    expect_limits(&caches(&idle, &idle), &[64.0, 64.0]).await
}

#[tokio::test]
async fn new_pod_starts_from_its_peers_allocation() -> Result<()> {
    let namespace = Namespace::new().await?;
    let _operator = namespace.operator().await?;
    let old = namespace.pod(web("web-0")).await?;
    fill(&old, &old).await?;
    namespace.apply(&blaming_catalog("Pod", "web", "web")).await?;
    settles_at(&caches(&old, &old), &[80.0, 48.0]).await?;

    let new = namespace.pod(web("web-1")).await?;

    // It is empty, so it cannot have earned this by the tax.
    settles_at(&caches(&new, &new), &[80.0, 48.0]).await
}

#[tokio::test]
async fn each_node_has_a_budget_of_its_own() -> Result<()> {
    let namespace = Namespace::new().await?;
    let (busy_catalog, busy_reviews, idle_catalog, idle_reviews) = tokio::try_join!(
        namespace.pod(catalog("catalog-0", 64).node("busy")),
        namespace.pod(reviews("reviews-0", 64).node("busy")),
        namespace.pod(catalog("catalog-1", 96).node("idle")),
        namespace.pod(reviews("reviews-1", 96).node("idle")),
    )?;
    let _operator = namespace.operator().await?;
    fill(&busy_catalog, &busy_reviews).await?;

    namespace.apply(&blaming_catalog("Node", "catalog", "reviews")).await?;

    settles_at(&caches(&busy_catalog, &busy_reviews), &[80.0, 48.0]).await?;
    settles_at(&caches(&idle_catalog, &idle_reviews), &[64.0, 64.0]).await
}

#[tokio::test]
async fn scaling_a_backend_takes_nothing_from_the_others() -> Result<()> {
    let namespace = Namespace::new().await?;
    let _operator = namespace.operator().await?;
    let first = namespace.redis_pod("catalog-0", 128).await?;
    let other = namespace.redis_pod("pricing-0", 64).await?;
    // The caches are empty, so only the scaling moves memory.
    let policy = Policy::new("192Mi")
        .objective(blame(&[("catalog", 100)]))
        .backend(by_label("catalog", "catalog", "redis"))
        .backend(by_label("pricing", "pricing", "redis"));
    namespace.apply(&policy).await?;
    namespace.ready_is(true, "Rebalancing").await?;

    let second = namespace.redis_pod("catalog-1", 128).await?;
    settles_at(&[first.redis("redis"), second.redis("redis")], &[64.0, 64.0]).await?;

    second.delete().await?;
    settles_at(&[first.redis("redis")], &[128.0]).await?;

    assert_eq!(limit_writes(other.redis("redis")).await?, 0);
    Ok(())
}

#[tokio::test]
async fn cache_stops_at_its_containers_limit_less_headroom() -> Result<()> {
    let namespace = Namespace::new().await?;
    let _operator = namespace.operator().await?;
    let limited = Container::redis("redis", 64).memory_limit(96);
    let catalog = namespace.pod(PodTemplate::new("catalog-0").label("app", "catalog").container(limited)).await?;
    let reviews = namespace.pod(reviews("reviews-0", 64)).await?;
    fill(&catalog, &reviews).await?;

    namespace.apply(&blaming_catalog("Policy", "catalog", "reviews")).await?;

    // Unchecked, the first step would take it from 64 straight to 73.6.
    settles_at(&caches(&catalog, &reviews), &[72.0, 56.0]).await?;
    let says_why = |status: &Status| {
        let catalog = status.backend("catalog")?;
        ensure!(catalog["message"].as_str().is_some_and(|message| message.contains("limit")), "{catalog}");
        Ok(())
    };
    namespace.status_where(says_why).await.map(drop)
}

#[tokio::test]
async fn terminating_pod_counts_but_is_not_written_to() -> Result<()> {
    let namespace = Namespace::new().await?;
    let catalog = namespace.redis_pod("catalog-0", 64).await?;
    let staying = namespace.redis_pod("pricing-0", 64).await?;
    let leaving = namespace.redis_pod("pricing-1", 64).await?;
    catalog.redis("redis").fill(VALUE_SIZE).await?;
    leaving.terminate().await?;
    let _operator = namespace.operator().await?;
    let policy = Policy::new("192Mi")
        .set("taxPercent", 15)
        .objective(blame(&[("catalog", 100)]))
        .backend(by_label("catalog", "catalog", "redis"))
        .backend(by_label("pricing", "pricing", "redis"))
        .set("backends.0.max", "76Mi");

    namespace.apply(&policy).await?;

    settles_at(&[catalog.redis("redis"), staying.redis("redis")], &[76.0, 52.0]).await?;
    assert_eq!(limit_writes(leaving.redis("redis")).await?, 0);
    Ok(())
}
