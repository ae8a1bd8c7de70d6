//! Containers that follow their caches, through the API server's `resize` subresource. The tests play the kubelet.

use anyhow::{Result, ensure};
use serde_json::{Value, json};
use tailcache_harness::{Container, Output, Pod, PodTemplate, eventually};

use crate::support::*;

/// Backends `a` and `b`, of which `a` is due 144 MiB and `b` 48.
pub fn policy() -> Policy {
    let policy = Policy::new("192Mi").set("strategy", "Static").set("maxStepPercent", 100);
    let policy = policy.backend(by_label("a", "a", "redis")).backend(by_label("b", "b", "redis"));
    policy.set("backends.0.weight", 3).set("backends.1.weight", 1).set("backends.0.resizePods", true)
}

/// A 96 MiB cache that fills its container, given the default headroom.
pub fn tight() -> Container {
    Container::redis("redis", 96).memory_limit(128)
}

/// Runs `a` and a `b` with this container each, on a node of the test's own.
pub async fn pods(namespace: &Namespace, node_mib: u64, a: Container, b: Container) -> Result<(Pod, Pod)> {
    namespace.cluster().add_node(namespace.name(), node_mib).await?;
    let run = |app, container| {
        namespace.pod(PodTemplate::new(app).label("app", app).node(namespace.name()).container(container))
    };
    tokio::try_join!(run("a", a), run("b", b))
}

pub async fn asks_for(pod: &Pod, limit: &str, request: &str) -> Result<()> {
    eventually("the pod's resize", DEADLINE, || async {
        let resources = &pod.object().await?["spec"]["containers"][0]["resources"];
        ensure!(resources["limits"]["memory"] == limit && resources["requests"]["memory"] == request, "{resources}");
        Ok(())
    })
    .await
}

/// Waits until the policy gives `words` as the reason why `a` is capped, and `b` has the share that `a` cannot take.
async fn is_capped(namespace: &Namespace, (a, b): &(Pod, Pod), words: &str) -> Result<()> {
    let status = namespace.status_where(|status| expect_held(status, "PodNotResized", words)).await?;
    assert!(status.is_true("Ready"));
    assert!(status.backend("a")?["message"].as_str().is_some_and(|message| message.contains(words)), "{}", status.0);
    settles_at(&[a.redis("redis"), b.redis("redis")], &[96.0, 96.0]).await
}

/// Waits until the operator has taken three more steps.
pub async fn steps_pass(operator: &Operator) -> Result<()> {
    let before = operator.steps("shop").await?;
    eventually("more steps", DEADLINE, || async {
        ensure!(operator.steps("shop").await? >= before + 3, "it has not taken them");
        Ok(())
    })
    .await
}

#[tokio::test]
async fn pod_grows_before_its_cache_and_shrinks_after_it_and_keeps_its_class() -> Result<()> {
    let namespace = Namespace::new().await?;
    let both = json!({"cpu": "100m", "memory": "128Mi"});
    let guaranteed = tight().resources(json!({"limits": both, "requests": both}));
    let burstable = tight().resources(json!({"limits": {"memory": "256Mi"}, "requests": {"memory": "128Mi"}}));
    let (a, b) = pods(&namespace, 4096, guaranteed, burstable).await?;
    let caches = [a.redis("redis"), b.redis("redis")];
    let operator = namespace.operator().await?;

    namespace.apply(&policy().set("backends.1.resizePods", true)).await?;

    asks_for(&a, "240Mi", "240Mi").await?;
    asks_for(&b, "160Mi", "80Mi").await?;
    steps_pass(&operator).await?;
    expect_limits(&caches, &[96.0, 48.0]).await?;

    tokio::try_join!(a.grant_resize(), b.grant_resize())?;
    settles_at(&caches, &[144.0, 48.0]).await?;
    steps_pass(&operator).await?;
    for (pod, class) in [(&a, "Guaranteed"), (&b, "Burstable")] {
        let object = pod.object().await?;
        assert_eq!((&object["status"]["qosClass"], &object["metadata"]["generation"]), (&json!(class), &json!(2)));
    }
    assert!(!namespace.ready_is(true, "Rebalancing").await?.is_true("Degraded"));
    Ok(())
}

#[tokio::test]
async fn pod_stays_above_what_its_cache_keeps_resident() -> Result<()> {
    let namespace = Namespace::new().await?;
    let roomy = || Container::redis("redis", 96).memory_limit(512);
    let (_a, b) = pods(&namespace, 4096, roomy(), roomy()).await?;
    // Small values are spread over all the pages, so evicting half of them returns few.
    b.redis("redis").fill(600).await?;
    let _operator = namespace.operator().await?;

    namespace.apply(&policy().set("backends.1.resizePods", true).set("budget.slackPercent", 1000)).await?;

    settles_at(&[b.redis("redis")], &[48.0]).await?;
    let limit = eventually("the pod to shrink", DEADLINE, || async {
        let limit = &b.object().await?["spec"]["containers"][0]["resources"]["limits"]["memory"];
        let mib: u64 = limit.as_str().unwrap_or_default().trim_end_matches("Mi").parse()?;
        ensure!(mib < 512, "it has {limit}");
        Ok(mib << 20)
    })
    .await?;
    let resident = b.redis("redis").stat("used_memory_rss").await?;
    assert!(resident > 80 << 20, "only {resident} bytes stayed resident, which a pod sized by the limit would hold");
    assert!(limit > resident, "{limit} is not above {resident}");
    Ok(())
}

#[tokio::test]
async fn declined_resize_caps_the_cache_until_the_kubelet_grants_it() -> Result<()> {
    let namespace = Namespace::new().await?;
    let pods = pods(&namespace, 4096, tight(), tight()).await?;
    let _operator = namespace.operator().await?;
    namespace.apply(&policy()).await?;
    asks_for(&pods.0, "240Mi", "240Mi").await?;

    pods.0.decline_resize("Deferred", "the node is full").await?;
    asks_for(&pods.0, "192Mi", "192Mi").await?;
    is_capped(&namespace, &pods, "Deferred: the node is full").await?;

    // The request has come down to one step, which a full node may yet find room for.
    pods.0.grant_resize().await?;
    asks_for(&pods.0, "240Mi", "240Mi").await?;
    pods.0.grant_resize().await?;
    settles_at(&[pods.0.redis("redis"), pods.1.redis("redis")], &[144.0, 48.0]).await?;
    namespace.status_where(|status| status.expect("Degraded", false, "AsExpected").map(drop)).await.map(drop)
}

#[tokio::test]
async fn refusal_by_the_api_server_caps_the_cache() -> Result<()> {
    let namespace = Namespace::new().await?;
    let pods = pods(&namespace, 150, tight(), tight()).await?;
    let _operator = namespace.operator().await?;

    namespace.apply(&policy()).await?;

    is_capped(&namespace, &pods, "the API server refused").await?;
    asks_for(&pods.0, "128Mi", "128Mi").await
}

#[tokio::test]
async fn cluster_that_cannot_resize_caps_the_cache() -> Result<()> {
    let flags = ["--emulated-version=1.34", "--feature-gates=InPlacePodVerticalScaling=false"];
    let namespace = Namespace::in_cluster_with(&flags).await?;
    let pods = pods(&namespace, 4096, tight(), tight()).await?;
    let _operator = namespace.operator().await?;

    namespace.apply(&policy()).await?;

    is_capped(&namespace, &pods, "this cluster cannot resize pods").await
}

#[tokio::test]
async fn no_pod_is_touched_that_would_restart_or_whose_policy_does_not_ask() -> Result<()> {
    let namespace = Namespace::new().await?;
    let oversized = Container::redis("redis", 96).memory_limit(1024);
    let pods = pods(&namespace, 4096, tight().restarting_on_resize(), oversized).await?;
    let operator = namespace.operator().await?;

    namespace.apply(&policy()).await?;
    is_capped(&namespace, &pods, "would restart its container").await?;
    namespace.apply(&policy().set("backends.1.resizePods", true).set("mode", "Recommend")).await?;
    namespace.ready_is(true, "Recommending").await?;
    steps_pass(&operator).await?;

    for pod in [&pods.0, &pods.1] {
        assert_eq!(pod.object().await?["metadata"]["generation"], Value::from(1));
    }
    Ok(())
}

#[tokio::test]
async fn new_pod_that_cannot_be_read_yet_is_given_room_for_its_share() -> Result<()> {
    let namespace = Namespace::new().await?;
    let (a, b) = pods(&namespace, 4096, tight().memory_limit(240), tight()).await?;
    let _operator = namespace.operator().await?;
    namespace.apply(&policy()).await?;
    settles_at(&[a.redis("redis"), b.redis("redis")], &[144.0, 48.0]).await?;

    a.delete().await?;
    let template = PodTemplate::new("a").label("app", "a").node(namespace.name());
    let successor = namespace.pod(template.container(tight().args(["--rename-command", "INFO", ""]))).await?;

    asks_for(&successor, "240Mi", "240Mi").await
}

#[tokio::test]
async fn recommend_shows_the_containers_that_apply_then_asks_for() -> Result<()> {
    let namespace = Namespace::new().await?;
    let (a, b) = pods(&namespace, 4096, tight(), tight().memory_limit(256)).await?;
    let _operator = namespace.operator().await?;
    let policy = policy().set("backends.1.resizePods", true);

    namespace.apply(&policy.clone().set("mode", "Recommend")).await?;

    let status = namespace.status_where(|status| status.expect_mib("a", "projectedContainers", 240.0)).await?;
    status.expect_mib("a", "containers", 128.0)?;
    status.expect_mib("b", "projectedContainers", 160.0)?;
    let mut show = namespace.command(TAILCACHE)?;
    show.args(["status", "-n", namespace.name()]);
    let shown = Output::of(show, "").await?.success()?;
    assert!(shown.lines().any(|line| line.split_whitespace().eq(["in", "all", "384Mi", "400Mi"])), "{shown}");
    namespace.apply(&policy).await?;
    tokio::try_join!(asks_for(&a, "240Mi", "240Mi"), asks_for(&b, "160Mi", "160Mi")).map(drop)
}

#[tokio::test]
async fn container_with_little_room_is_named_before_it_caps_anything() -> Result<()> {
    let namespace = Namespace::new().await?;
    let _pods = pods(&namespace, 4096, tight().memory_limit(136), tight().memory_limit(256)).await?;
    let _operator = namespace.operator().await?;

    namespace.apply(&policy().set("backends.0.resizePods", false).set("backends.0.weight", 1)).await?;

    let status = namespace.status_where(|status| status.expect_mib("a", "allocated", 96.0)).await?;
    assert!(status.backend("a")?["message"].to_string().contains("no room to grow; raise"), "{}", status.0);
    assert!(status.backend("b")?["message"].is_null() && !status.is_true("Degraded"), "{}", status.0);
    Ok(())
}
