//! What the API server does with a policy, by the CRD alone.

use anyhow::{Result, bail};
use serde_json::json;

use crate::support::*;

fn valid() -> Policy {
    Policy::bare("1Gi")
        .objective(json!({"metric": "http_request_duration_seconds"}))
        .backend(by_label("catalog", "catalog", "redis"))
        .backend(by_label("reviews", "reviews", "memcached"))
}

/// Fails unless `kubectl apply` refuses the policy in plain words that include these.
async fn expect_refusal(namespace: &Namespace, policy: &Policy, words: &[&str]) -> Result<()> {
    let Err(error) = namespace.apply(policy).await else { bail!("the API server accepted {policy}") };
    let refusal = error.root_cause().to_string().to_lowercase();
    let explains = refusal.contains("is invalid") && words.iter().all(|word| refusal.contains(word));
    assert!(explains, "wanted {words:?} in: {refusal}");
    assert!(!refusal.contains("failed rule") && !refusal.contains("evaluating rule"), "not a sentence: {refusal}");
    Ok(())
}

#[tokio::test]
async fn kubectl_refuses_a_bad_policy_with_a_sentence() -> Result<()> {
    let namespace = Namespace::new().await?;
    let addresses = || json!(["catalog-cache:6379"]);
    let by_addresses = valid().unset("backends.0.selector").set("backends.0.addresses", addresses());
    let cases: [(Policy, &[&str]); _] = [
        (valid().set("backends.0.min", "1Gi").set("backends.0.max", "900Mi"), &["min", "max"]),
        (valid().set("backends.0.memcached", json!({})), &["redis", "memcached"]),
        (valid().unset("backends.0.redis"), &["redis", "memcached"]),
        (valid().set("backends.1.name", "catalog"), &["backends", "name"]),
        (valid().set("backends.0.addresses", addresses()), &["selector", "addresses"]),
        (valid().unset("backends.0.selector"), &["selector", "addresses"]),
        (by_addresses.set("budget.per", "Pod"), &["addresses", "per"]),
        (valid().set("backends.0.weight", 2), &["weight"]),
        (valid().set("backends", json!([])), &["backends"]),
        (valid().set("backends.0.keyPrefix", "c:"), &["keyprefix on all"]),
        (valid().set("backends.0.keyPrefix", "c:").set("backends.1.keyPrefix", "r:"), &["keyprefix needs redis"]),
        (valid().set("objectives.0.query", "up"), &["metric", "query"]),
        (valid().unset("objectives.0.metric"), &["metric", "query"]),
        (valid().set("objectives.0.percentile", 100), &["percentile"]),
        (valid().set("interval", "500ms"), &["interval", "1s"]),
        (valid().set("budget.memory", "512m"), &["memory"]),
        (valid().set("strategy", "Sheriff"), &["strategy", "robinhood"]),
    ];
    for (policy, words) in cases {
        expect_refusal(&namespace, &policy, words).await?;
    }
    Ok(())
}

#[tokio::test]
async fn budget_can_change_but_not_its_scope() -> Result<()> {
    let namespace = Namespace::new().await?;
    namespace.apply(&valid()).await?;

    namespace.apply(&valid().set("budget.memory", 2_147_483_648_u64)).await?;
    namespace.apply(&valid().set("budget.memory", "1.5Gi")).await?;

    namespace.apply(&valid().set("budget", json!(null))).await?;
    expect_refusal(&namespace, &valid().set("budget.per", "Node"), &["budget.per"]).await
}

#[tokio::test]
async fn api_server_fills_in_the_defaults() -> Result<()> {
    let namespace = Namespace::new().await?;
    namespace.apply(&valid()).await?;

    let spec = &namespace.get("tailcache/shop").await?["spec"];

    for (field, default) in [
        ("/mode", "Apply"),
        ("/strategy", "RobinHood"),
        ("/interval", "5s"),
        ("/budget/per", "Policy"),
        ("/objectives/0/backendLabel", "blocking_backend"),
        ("/objectives/0/window", "1m"),
    ] {
        assert_eq!(spec.pointer(field), Some(&json!(default)), "{field}");
    }
    for (field, default) in [
        ("/taxPercent", 1.0),
        ("/maxStepPercent", 5.0),
        ("/minPercent", 25.0),
        ("/budget/headroomPercent", 25.0),
        ("/objectives/0/percentile", 99.0),
        ("/objectives/0/minRequests", 10.0),
    ] {
        assert_eq!(spec.pointer(field).and_then(|value| value.as_f64()), Some(default), "{field}");
    }
    Ok(())
}
