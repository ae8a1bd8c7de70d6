//! From a histogram in Prometheus to blame.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};
use tailcache_harness::{Exporter, Prometheus, Traffic, eventually};

use crate::support::*;

const SCRAPE_INTERVAL: Duration = Duration::from_millis(500);

fn objective_for(exporter: &Exporter) -> Value {
    json!({"metric": "http_request_duration_seconds", "matchLabels": {"instance": exporter.address()}, "window": "5s"})
}

#[tokio::test]
async fn histogram_gives_the_blame_and_latency_of_the_tail_as_it_changes() -> Result<()> {
    let traffic = Traffic::new(&[("a", 70.0), ("b", 30.0), ("c", 0.0)]);
    let exporter = Exporter::start(&traffic).await?;
    let prometheus = Prometheus::start(&[exporter.address()], SCRAPE_INTERVAL).await?;
    let (a, b, c) = tokio::try_join!(full_redis(100), full_redis(100), full_redis(100))?;
    let policy = Policy::new("300Mi")
        .prometheus(&prometheus)
        .objective(objective_for(&exporter))
        .set("objectives.0.target", "150ms")
        .backend(by_address("a", &a))
        .backend(by_address("b", &b))
        .backend(by_address("c", &c));
    prometheus.scraped(6).await?;

    let status = run(&policy, 1).await?;

    // `c` blocks a third of the fast requests, which must count for nothing.
    for (backend, percent) in [("a", 70.0), ("b", 30.0), ("c", 0.0)] {
        status.expect_blame(backend, percent)?;
    }
    let latency = status.0["latency"].as_str().and_then(|text| text.strip_suffix("ms")).context("no latency")?;
    assert!((178.0..=182.0).contains(&latency.parse::<f64>()?), "P99 is 180ms, not {latency}ms");
    assert!(!status.is_true("ObjectiveMet"));
    assert!(a.limit().await? > b.limit().await?);
    expect_limits(&[&c], &[99.0]).await?;

    traffic.blame(&[("c", 1.0)]);
    eventually("the blame to move", DEADLINE, || async {
        let status = plan(&policy).await?;
        ensure!(status.0["bottleneck"] == "c");
        status.expect_blame("c", 100.0)
    })
    .await
}

#[tokio::test]
async fn objectives_add_up_by_weight_and_aliases_count_for_their_backends() -> Result<()> {
    let checkout = Exporter::start(&Traffic::new(&[("catalog", 40.0), ("pricing", 40.0), ("database", 20.0)])).await?;
    let search = Exporter::start(&Traffic::new(&[("reviews", 100.0)])).await?;
    let prometheus = Prometheus::start(&[checkout.address(), search.address()], SCRAPE_INTERVAL).await?;
    let (catalog, reviews) = tokio::try_join!(full_redis(64), full_memcached(64))?;
    let policy = Policy::new("128Mi")
        .prometheus(&prometheus)
        .objective(objective_for(&checkout))
        .objective(objective_for(&search))
        .set("objectives.0.weight", 3)
        .set("objectives.1.metric", "http_request_duration_seconds_bucket")
        .backend(by_address("catalog", &catalog))
        .backend(by_address("reviews", &reviews))
        .set("backends.0.blamedAs", json!(["catalog", "pricing", "database"]))
        .set("backends.1.blamedAs", json!(["reviews", "database"]));
    prometheus.scraped(6).await?;

    let status = plan(&policy).await?;

    // Checkout blames catalog for 40 + 40 + 20 / 2 percent, and has three quarters of the weight.
    status.expect_blame("catalog", 67.5)?;
    status.expect_blame("reviews", 32.5)
}

#[tokio::test]
async fn in_doubt_nothing_moves() -> Result<()> {
    let (prometheus, a, b) = tokio::try_join!(prometheus(), full_redis(64), full_redis(64))?;
    let policy = Policy::new("128Mi")
        .prometheus(&prometheus)
        .objective(blame(&[("a", 100)]))
        .backend(by_address("a", &a))
        .backend(by_address("b", &b));

    let one_missing = run(&policy.clone().objective(json!({"metric": "no_such_seconds"})), 1).await?;
    let too_few = run(&policy.clone().set("objectives.0", blame(&[("a", 3)])), 1).await?;
    prometheus.process().kill();
    let unavailable = run(&policy, 1).await?;

    assert!(one_missing.expect("Ready", false, "NoSignal")?.contains("no_such_seconds"));
    too_few.expect("Ready", true, "TooFewRequests")?;
    unavailable.expect("Ready", false, "PrometheusUnavailable")?;
    assert_eq!((limit_writes(&a).await?, limit_writes(&b).await?), (0, 0));
    Ok(())
}
