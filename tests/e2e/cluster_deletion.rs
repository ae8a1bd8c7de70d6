//! Deleting a policy is a way back to what was first found.

use std::time::Duration;

use anyhow::Result;
use serde_json::json;
use tailcache_harness::{Pod, Redis};
use tokio::time::sleep;

use crate::cluster_resize::{self, asks_for, steps_pass, tight};
use crate::support::*;

/// Backend `a` is due 136Mi of 200, and `b` 64.
fn policy() -> Policy {
    let backends = [by_label("a", "a", "redis"), by_label("b", "b", "redis")];
    let policy = even_split("200Mi", backends).set("interval", "1s").set("maxStepPercent", 20);
    policy.set("backends.0.weight", 136).set("backends.1.weight", 64)
}

/// Two caches of 100Mi, between which the policy has moved memory.
async fn moved() -> Result<(Namespace, Operator, [Pod; 2])> {
    let namespace = Namespace::new().await?;
    let pods = tokio::try_join!(namespace.redis_pod("a-0", 100), namespace.redis_pod("b-0", 100))?.into();
    let operator = Operator::start(&mut namespace.default_operator_command()).await?;
    namespace.apply(&policy()).await?;
    settles_at(&caches(&pods), &[136.0, 64.0]).await?;
    Ok((namespace, operator, pods))
}

fn caches(pods: &[Pod; 2]) -> [&Redis; 2] {
    pods.each_ref().map(|pod| pod.redis("redis"))
}

async fn delete(namespace: &Namespace) -> Result<()> {
    namespace.kubectl(&["delete", "tailcache", "shop"]).await.map(drop)
}

#[tokio::test]
async fn caches_return_to_their_first_limits_at_the_usual_pace_and_within_the_budget() -> Result<()> {
    let (namespace, operator, pods) = moved().await?;
    let [a, b] = caches(&pods);
    a.fill(VALUE_SIZE).await?;
    assert_eq!(namespace.get("tailcache/shop").await?["metadata"]["finalizers"], json!(null));

    delete(&namespace).await?;

    let mut seen_between = false;
    let watch = async {
        loop {
            // In this order, a step between the two readings cannot make them look too large.
            let (b, a) = (Cache::from(b).mib().await?, Cache::from(a).mib().await?);
            anyhow::ensure!(a + b <= 200.01, "the limits are {a} and {b}");
            seen_between |= (70.0..99.0).contains(&b);
            sleep(Duration::from_millis(20)).await;
        }
    };
    let both = [a, b];
    tokio::select! { failure = watch => failure, settled = settles_at(&both, &[100.0, 100.0]) => settled }?;
    assert!(seen_between, "it went back in one step");
    operator.logs("as far back as they can go").await
}

#[tokio::test]
async fn new_leader_knows_the_way_back_and_a_cache_with_no_limit_gets_none() -> Result<()> {
    let namespace = Namespace::new().await?;
    let pods = tokio::try_join!(namespace.redis_pod("a-0", 0), namespace.redis_pod("b-0", 100))?.into();
    let first = Operator::start(&mut namespace.default_operator_command()).await?;
    namespace.apply(&policy()).await?;
    settles_at(&caches(&pods), &[136.0, 64.0]).await?;
    namespace.ready_is(true, "Rebalancing").await?;
    first.process.terminate(DEADLINE).await?;
    let second = Operator::start(&mut namespace.default_operator_command()).await?;
    steps_pass(&second).await?;

    delete(&namespace).await?;

    settles_at(&caches(&pods), &[0.0, 100.0]).await?;
    second.logs("as far back as they can go").await
}

#[tokio::test]
async fn policy_that_is_no_longer_allowed_to_read_its_signal_still_goes_back() -> Result<()> {
    let (namespace, _operator, pods) = moved().await?;
    namespace.ready_is(true, "Rebalancing").await?;
    namespace.apply(&policy().objective(blame(&[("a", 100)]))).await?;
    namespace.ready_is(false, "NotAllowed").await?;

    delete(&namespace).await?;

    settles_at(&caches(&pods), &[100.0, 100.0]).await
}

#[tokio::test]
async fn suspended_policy_leaves_its_caches_as_they_are() -> Result<()> {
    let (namespace, operator, pods) = moved().await?;
    namespace.apply(&policy().set("suspend", true)).await?;
    namespace.ready_is(true, "Suspended").await?;

    delete(&namespace).await?;

    operator.logs("its caches stay as they are").await?;
    expect_limits(&caches(&pods), &[136.0, 64.0]).await
}

#[tokio::test]
async fn new_policy_for_the_same_caches_takes_over() -> Result<()> {
    let (namespace, operator, pods) = moved().await?;
    namespace.apply(&policy().set("maxStepPercent", 1)).await?;
    caches(&pods)[0].fill(VALUE_SIZE).await?;
    steps_pass(&operator).await?;

    delete(&namespace).await?;
    namespace.apply(&policy().set("backends.0.weight", 160).set("backends.1.weight", 40)).await?;

    operator.logs("another policy has taken over").await?;
    settles_at(&caches(&pods), &[160.0, 40.0]).await?;
    assert!(!namespace.ready_is(true, "Rebalancing").await?.is_true("Degraded"));
    Ok(())
}

#[tokio::test]
async fn policy_that_only_moves_to_another_shard_is_not_undone() -> Result<()> {
    let namespace = Namespace::new().await?;
    let pods = tokio::try_join!(namespace.redis_pod("a-0", 100), namespace.redis_pod("b-0", 100))?.into();
    let shard = namespace.operator_with(&["--policy-selector", "shard=a"]).await?;
    namespace.apply(&policy().labelled("shard", "a")).await?;
    settles_at(&caches(&pods), &[136.0, 64.0]).await?;

    namespace.apply(&policy().labelled("shard", "b")).await?;
    shard.logs("its caches stay as they are").await?;
    expect_limits(&caches(&pods), &[136.0, 64.0]).await?;

    namespace.apply(&policy().labelled("shard", "a")).await?;
    steps_pass(&shard).await?;
    delete(&namespace).await?;
    settles_at(&caches(&pods), &[100.0, 100.0]).await
}

#[tokio::test]
async fn containers_return_to_their_first_sizes_and_a_cache_grows_only_once_its_own_has() -> Result<()> {
    let namespace = Namespace::new().await?;
    let burstable = tight().resources(json!({"limits": {"memory": "512Mi"}, "requests": {"memory": "256Mi"}}));
    let pods: [Pod; 2] = cluster_resize::pods(&namespace, 4096, tight(), burstable).await?.into();
    let (operator, [a, b]) = (Operator::start(&mut namespace.default_operator_command()).await?, &pods);
    namespace.apply(&cluster_resize::policy().set("backends.1.resizePods", true)).await?;
    tokio::try_join!(asks_for(a, "240Mi", "240Mi"), asks_for(b, "160Mi", "80Mi"))?;
    tokio::try_join!(a.grant_resize(), b.grant_resize())?;
    settles_at(&caches(&pods), &[144.0, 48.0]).await?;

    delete(&namespace).await?;

    tokio::try_join!(asks_for(a, "128Mi", "128Mi"), asks_for(b, "512Mi", "256Mi"))?;
    tokio::try_join!(a.grant_resize(), b.grant_resize())?;
    settles_at(&caches(&pods), &[96.0, 96.0]).await?;
    operator.logs("as far back as they can go").await?;
    tokio::try_join!(asks_for(a, "128Mi", "128Mi"), asks_for(b, "512Mi", "256Mi")).map(drop)
}

#[tokio::test]
async fn way_back_needs_no_secret_that_was_deleted_with_the_policy() -> Result<()> {
    let namespace = Namespace::new().await?;
    let pod = namespace.redis_pod("a-0", 100).await?;
    let redis = pod.redis("redis");
    redis.command::<()>(&["ACL", "SETUSER", "tailcache", "on", ">secret", "+info", "+config"]).await?;
    let metadata = json!({"name": "login", "labels": {"tailcache.dev/readable": "true"}});
    let login = json!({"username": "tailcache", "password": "secret"});
    namespace.apply(&json!({"apiVersion": "v1", "kind": "Secret", "metadata": metadata, "stringData": login})).await?;
    let _operator = Operator::start(&mut namespace.default_operator_command()).await?;
    // Its next step comes after the Secret would be read again.
    let policy = even_split("120Mi", [by_label("a", "a", "redis")]).set("interval", "11s");
    namespace.apply(&policy.set("backends.0.redis.secretRef.name", "login")).await?;
    settles_at(&[redis], &[120.0]).await?;

    namespace.kubectl(&["delete", "tailcache/shop", "secret/login"]).await?;

    settles_at(&[redis], &[100.0]).await
}
