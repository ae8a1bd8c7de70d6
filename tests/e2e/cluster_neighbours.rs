//! Policies that share an operator do not get in each other's way.

use anyhow::Result;
use serde_json::json;

use crate::support::*;

fn policy(name: &str, budget: &str) -> Policy {
    Policy::new(budget).named(name).set("strategy", "Static").backend(by_label("a", "a", "redis"))
}

#[tokio::test]
async fn older_policy_keeps_a_cache_until_it_goes_and_recommending_claims_none() -> Result<()> {
    let namespace = Namespace::new().await?;
    let (_operator, pod) = tokio::try_join!(namespace.operator(), namespace.redis_pod("a-0", 64))?;
    let redis = pod.redis("redis");
    namespace.apply(&policy("adviser", "99Mi").set("mode", "Recommend")).await?;
    namespace.apply(&policy("older", "65Mi")).await?;
    settles_at(&[redis], &[65.0]).await?;
    // Ages are in whole seconds, and a tie goes by UID.
    tokio::time::sleep(std::time::Duration::from_secs(1)).await;
    let writes = limit_writes(redis).await?;

    namespace.apply(&policy("shop", "66Mi")).await?;

    let status = namespace.ready_is(false, "Conflict").await?;
    assert!(status.expect("Stalled", true, "Conflict")?.contains("/older"));
    namespace.status_of("adviser", |status| status.expect("Ready", true, "Recommending").map(drop)).await?;
    assert_eq!(limit_writes(redis).await?, writes);
    namespace.kubectl(&["delete", "tailcache/older"]).await?;
    settles_at(&[redis], &[66.0]).await
}

#[tokio::test]
async fn malformed_policies_do_not_stop_the_others() -> Result<()> {
    let namespace = Namespace::new().await?;
    let pod = namespace.redis_pod("a-0", 64).await?;
    // The schema lets both through. The first is invalid, and the second does not even deserialize.
    let term = json!([{"key": "app", "operator": "Near"}]);
    namespace.apply(&policy("invalid", "99Mi").set("backends.0.selector.matchExpressions", term)).await?;
    let objective = json!({"query": "slow", "minRequests": 5_000_000_000_u64});
    namespace.apply(&policy("garbled", "99Mi").objective(objective)).await?;
    let earlier = json!({"status": {"backends": [{"name": "a", "initial": "48Mi"}]}}).to_string();
    namespace.kubectl(&["patch", "tailcache/garbled", "--subresource=status", "--type=merge", "-p", &earlier]).await?;
    namespace.apply(&policy("shop", "65Mi")).await?;

    let _operator = namespace.operator().await?;

    settles_at(&[pod.redis("redis")], &[65.0]).await?;
    let is_stalled = |status: &Status| status.expect("Stalled", true, "InvalidSpec").map(drop);
    namespace.status_of("invalid", is_stalled).await?;
    let garbled = namespace.status_of("garbled", is_stalled).await?;
    assert!(garbled.expect("Ready", false, "InvalidSpec")?.starts_with("spec.objectives[0].minRequests"));
    garbled.expect_mib("a", "initial", 48.0)
}

#[tokio::test]
async fn policy_with_256_backends_runs_and_one_with_257_is_refused() -> Result<()> {
    let namespace = Namespace::new().await?;
    let wide = |backends: u32| {
        let backend = |n| by_label(&format!("b{n}"), &format!("b{n}"), "redis");
        (0..backends).map(backend).fold(Policy::bare("64Gi").set("strategy", "Static"), Policy::backend)
    };
    let refusal = namespace.apply(&wide(257)).await.unwrap_err();
    assert!(format!("{refusal:#}").contains("at most 256"), "{refusal:#}");

    namespace.apply(&wide(256)).await?;
    let _operator = namespace.operator().await?;

    namespace.status_where(|status| status.backend("b255").map(drop)).await.map(drop)
}

#[tokio::test]
async fn policies_with_the_most_names_hold_up_no_other() -> Result<()> {
    let (namespace, stub) = tokio::try_join!(Namespace::new(), Stub::start())?;
    let series = |number| json!({"metric": {"blocking_backend": format!("x{number}")}, "value": [0, "9"]});
    let result: Vec<_> = (0..5000).map(series).collect();
    stub.answer(200, json!({"status": "success", "data": {"resultType": "vector", "result": result}}));
    let _pods = tokio::try_join!(namespace.redis_pod("b0-0", 64), namespace.redis_pod("small-0", 64))?;
    let operator = namespace.operator_with(&["--prometheus-url", &stub.url()]).await?;
    let large = Policy::new("64Mi").set("mode", "Recommend").set("prometheus.url", stub.url());
    let large = (0..256).fold(large.objective(blame(&[("b0", 1)])), |policy, number| {
        let mut backend = by_label(&format!("b{number}"), &format!("b{number}"), "redis");
        backend["blamedAs"] = (0..64).map(|alias| format!("{number}-{alias}")).collect();
        policy.backend(backend)
    });

    for name in ["first", "second"] {
        namespace.apply(&large.clone().named(name)).await?;
    }
    namespace.apply(&even_split("64Mi", [by_label("a", "small", "redis")]).set("interval", "1s")).await?;

    tailcache_harness::eventually("every policy to take steps", DEADLINE, || async {
        for name in ["first", "second", "shop"] {
            anyhow::ensure!(operator.steps(name).await? >= 3, "{name} has not");
        }
        operator.get("/healthz").await
    })
    .await?;
    assert!(stub.requests().len() >= 6);
    Ok(())
}
