//! Resized pods whose caches can restart with no operator, and resizes that a kubelet cannot make. The tests play the
//! kubelet; `make test-node` has a real one.

use anyhow::{Result, ensure};
use serde_json::json;
use tailcache_harness::{Container, Pod, PodTemplate};

use crate::cluster_resize::{asks_for, pods, policy, steps_pass, tight};
use crate::support::*;

/// It starts with 128 MiB, and [`shrinking_b`] leaves it 48.
fn roomy() -> Container {
    Container::redis("redis", 128).memory_limit(512)
}

fn shrinking_b() -> Policy {
    policy().set("backends.0.resizePods", false).set("backends.1.resizePods", true).set("budget.slackPercent", 1000)
}

async fn pods_for_a_shrink(namespace: &Namespace, b: Container) -> Result<(Pod, Pod)> {
    pods(namespace, 4096, Container::redis("redis", 64), b).await
}

async fn b_says(namespace: &Namespace, words: &str) -> Result<()> {
    let says = |status: &Status| {
        let message = status.backend("b")?["message"].to_string();
        ensure!(message.contains(words), "{message}");
        status.expect("Degraded", false, "AsExpected").map(drop)
    };
    namespace.status_where(says).await.map(drop)
}

async fn generation(pod: &Pod) -> Result<u64> {
    Ok(pod.object().await?["metadata"]["generation"].as_u64().unwrap_or_default())
}

#[tokio::test]
async fn pod_keeps_room_for_the_configured_limit_under_the_next_operator_too() -> Result<()> {
    let namespace = Namespace::new().await?;
    let (_a, b) = pods_for_a_shrink(&namespace, roomy()).await?;
    let operator = namespace.operator().await?;
    namespace.apply(&shrinking_b()).await?;

    asks_for(&b, "192Mi", "192Mi").await?;
    b.grant_resize().await?;
    b_says(&namespace, "a restart brings back its configured limit of 128Mi; lower maxmemory").await?;

    operator.process.terminate(DEADLINE).await?;
    steps_pass(&namespace.operator().await?).await?;
    b_says(&namespace, "configured limit of 128Mi").await?;
    assert_eq!(generation(&b).await?, 2);
    Ok(())
}

#[tokio::test]
async fn pod_is_not_shrunk_while_nothing_bounds_a_restart() -> Result<()> {
    for (starts_with, is_changed, words) in [(128, true, "is unknown"), (0, false, "would restart with no limit")] {
        let namespace = Namespace::new().await?;
        let (_a, b) = pods_for_a_shrink(&namespace, Container::redis("redis", starts_with).memory_limit(512)).await?;
        if is_changed {
            b.redis("redis").command::<()>(&["CONFIG", "SET", "maxmemory", "48mb"]).await?;
        }
        let operator = namespace.operator().await?;

        namespace.apply(&shrinking_b()).await?;

        b_says(&namespace, words).await?;
        steps_pass(&operator).await?;
        assert_eq!(generation(&b).await?, 1);
    }
    Ok(())
}

#[tokio::test]
async fn pod_that_the_first_release_shrank_too_far_is_regrown() -> Result<()> {
    let namespace = Namespace::new().await?;
    let (_a, b) = pods_for_a_shrink(&namespace, roomy().memory_limit(128)).await?;
    b.redis("redis").command::<()>(&["CONFIG", "SET", "maxmemory", "48mb"]).await?;
    namespace.apply(&shrinking_b()).await?;
    let backend = json!({"name": "b", "initial": "128Mi", "allocated": "48Mi", "target": "48Mi", "caches": 1});
    let status = json!({"status": {"backends": [backend]}}).to_string();
    namespace.kubectl(&["patch", "tailcache/shop", "--subresource=status", "--type=merge", "-p", &status]).await?;

    let _operator = namespace.operator().await?;

    asks_for(&b, "192Mi", "192Mi").await
}

#[tokio::test]
async fn pod_keeps_room_for_its_snapshot_until_a_smaller_one_is_saved() -> Result<()> {
    let namespace = Namespace::new().await?;
    let (_a, b) = pods_for_a_shrink(&namespace, Container::redis("redis", 32).memory_limit(512)).await?;
    let operator = namespace.operator().await?;
    let at_first = shrinking_b().set("backends.1.resizePods", false).set("backends.1.weight", 15);
    namespace.apply(&at_first).await?;
    settles_at(&[b.redis("redis")], &[160.0]).await?;
    b.redis("redis").fill(200_000).await?;
    b.redis("redis").command::<()>(&["SAVE"]).await?;
    steps_pass(&operator).await?;

    namespace.apply(&shrinking_b()).await?;
    settles_at(&[b.redis("redis")], &[48.0]).await?;
    b.redis("redis").command::<()>(&["MEMORY", "PURGE"]).await?;

    b_says(&namespace, "a restart loads its snapshot").await?;
    let limit = mib(&b.object().await?["spec"]["containers"][0]["resources"]["limits"]["memory"])?;
    assert!(limit >= 224.0, "{limit}Mi is too little to load 160Mi");
    b.grant_resize().await?;
    // A snapshot is taken to be as large as the cache was at the last look before it.
    steps_pass(&operator).await?;
    b.redis("redis").command::<()>(&["SAVE"]).await?;
    asks_for(&b, "144Mi", "144Mi").await
}

#[tokio::test]
async fn replaced_pod_that_cannot_start_is_regrown_from_the_status() -> Result<()> {
    let namespace = Namespace::new().await?;
    let (a, b) = pods(&namespace, 4096, tight().memory_limit(240), tight()).await?;
    let operator = namespace.operator().await?;
    namespace.apply(&policy()).await?;
    settles_at(&[a.redis("redis"), b.redis("redis")], &[144.0, 48.0]).await?;
    namespace.status_where(|status| status.expect_mib("a", "target", 144.0)).await?;
    operator.process.terminate(DEADLINE).await?;

    a.delete().await?;
    let template = PodTemplate::new("a").label("app", "a").node(namespace.name());
    let successor = namespace.pod(template.container(tight())).await?;
    successor.redis("redis").process().kill();
    let _operator = namespace.operator().await?;

    asks_for(&successor, "240Mi", "240Mi").await
}

#[tokio::test]
async fn shrink_that_the_kubelet_calls_infeasible_is_withdrawn() -> Result<()> {
    let namespace = Namespace::new().await?;
    let (_a, b) = pods_for_a_shrink(&namespace, roomy()).await?;
    let _operator = namespace.operator().await?;
    namespace.apply(&shrinking_b()).await?;
    asks_for(&b, "192Mi", "192Mi").await?;

    b.decline_resize("Infeasible", "In-place resize of containers with swap is not supported").await?;

    asks_for(&b, "512Mi", "512Mi").await?;
    b_says(&namespace, "with swap is not supported; run the pod where it can be resized").await
}

#[tokio::test]
async fn shrink_that_the_kubelet_fails_is_eased_and_then_withdrawn() -> Result<()> {
    let namespace = Namespace::new().await?;
    let (_a, b) = pods_for_a_shrink(&namespace, roomy()).await?;
    let _operator = namespace.operator().await?;
    namespace.apply(&shrinking_b()).await?;
    asks_for(&b, "192Mi", "192Mi").await?;

    let message =
        "cannot decrease memory limits: attempting to set pod memory limit (201326592) below current usage (268435456)";
    b.decline_resize("Error", message).await?;
    asks_for(&b, "304Mi", "304Mi").await?;
    b_says(&namespace, "below the 256Mi in use, which includes the page cache").await?;

    b.decline_resize("Error", "unable to read memory usage").await?;
    asks_for(&b, "512Mi", "512Mi").await
}

#[tokio::test]
async fn growth_that_stays_infeasible_is_withdrawn() -> Result<()> {
    let namespace = Namespace::new().await?;
    let (a, b) = pods(&namespace, 4096, tight(), tight()).await?;
    let _operator = namespace.operator().await?;
    namespace.apply(&policy()).await?;

    for limit in ["240Mi", "192Mi"] {
        asks_for(&a, limit, limit).await?;
        a.decline_resize("Infeasible", "the node is too small").await?;
    }

    asks_for(&a, "128Mi", "128Mi").await?;
    namespace.status_where(|status| expect_held(status, "PodNotResized", "the node is too small")).await?;
    expect_limits(&[a.redis("redis"), b.redis("redis")], &[96.0, 96.0]).await
}

#[tokio::test]
async fn pod_level_limit_in_force_caps_the_cache_while_a_higher_one_is_deferred() -> Result<()> {
    let namespace = Namespace::new().await?;
    let resources = |limit: &str| json!({"limits": {"memory": limit}, "requests": {"memory": limit}});
    let template = PodTemplate::new("a").label("app", "a").container(Container::redis("redis", 64));
    let a = namespace.pod(template.resources(resources("1Gi"))).await?;
    a.report(json!({"resources": resources("160Mi")})).await?;
    let _operator = namespace.operator().await?;

    namespace.apply(&even_split("400Mi", [by_label("a", "a", "redis")])).await?;

    settles_at(&[a.redis("redis")], &[120.0]).await
}

#[tokio::test]
async fn plugin_tells_when_nobody_is_running_a_policy() -> Result<()> {
    let namespace = Namespace::new().await?;
    let (operator, _pod) = tokio::try_join!(namespace.operator(), namespace.redis_pod("a-0", 64))?;
    namespace.apply(&even_split("64Mi", [by_label("a", "a", "redis")])).await?;
    let status = namespace.ready_is(true, "Rebalancing").await?;
    assert!(status.0["lastStepTime"].is_string());
    let shown = async |format: &str| {
        let mut command = namespace.command("kubectl")?;
        command.args(["tailcache", "-n", namespace.name(), "-o", format]);
        tailcache_harness::Output::of(command, "").await?.success()
    };
    assert!(shown("text").await?.contains("Rebalancing"));
    operator.process.terminate(DEADLINE).await?;

    let aged = r#"{"status": {"lastStepTime": "2020-01-01T00:00:00Z"}}"#;
    namespace.kubectl(&["patch", "tailcache/shop", "--subresource=status", "--type=merge", "-p", aged]).await?;

    let text = shown("text").await?;
    assert!(text.contains("nobody is running this policy") && !text.contains("Rebalancing") && !text.contains("1/1"));
    assert!(shown("json").await?.contains(r#""stale":true"#));
    Ok(())
}
