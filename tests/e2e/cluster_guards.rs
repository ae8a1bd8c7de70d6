//! A policy's author gains nothing from the operator's position. Every server here is the test's own, on loopback.

use anyhow::{Result, ensure};
use serde_json::json;
use tailcache_harness::{Redis, eventually};

use crate::support::*;

fn policy() -> Policy {
    Policy::new("64Mi").objective(blame(&[("a", 100)])).backend(by_label("a", "a", "redis"))
}

async fn says(namespace: &Namespace, reason: &str, words: &str) -> Result<Status> {
    let check = |status: &Status| {
        ensure!(status.expect("Ready", false, reason)?.contains(words), "no {words:?} in {status:?}");
        Ok(())
    };
    namespace.status_where(check).await
}

async fn sends(stub: &Stub, header: &str, value: &str) -> Result<()> {
    eventually(header, DEADLINE, || async {
        ensure!(stub.last_header(header).as_deref() == Some(value), "it is {:?}", stub.last_header(header));
        Ok(())
    })
    .await
}

/// Every look at a Redis asks for `INFO`, as this does.
async fn looks(redis: &Redis) -> Result<u64> {
    let stats: String = redis.command(&["INFO", "commandstats"]).await?;
    let calls = stats.lines().find_map(|line| line.strip_prefix("cmdstat_info:calls=")?.split(',').next());
    Ok(calls.map_or(Ok(0), str::parse)?)
}

#[tokio::test]
async fn by_default_only_own_pods_and_listed_urls_are_dialled() -> Result<()> {
    let (namespace, other, stub) = tokio::try_join!(Namespace::new(), Namespace::new(), Stub::start())?;
    let foreign = other.redis_pod("a-0", 64).await?;
    let foreign = foreign.redis("redis");
    let before = looks(foreign).await?;
    let _operator = namespace.operator_with(&["--namespace", other.name()]).await?;

    namespace.apply(&policy()).await?;
    namespace.ready_is(false, "NoCaches").await?;
    namespace.apply(&policy().set("backends.0", by_address("a", foreign))).await?;
    says(&namespace, "NotAllowed", "--allow-addresses").await?;
    namespace.apply(&policy().set("prometheus.url", stub.url())).await?;
    says(&namespace, "NotAllowed", "--prometheus-url").await?;

    assert_eq!(looks(foreign).await?, before + 1);
    assert!(stub.requests().is_empty());
    Ok(())
}

#[tokio::test]
async fn any_url_gets_the_pinned_tenant_but_no_token_and_no_voice_in_the_status() -> Result<()> {
    let (namespace, stub) = tokio::try_join!(Namespace::new(), Stub::start())?;
    let args = ["--prometheus-url", "*", "--prometheus-tenant", "team-{namespace}"];
    let (_operator, _pod) = tokio::try_join!(namespace.operator_with(&args), namespace.redis_pod("a-0", 64))?;
    let policy = policy().set("prometheus.url", stub.url());
    stub.answer(400, json!({"status": "error", "error": "private words"}));

    namespace.apply(&policy).await?;
    let refused = says(&namespace, "NoSignal", "refused the query").await?;
    stub.answer(200, "private words");
    let foreign = says(&namespace, "PrometheusUnavailable", "not the Prometheus query API").await?;
    namespace.apply(&policy.set("prometheus.tenant", "other")).await?;
    says(&namespace, "NotAllowed", "pinned").await?;

    assert!(!format!("{refused:?} {foreign:?} {}", namespace.get("events").await?).contains("private words"));
    for request in stub.requests() {
        assert_eq!(request.headers["x-scope-orgid"], format!("team-{}", namespace.name()));
        assert!(!request.headers.contains_key("authorization"));
    }
    Ok(())
}

#[tokio::test]
async fn secret_is_read_only_if_it_opts_in_follows_rotation_and_is_never_shown() -> Result<()> {
    let (namespace, stub) = tokio::try_join!(Namespace::new(), Stub::start())?;
    let mut command = namespace.operator_command();
    command.args(["--prometheus-url", &stub.url()]).env("RUST_LOG", "debug");
    let (operator, _pod) = tokio::try_join!(Operator::start(&mut command), namespace.redis_pod("a-0", 64))?;
    let secret = |token: &str| {
        let keys = json!({"token": token});
        json!({"apiVersion": "v1", "kind": "Secret", "metadata": {"name": "access"}, "stringData": keys})
    };
    namespace.apply(&secret("hush-hush-1")).await?;

    namespace.apply(&policy().set("prometheus.url", stub.url()).set("prometheus.secretRef.name", "access")).await?;
    says(&namespace, "NotAllowed", "tailcache.dev/readable=true").await?;
    assert!(stub.requests().is_empty());
    namespace.kubectl(&["label", "secret/access", "tailcache.dev/readable=true"]).await?;
    sends(&stub, "authorization", "Bearer hush-hush-1").await?;
    namespace.apply(&secret("hush-hush-2")).await?;
    sends(&stub, "authorization", "Bearer hush-hush-2").await?;

    let (policy, events) = (namespace.get("tailcache/shop").await?, namespace.get("events").await?);
    let shown = format!("{policy} {events} {} {}", operator.process.log(), operator.get("/metrics").await?);
    assert!(shown.contains("DEBUG"));
    for secret in ["hush-hush", "aHVzaC1odXNo"] {
        assert!(!shown.contains(secret), "{secret}");
    }
    Ok(())
}
