//! What the status and its table say is true of the spec that they are about.

use std::time::Duration;

use anyhow::{Result, ensure};
use serde_json::json;
use tailcache_harness::{Exporter, Prometheus, Redis};

use crate::support::*;

/// A service whose slowest tenth of requests takes this many seconds.
async fn service(slow: f64, bounds: &[f64]) -> Result<(Exporter, Prometheus)> {
    let exporter = Exporter::serve(histogram_of(&[("none", 900.0, 0.01), ("a", 100.0, slow)], bounds)).await?;
    let prometheus = Prometheus::start(&[exporter.address()], Duration::from_millis(500)).await?;
    prometheus.scraped(6).await?;
    Ok((exporter, prometheus))
}

fn aiming_at(target: &str, prometheus: &Prometheus) -> Policy {
    let objective = json!({"metric": "http_request_duration_seconds", "window": "5s", "target": target});
    Policy::new("64Mi").prometheus(prometheus).objective(objective)
}

#[tokio::test]
async fn latency_beyond_the_last_bucket_is_above_a_target_that_equals_it() -> Result<()> {
    let ((_exporter, prometheus), a) = tokio::try_join!(service(6.0, &[0.1, 0.5, 1.0]), Redis::start(64))?;
    let policy = aiming_at("1s", &prometheus).backend(by_address("a", &a));

    let shown = tailcache_on(&policy, &["plan"]).await?.stdout;

    assert!(shown.contains("above the target") && !shown.contains("within the target"), "{shown}");
    plan(&policy).await?.expect("ObjectiveMet", false, "AboveTarget").map(drop)
}

#[tokio::test]
async fn edited_target_is_judged_anew() -> Result<()> {
    let ((_exporter, prometheus), namespace) = tokio::try_join!(service(0.1, &FINE_BOUNDS), Namespace::new())?;
    let _a = namespace.redis_pod("a-0", 64).await?;
    let _operator = namespace.operator_with(&["--prometheus-url", &prometheus.url()]).await?;
    let policy = |target| aiming_at(target, &prometheus).backend(by_label("a", "a", "redis"));
    namespace.apply(&policy("500ms")).await?;
    namespace.status_where(|status| status.expect("ObjectiveMet", true, "WithinTarget").map(drop)).await?;

    namespace.apply(&policy("50ms")).await?;

    let is_current = |status: &Status| {
        ensure!(status.0["observedGeneration"] == 2, "the status is about the first target");
        Ok(())
    };
    namespace.status_where(is_current).await?.expect("ObjectiveMet", false, "AboveTarget").map(drop)
}

#[tokio::test]
async fn suspended_policy_does_not_call_its_spare_budget_untakeable() -> Result<()> {
    let a = Redis::start(64).await?;

    let shown = tailcache_on(&even_split("192Mi", [by_address("a", &a)]).set("suspend", true), &["plan"]).await?.stdout;

    assert!(shown.contains("Suspended") && !shown.contains("no cache may take"), "{shown}");
    Ok(())
}
