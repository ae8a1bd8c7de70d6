//! What may be out of date is neither acted on nor shown as live.

use std::fs;

use anyhow::{Result, ensure};
use serde_json::{Value, json};
use tailcache_harness::eventually;

use crate::cluster_resize::steps_pass;
use crate::support::*;

fn policy(budget: &str) -> Policy {
    even_split(budget, [by_label("a", "a", "redis")]).set("interval", "1s")
}

/// Gives the user who is named after the namespace all that the operator needs, but for watching this resource.
async fn allow_all_but_watching(namespace: &Namespace, resource: &str) -> Result<()> {
    let (name, group) = (namespace.name(), "rbac.authorization.k8s.io");
    let watched: Vec<_> = ["pods", "tailcachepolicies"].into_iter().filter(|other| *other != resource).collect();
    let object = |kind| json!({"apiVersion": format!("{group}/v1"), "kind": kind, "metadata": {"name": name}});
    let (mut role, mut binding) = (object("ClusterRole"), object("ClusterRoleBinding"));
    role["rules"] = json!([
        {"apiGroups": ["*"], "resources": ["*"], "verbs": ["get", "list", "create", "update", "patch"]},
        {"apiGroups": ["*"], "resources": watched, "verbs": ["watch"]},
    ]);
    binding["roleRef"] = json!({"apiGroup": group, "kind": "ClusterRole", "name": name});
    binding["subjects"] = json!([{"apiGroup": group, "kind": "User", "name": name}]);
    namespace.apply(&json!({"apiVersion": "v1", "kind": "List", "items": [role, binding]})).await
}

async fn holds_while_it_cannot_watch(resource: &str, words: &str) -> Result<()> {
    let namespace = Namespace::new().await?;
    let pod = namespace.redis_pod("a-0", 64).await?;
    let mut kubeconfig: Value = serde_json::from_str(&fs::read_to_string(namespace.cluster().kubeconfig())?)?;
    kubeconfig["users"][0]["user"]["as"] = namespace.name().into();
    let file = tempfile::NamedTempFile::new()?;
    fs::write(&file, kubeconfig.to_string())?;
    allow_all_but_watching(&namespace, resource).await?;
    namespace.apply(&policy("64Mi")).await?;
    let operator = Operator::start(namespace.operator_command().env("KUBECONFIG", file.path())).await?;

    let status = namespace.ready_is(false, "NoCaches").await?;
    let message = status.expect("Ready", false, "NoCaches")?;
    assert!(message.contains(words) && message.contains("forbidden"), "{message}");
    namespace.apply(&policy("70Mi")).await?;
    let steps = operator.steps("shop").await?;
    eventually("more steps", DEADLINE, || async {
        ensure!(operator.steps("shop").await? > steps + 2, "it has not taken them");
        Ok(())
    })
    .await?;
    expect_limits(&[pod.redis("redis")], &[64.0]).await?;

    allow_all_but_watching(&namespace, "nothing").await?;
    settles_at(&[pod.redis("redis")], &[70.0]).await
}

#[tokio::test]
async fn nothing_is_written_while_the_watch_on_pods_fails() -> Result<()> {
    holds_while_it_cannot_watch("pods", "cannot list pods").await
}

#[tokio::test]
async fn nothing_is_written_while_the_watch_on_policies_fails() -> Result<()> {
    holds_while_it_cannot_watch("tailcachepolicies", "cannot watch policies").await
}

/// A change of the CRD makes the API server forget where each watch on policies had got to.
#[tokio::test]
async fn watch_that_expires_is_renewed_with_no_alarm() -> Result<()> {
    let namespace = Namespace::in_cluster_with(&[]).await?;
    let (pod, operator) = tokio::try_join!(namespace.redis_pod("a-0", 64), namespace.operator())?;
    namespace.apply(&policy("64Mi")).await?;
    namespace.ready_is(true, "Rebalancing").await?;
    steps_pass(&operator).await?;

    let patch = r#"[{"op": "add", "path": "/spec/versions/0/schema/openAPIV3Schema/description", "value": "newer"}]"#;
    namespace
        .cluster()
        .kubectl(&["patch", "crd", "tailcachepolicies.tailcache.dev", "--type=json", "-p", patch])
        .await?;
    operator.logs("too old resource version").await?;
    namespace.apply(&policy("70Mi")).await?;

    settles_at(&[pod.redis("redis")], &[70.0]).await?;
    let log = operator.process.log();
    assert!(!log.contains("a watch failed") && !log.contains("RBAC"), "{log}");
    Ok(())
}

#[tokio::test]
async fn operator_that_loses_the_api_server_is_no_leader_and_exports_no_figures() -> Result<()> {
    let namespace = Namespace::in_cluster_with(&[]).await?;
    let (_pod, operator) = tokio::try_join!(namespace.redis_pod("a-0", 64), namespace.operator())?;
    namespace.apply(&policy("64Mi")).await?;
    let leads = async |is_leader: bool| {
        eventually("the metrics", DEADLINE, || async {
            let page = operator.get("/metrics").await?;
            let seen = (page.contains("\ntailcache_leader 1"), page.contains("tailcache_backend_target_bytes{"));
            ensure!(seen == (is_leader, is_leader) && page.contains(r#"policy="shop""#) == is_leader, "{page}");
            Ok(())
        })
        .await
    };

    leads(true).await?;
    namespace.cluster().api_server().freeze()?;
    leads(false).await?;
    namespace.cluster().api_server().thaw()?;
    leads(true).await
}

#[tokio::test]
async fn policy_that_no_shard_takes_says_so_until_one_does() -> Result<()> {
    let namespace = Namespace::new().await?;
    let (_pod, _operator) =
        tokio::try_join!(namespace.redis_pod("a-0", 64), namespace.operator_with(&["--policy-selector=shard=one"]))?;
    namespace.apply(&policy("64Mi").labelled("shard", "one")).await?;
    namespace.ready_is(true, "Rebalancing").await?;

    namespace.apply(&policy("64Mi").labelled("shard", "typo")).await?;
    let status = namespace.ready_is(false, "NoOperator").await?;
    assert!(status.expect("Stalled", true, "NoOperator")?.contains("--policy-selector"));
    status.expect_mib("a", "initial", 64.0)?;

    namespace.apply(&policy("64Mi").labelled("shard", "one")).await?;
    namespace.ready_is(true, "Rebalancing").await.map(drop)
}
