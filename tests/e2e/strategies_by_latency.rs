//! Where HillClimb and Adaptive, which read latencies as well as blame, put the memory.

use std::time::Duration;

use anyhow::Result;
use serde_json::json;
use tailcache_harness::{Exporter, Prometheus, Redis, Traffic};

use crate::support::*;

/// Three full 64 MiB caches, of backends `a`, `b` and `c`, and a service whose P99 is 180 ms.
struct Shop {
    caches: [Redis; 3],
    prometheus: Prometheus,
    _exporter: Exporter,
}

impl Shop {
    async fn start(mix: &[(&str, f64)]) -> Result<Self> {
        let exporter = Exporter::start(&Traffic::new(mix)).await?;
        let prometheus = Prometheus::start(&[exporter.address()], Duration::from_millis(500)).await?;
        let (a, b, c) = tokio::try_join!(full_redis(64), full_redis(64), full_redis(64))?;
        prometheus.scraped(6).await?;
        Ok(Self { caches: [a, b, c], prometheus, _exporter: exporter })
    }

    fn policy(&self, strategy: &str) -> Policy {
        let policy = Policy::new("192Mi")
            .prometheus(&self.prometheus)
            .objective(json!({"metric": "http_request_duration_seconds", "window": "5s"}))
            .set("strategy", strategy)
            .set("taxPercent", 5);
        let backends = ["a", "b", "c"].into_iter().zip(&self.caches);
        backends.fold(policy, |policy, (name, redis)| policy.backend(by_address(name, redis)))
    }

    async fn expect_limits(&self, mib: [f64; 3]) -> Result<()> {
        expect_limits(&self.caches.each_ref(), &mib).await
    }
}

#[tokio::test]
async fn hill_climb_moves_the_tax_from_the_fastest_backend_to_the_slowest() -> Result<()> {
    let shop = Shop::start(&[("a", 10.0), ("b", 90.0), ("c", 0.0)]).await?;

    run(&shop.policy("HillClimb"), 1).await?.expect("Ready", true, "Rebalancing")?;

    shop.expect_limits([64.0, 67.2, 60.8]).await
}

#[tokio::test]
async fn hill_climb_takes_a_backend_with_no_series_for_the_fastest() -> Result<()> {
    let shop = Shop::start(&[("b", 100.0), ("c", 0.0)]).await?;

    run(&shop.policy("HillClimb"), 1).await?;

    shop.expect_limits([60.8, 67.2, 64.0]).await
}

#[tokio::test]
async fn hill_climb_refuses_a_query_which_has_no_latencies() -> Result<()> {
    let (prometheus, a) = tokio::try_join!(prometheus(), Redis::start(64))?;
    let policy = Policy::new("64Mi")
        .prometheus(&prometheus)
        .objective(blame(&[("a", 100)]))
        .backend(by_address("a", &a))
        .set("strategy", "HillClimb");

    let output = tailcache_on(&policy, &["run", "--steps", "1"]).await?;

    assert_eq!(output.code, Some(2));
    assert!(output.stderr.contains("every objective needs a metric"));
    Ok(())
}

#[tokio::test]
async fn adaptive_grows_the_blamed_backend_while_latency_is_above_the_target() -> Result<()> {
    let shop = Shop::start(&[("a", 100.0), ("b", 0.0), ("c", 0.0)]).await?;

    run(&shop.policy("Adaptive").set("objectives.0.target", "150ms"), 2).await?;

    let [a, b, c] = &shop.caches;
    let (a, b, c) = tokio::try_join!(a.limit(), b.limit(), c.limit())?;
    assert!(a > 64 << 20 && b < 64 << 20 && c < 64 << 20 && a + b + c <= 192 << 20, "the limits are {a}, {b} and {c}");
    Ok(())
}

#[tokio::test]
async fn adaptive_rests_while_latency_is_under_half_the_target() -> Result<()> {
    let shop = Shop::start(&[("a", 100.0), ("b", 0.0), ("c", 0.0)]).await?;

    let status = run(&shop.policy("Adaptive").set("objectives.0.target", "400ms"), 2).await?;

    status.expect_blame("a", 100.0)?;
    for redis in &shop.caches {
        assert_eq!(limit_writes(redis).await?, 0);
    }
    Ok(())
}
