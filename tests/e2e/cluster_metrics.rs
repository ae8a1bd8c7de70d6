//! A policy sees no other namespace's series, and no answer from Prometheus takes the operator down.

use std::fmt::Write;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde_json::json;
use tailcache_harness::{Exporter, Prometheus, eventually};

use crate::support::*;

const METRIC: &str = "http_request_duration_seconds";

/// The same histogram in two namespaces, a Collector's, and the trace receiver's in the operator's namespace.
async fn shared_prometheus(own: &str) -> Result<(Prometheus, Exporter)> {
    let sources = [
        (METRIC, format!("namespace={own:?}"), ("a", 1e4, 0.05)),
        (METRIC, r#"namespace="bank""#.to_owned(), ("secret-vault", 1e4, 0.5)),
        (METRIC, r#"k8s_namespace_name="bank""#.to_owned(), ("secret-ledger", 1e4, 0.5)),
        ("collected_seconds", r#"namespace="otel""#.to_owned(), ("a", 1e4, 0.05)),
        ("tailcache_request_duration_seconds", r#"namespace="default""#.to_owned(), ("a", 1e4, 0.05)),
    ];
    let pages = sources.map(|(metric, label, backend)| (metric, label, histogram_of(&[backend], &FINE_BOUNDS)));
    let page = move || {
        let labelled = pages.iter().map(|(metric, label, page)| {
            page().replace(&format!("{METRIC}_bucket{{"), &format!("{metric}_bucket{{{label},"))
        });
        labelled.collect::<String>()
    };
    let exporter = Exporter::serve(page).await?;
    let prometheus = Prometheus::start(&[exporter.address()], Duration::from_millis(500)).await?;
    prometheus.scraped(6).await?;
    Ok((prometheus, exporter))
}

fn reading(prometheus: &Prometheus, name: &str, objective: serde_json::Value) -> Policy {
    let policy = Policy::new("64Mi").named(name).set("mode", "Recommend").prometheus(prometheus).objective(objective);
    policy.set("objectives.0.window", "3s").backend(by_label("a", "a", "redis"))
}

async fn operator(namespace: &Namespace, prometheus: &Prometheus, flags: &[&str]) -> Result<Operator> {
    Operator::start(namespace.default_operator_command().args(["--prometheus-url", &prometheus.url()]).args(flags))
        .await
}

async fn is_told(namespace: &Namespace, policy: &str, reason: &str) -> Result<Status> {
    let names_the_flag = |status: &Status| {
        status.expect("Ready", false, reason)?.contains("--metrics-namespace").then_some(()).context("it names no flag")
    };
    namespace.status_of(policy, names_the_flag).await
}

#[tokio::test]
async fn policy_reads_its_own_namespace_and_the_trace_receiver_and_is_told_how_to_read_more() -> Result<()> {
    let namespace = Namespace::new().await?;
    let ((prometheus, _exporter), _pod) =
        tokio::try_join!(shared_prometheus(namespace.name()), namespace.redis_pod("a-0", 64))?;
    let objectives = [
        ("own", json!({"metric": METRIC})),
        ("traced", json!({"metric": "tailcache_request_duration_seconds"})),
        ("collected", json!({"metric": "collected_seconds"})),
        ("prying", json!({"metric": METRIC, "matchLabels": {"namespace": "bank"}})),
        ("calls", json!({"metric": METRIC, "calls": {"metric": METRIC, "matchLabels": {"namespace": "bank"}}})),
        ("query", json!({"query": format!("sum by (blocking_backend) ({METRIC}_bucket)")})),
    ];
    for (name, objective) in objectives {
        namespace.apply(&reading(&prometheus, name, objective)).await?;
    }

    let confined = operator(&namespace, &prometheus, &[]).await?;

    for policy in ["own", "traced"] {
        namespace.status_of(policy, |status| status.expect_blame("a", 100.0)).await?;
    }
    for policy in ["collected", "prying", "calls"] {
        is_told(&namespace, policy, "NoSignal").await?;
    }
    is_told(&namespace, "query", "NotAllowed").await?;
    let shown = namespace.get("tailcache").await?.to_string() + &confined.get("/metrics").await?;
    assert!(!shown.contains("secret-"), "{shown}");

    confined.process.terminate(DEADLINE).await?;
    let _wider = operator(&namespace, &prometheus, &["--metrics-namespace", "otel"]).await?;
    namespace.status_of("collected", |status| status.expect_blame("a", 100.0)).await?;
    is_told(&namespace, "prying", "NoSignal").await.map(drop)
}

#[tokio::test]
async fn query_is_allowed_where_the_tenant_is_pinned() -> Result<()> {
    let namespace = Namespace::new().await?;
    let _pod = namespace.redis_pod("a-0", 64).await?;
    let pinned = ["--prometheus-tenant", "{namespace}"];
    let _operator = Operator::start(namespace.default_operator_command().args(pinned)).await?;

    namespace.apply(&Policy::new("64Mi").objective(blame(&[("a", 100)])).backend(by_label("a", "a", "redis"))).await?;

    namespace.status_where(|status| status.expect_blame("a", 100.0)).await.map(drop)
}

/// Ten buckets for each of so many backends.
fn answer(backends: usize) -> Result<String> {
    let mut result = String::from(r#"{"metric":{"tailcache_check":"age"},"value":[0,"1"]}"#);
    for (backend, bucket) in (0..backends).flat_map(|backend| (1..=10).map(move |bucket| (backend, bucket))) {
        let bound = if bucket == 10 { "+Inf".to_owned() } else { format!("0.{bucket}") };
        let count = 100 * bucket.min(9);
        write!(result, r#",{{"metric":{{"blocking_backend":"b{backend}","le":"{bound}"}},"value":[0,"{count}"]}}"#)?;
    }
    Ok(format!(r#"{{"status":"success","data":{{"resultType":"vector","result":[{result}]}}}}"#))
}

/// Only a stand-in answers sixteen such queries a step on a machine that also runs other tests.
#[tokio::test]
async fn policies_at_the_limits_fit_in_the_charts_container_and_one_beyond_them_is_refused() -> Result<()> {
    let (namespace, store) = tokio::try_join!(Namespace::new(), Stub::start())?;
    let _pod = namespace.redis_pod("b0-0", 64).await?;
    let mut policy = Policy::bare("16Gi").set("mode", "Recommend").set("prometheus.url", store.url());
    for index in 0..256 {
        policy = policy.backend(by_label(&format!("b{index}"), &format!("b{index}"), "redis"));
    }
    for index in 0..16 {
        policy = policy.objective(json!({"metric": format!("m{index}")}));
    }
    store.answer(200, answer(4999)?);
    let operator =
        Operator::start(namespace.default_operator_command().args(["--prometheus-url", &store.url()])).await?;
    namespace.apply(&policy).await?;

    let status = namespace.ready_is(false, "NoSignal").await?;
    assert!(status.expect("Ready", false, "NoSignal")?.contains("20000"));

    store.answer(200, answer(1999)?);
    for name in ["second", "third"] {
        namespace.apply(&policy.clone().named(name)).await?;
    }
    let mut lone = Policy::bare("64Mi").named("lone").set("mode", "Recommend").set("prometheus.url", store.url());
    lone = lone.objective(json!({"metric": "m"})).backend(by_label("b0", "b0", "redis"));
    eventually("a step of each", DEADLINE, || async {
        ensure!(operator.steps("second").await?.min(operator.steps("third").await?) > 0, "one has taken none");
        Ok(())
    })
    .await?;
    namespace.kubectl(&["delete", "tailcache", "--all"]).await?;
    namespace.apply(&lone).await?;
    namespace.status_of("lone", |status| status.expect("Ready", true, "Recommending").map(drop)).await?;
    let peak = operator.process.peak_resident_mib()?;
    ensure!(peak < 200.0, "it took {peak} MiB");
    Ok(())
}
