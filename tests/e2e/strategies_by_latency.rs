//! Where HillClimb and Adaptive, which read latencies as well as blame, put the memory.

use std::time::Duration;

use anyhow::{Result, bail, ensure};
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
async fn adaptive_grows_the_blamed_backend_by_a_histogram_or_by_a_query_beside_one() -> Result<()> {
    let shop = Shop::start(&[("a", 100.0), ("b", 0.0), ("c", 0.0)]).await?;
    let policy = shop.policy("Adaptive").set("objectives.0.target", "150ms");
    let by_query = policy.clone().objective(blame(&[("a", 100), ("b", 0)]));

    let mut before = 64 << 20;
    for policy in [policy, by_query] {
        let status = run(&policy, 1).await?;

        let [a, b, c] = &shop.caches;
        let (a, b, c) = tokio::try_join!(a.limit(), b.limit(), c.limit())?;
        assert!(a > before && a + b + c <= 192 << 20, "the limits are {a}, {b} and {c}");
        before = a;
        let message = |index: usize| status.0["backends"][index]["message"].to_string();
        assert!(message(0).contains("grows, because") && message(1).contains("shrinks, because"), "{}", status.0);
    }
    Ok(())
}

/// Has every cache miss and store 8 MB a second, while all but `a` hit as often. It ends only by failing.
async fn use_caches(shop: &Shop) -> Result<Status> {
    const LOOK_ASIDE: &str = "
        local round, size, has_hits = ARGV[1], tonumber(ARGV[2]), ARGV[3] == 'true'
        for i = 1, 50 do
            local key = round .. ':' .. i
            if not redis.call('GET', key) then redis.call('SET', key, string.rep('x', size)) end
            if has_hits then redis.call('GET', key) end
        end";
    for round in 0..600 {
        for (redis, has_hits) in shop.caches.iter().zip(["false", "true", "true"]) {
            redis.command::<()>(&["EVAL", LOOK_ASIDE, "0", &round.to_string(), "16000", has_hits]).await?;
        }
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
    bail!("the load ran out")
}

#[tokio::test]
async fn adaptive_learns_to_discount_a_blamed_backend_whose_cache_never_hits() -> Result<()> {
    let shop = Shop::start(&[("a", 50.0), ("b", 50.0), ("c", 0.0)]).await?;
    let mut running = Running::start(&shop.policy("Adaptive").set("objectives.0.target", "150ms"), &[])?;
    let is_discounted = |status: &Status| {
        let message = status.backend("a")?["message"].to_string();
        ensure!(message.contains("its blame is discounted") && status.mib("a", "allocated")? < 64.0, "{}", status.0);
        Ok(())
    };

    let status = tokio::select! {
        status = running.until(is_discounted) => status?,
        failure = use_caches(&shop) => failure?,
    };

    assert!(status.mib("b", "allocated")? > 64.0, "{}", status.0);
    Ok(())
}

#[tokio::test]
async fn missed_target_names_the_memory_that_floors_hold_back() -> Result<()> {
    let shop = Shop::start(&[("a", 100.0), ("b", 0.0), ("c", 0.0)]).await?;
    let policy = shop.policy("RobinHood").set("minPercent", 96);

    let missed = run(&policy.clone().set("objectives.0.target", "150ms"), 1).await?.0.to_string();
    let met = run(&policy.set("objectives.0.target", "400ms").set("minPercent", 100), 1).await?.0.to_string();

    shop.expect_limits([69.12, 61.44, 61.44]).await?;
    assert!(missed.contains("hold 122.9Mi at their floors (b, c); lower minPercent"), "{missed}");
    assert!(!met.contains("floors"), "{met}");
    Ok(())
}

#[tokio::test]
async fn semicolon_in_the_name_of_an_objective_is_not_taken_for_advice() -> Result<()> {
    let shop = Shop::start(&[("a", 100.0), ("b", 0.0), ("c", 0.0)]).await?;
    let policy = shop.policy("RobinHood").set("objectives.0.name", "cart; pay").set("objectives.0.target", "150ms");

    let far_from_floors = tailcache_on(&policy, &["plan"]).await?.success()?;
    let at_floors = tailcache_on(&policy.set("minPercent", 100), &["plan"]).await?.success()?;

    assert!(!far_from_floors.contains("at their floors"), "{far_from_floors}");
    assert!(at_floors.contains("Advice: backends with little or no blame"), "{at_floors}");
    Ok(())
}
