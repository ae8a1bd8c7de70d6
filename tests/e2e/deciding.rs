//! Adaptive and correction do no needless harm: whose keys go, and what the status says of it.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde_json::json;
use tailcache_harness::{Exporter, MIB, Memcached, Prometheus, Redis, Traffic};

use crate::support::Load::*;
use crate::support::*;

const SCRAPE_INTERVAL: Duration = Duration::from_millis(500);

/// Backends `a`, `b` and so on, with one cache each.
fn adaptive(budget: &str, prometheus: &Prometheus, caches: &[Cache]) -> Policy {
    let policy = Policy::new(budget).prometheus(prometheus).set("strategy", "Adaptive");
    ["a", "b", "c"]
        .into_iter()
        .zip(caches)
        .fold(policy, |policy, (name, &cache)| policy.backend(by_address(name, cache)))
}

fn message(status: &Status, backend: &str) -> Result<String> {
    Ok(status.backend(backend)?["message"].as_str().unwrap_or_default().to_owned())
}

#[tokio::test]
async fn backend_with_the_blame_gains_however_near_the_median_is() -> Result<()> {
    let shapes = [(99.0, 20.0, 0.08, 0.18), (99.0, 20.0, 0.06, 0.2), (90.0, 160.0, 0.08, 0.11), (99.9, 5.0, 0.08, 0.3)];
    let mut services = Vec::new();
    for (_, slow, usual, long) in shapes {
        let backends = [("a", 10.0 * (1000.0 - slow), usual), ("b", 10.0 * slow, long)];
        services.push(Exporter::serve(histogram_of(&backends, &FINE_BOUNDS)).await?);
    }
    let prometheus =
        Prometheus::start(&services.iter().map(Exporter::address).collect::<Vec<_>>(), SCRAPE_INTERVAL).await?;
    let (a, b) = tokio::try_join!(full_redis(64), full_redis(64))?;
    prometheus.scraped(6).await?;

    for ((percentile, ..), service) in shapes.into_iter().zip(&services) {
        let objective = json!({"metric": "http_request_duration_seconds", "window": "5s", "percentile": percentile, "target": "50ms"});
        let policy = adaptive("128Mi", &prometheus, &[(&a).into(), (&b).into()]).objective(objective);

        let status = plan(&policy.set("objectives.0.matchLabels.instance", service.address().to_string())).await?;

        status.expect_blame("b", 100.0)?;
        assert!(status.mib("b", "target")? > 64.0 && status.mib("b", "projected")? > 80.0, "{}", status.0);
    }
    Ok(())
}

#[tokio::test]
async fn hot_shard_does_not_shrink_beside_siblings_that_are_mostly_empty() -> Result<()> {
    let prometheus = prometheus().await?;
    let shop = async |strategy: &str, blamed: u32| {
        let (hot, cold, colder, other) =
            tokio::try_join!(full_redis(100), redis_using(26, 100), redis_using(26, 100), full_redis(64))?;
        let policy = adaptive("364Mi", &prometheus, &[(&hot).into(), (&other).into()])
            .set("backends.0.addresses", json!([hot.address(), cold.address(), colder.address()]))
            .objective(blame(&[("a", blamed), ("b", 100 - blamed)]))
            .set("strategy", strategy)
            .set("taxPercent", 5);

        let status = under_load(&[Filling(&hot, 10), Filling(&other, 10)], run(&policy, 6)).await?;

        ensure!(hot.limit().await? > 100 * MIB, "{strategy} left {}: {}", hot.limit().await?, status.0);
        expect_no_evictions(&[&cold, &colder]).await
    };
    tokio::try_join!(shop("Adaptive", 100), shop("RobinHood", 90)).map(drop)
}

#[tokio::test]
async fn growth_takes_unused_memory_first() -> Result<()> {
    let (prometheus, a, b, c) =
        tokio::try_join!(prometheus(), full_redis(64), redis_using(50, 64), redis_using(58, 256))?;
    let policy =
        adaptive("384Mi", &prometheus, &[(&a).into(), (&b).into(), (&c).into()]).objective(blame(&[("a", 100)]));
    let mut running = Running::start(&policy.set("objectives.0.window", "5s"), &[])?;
    let has_grown =
        |status: &Status| (status.mib("a", "allocated")? > 170.0).then_some(()).context("it is still small");

    under_load(&[Filling(&a, 150), Reading(&b), Reading(&c)], running.until(has_grown)).await?;

    expect_no_evictions(&[&b, &c]).await
}

#[tokio::test]
async fn cut_takes_unused_memory_first_and_then_from_those_with_no_blame() -> Result<()> {
    let (service, a, b, c) = tokio::try_join!(
        Service::in_trouble(&[("a", 1000)]),
        redis_using(63, 64),
        redis_using(50, 64),
        redis_using(58, 256)
    )?;
    let policy =
        service.with_a_target(adaptive("256Mi", &service.prometheus, &[(&a).into(), (&b).into(), (&c).into()]));

    run(&policy, 2).await?;
    expect_no_evictions(&[&a, &b, &c]).await?;
    assert!(a.limit().await? + b.limit().await? + c.limit().await? <= 256 * MIB);

    run(&policy.set("budget.memory", "150Mi"), 2).await?;
    assert!(b.stat("evicted_keys").await? > 0);
    expect_no_evictions(&[&a]).await
}

#[tokio::test]
async fn no_keys_are_evicted_while_latency_is_at_a_fifth_of_its_target() -> Result<()> {
    let exporter = Exporter::start(&Traffic::new(&[("a", 100.0), ("b", 0.0)])).await?;
    let prometheus = Prometheus::start(&[exporter.address()], SCRAPE_INTERVAL).await?;
    let (a, b) = tokio::try_join!(full_redis(64), redis_using(62, 64))?;
    let calm = adaptive("128Mi", &prometheus, &[(&a).into(), (&b).into()])
        .objective(json!({"metric": "http_request_duration_seconds", "window": "3s", "target": "900ms"}));
    prometheus.scraped(6).await?;

    let status = under_load(&[Filling(&a, 30), Reading(&b)], run(&calm, 5)).await?;

    expect_no_evictions(&[&b]).await?;
    assert!(message(&status, "a")?.contains("no target is at risk"), "{}", status.0);
    Ok(())
}

#[tokio::test]
async fn calm_returns_what_an_incident_took_as_the_gainer_keeps_missing() -> Result<()> {
    let traffic = Traffic::new(&[("a", 100.0), ("b", 0.0)]);
    // These quick requests go on when the others, whose P99 is 180 ms, have stopped.
    let (incident, calm) = (traffic.clone(), histogram_of(&[("a", 100.0, 0.004)], &Traffic::BUCKETS));
    let page = move || incident.to_string() + &calm().replace('{', "{route=\"quick\",");
    let exporter = Exporter::serve(page).await?;
    let prometheus = Prometheus::start(&[exporter.address()], SCRAPE_INTERVAL).await?;
    let (a, b) = tokio::try_join!(full_redis(64), full_redis(64))?;
    let objective =
        json!({"metric": "http_request_duration_seconds", "window": "3s", "target": "150ms", "minRequests": 1});
    let mut running =
        Running::start(&adaptive("128Mi", &prometheus, &[(&a).into(), (&b).into()]).objective(objective), &[])?;
    let has_given =
        |status: &Status| (status.mib("b", "allocated")? < 50.0).then_some(()).context(status.0.to_string());
    let regains = |status: &Status| {
        let is_growing =
            status.mib("b", "target")? > status.mib("b", "allocated")? && status.mib("b", "projected")? > 60.0;
        (is_growing && message(status, "b")?.starts_with("gets back")).then_some(()).context(status.0.to_string())
    };

    under_load(&[Filling(&a, 60), Filling(&b, 30)], async {
        running.until(has_given).await?;
        traffic.blame(&[]);
        running.until(regains).await.map(drop)
    })
    .await
}

#[tokio::test]
async fn min_below_32mi_counts_down_to_what_the_server_needs() -> Result<()> {
    let (a, b, c) = tokio::try_join!(redis_using(20, 64), redis_using(1, 48), Memcached::start(32))?;
    let policy = even_split("90Mi", [by_address("a", &a), by_address("b", &b), by_address("c", &c)]);
    let policy = policy.set("backends.0.weight", 1000).set("backends.1.weight", 1).set("backends.2.weight", 1);

    run(&policy.set("backends.1.min", "6Mi").set("backends.2.min", "1Mi"), 3).await?;

    expect_no_evictions(&[&a, &b]).await?;
    assert_eq!([b.limit().await?, c.limit().await?], [6 * MIB, 8 * MIB]);
    Ok(())
}

#[tokio::test]
async fn memcached_that_is_read_with_a_sliding_expiry_has_hits() -> Result<()> {
    let (service, a, b) =
        tokio::try_join!(Service::in_trouble(&[("a", 900), ("b", 100)]), full_memcached(64), full_redis(128))?;
    let policy = service.with_a_target(adaptive("192Mi", &service.prometheus, &[(&a).into(), (&b).into()]));
    let policy = policy.set("objectives.0.window", "1m");

    let status = under_load(&[Touching(&a, 5), Filling(&b, 5)], run(&policy, 15)).await?;

    assert!(a.stat("touch_hits").await? > 0 && a.stat("get_hits").await? == 0);
    assert!(
        message(&status, "a")?.starts_with("grows, because") && status.mib("a", "projected")? > 100.0,
        "{}",
        status.0
    );
    Ok(())
}

#[tokio::test]
async fn lookups_of_absent_keys_earn_no_memory() -> Result<()> {
    let (prometheus, a, b) = tokio::try_join!(prometheus(), Redis::start(64), full_redis(128))?;
    a.command::<()>(&["EVAL", "for i = 1, 10 do redis.call('SET', i, 'x') end", "0"]).await?;
    let policy = adaptive("192Mi", &prometheus, &[(&a).into(), (&b).into()]).objective(blame(&[("a", 100)]));

    let status = under_load(&[Missing(&a)], run(&policy, 4)).await?;

    assert!(message(&status, "a")?.contains("its keys fit"), "{}", status.0);
    expect_limits(&[&a, &b], &[64.0, 128.0]).await
}

#[tokio::test]
async fn lookups_of_absent_keys_cost_a_backend_none_of_its_gain() -> Result<()> {
    let service = Service::in_trouble(&[("a", 650), ("b", 350)]).await?;
    let projected = async |load: fn(&Redis, u32) -> Load| {
        let (a, b) = tokio::try_join!(full_redis(64), full_redis(64))?;
        let policy = service.with_a_target(adaptive("128Mi", &service.prometheus, &[(&a).into(), (&b).into()]));
        under_load(&[load(&a, 10), Filling(&b, 10)], run(&policy.set("mode", "Recommend"), 6))
            .await?
            .mib("a", "projected")
    };

    let (plain, probed) =
        tokio::try_join!(projected(|a, keys| Filling(a, keys)), projected(|a, keys| FillingAndProbing(a, keys)))?;

    assert!(plain > 74.0 && (probed - plain).abs() < 3.0, "{probed} against {plain}");
    Ok(())
}

#[tokio::test]
async fn what_came_in_while_a_cache_could_not_be_read_is_not_taken_for_one_step() -> Result<()> {
    let (service, a, b) = tokio::try_join!(Service::in_trouble(&[("a", 1000)]), full_redis(64), full_redis(256))?;
    let policy = service.with_a_target(adaptive("320Mi", &service.prometheus, &[(&a).into(), (&b).into()]));
    let mut running = Running::start(&policy.set("mode", "Recommend").set("objectives.0.window", "5s"), &[])?;

    let status = under_load(&[Filling(&a, 10)], async {
        running.step().await?;
        a.command::<()>(&["ACL", "SETUSER", "default", "-info"]).await?;
        for _ in 0..8 {
            running.until_degraded("CacheUnreachable").await?;
        }
        a.command::<()>(&["ACL", "SETUSER", "default", "+info"]).await?;
        running.until_healthy().await
    })
    .await?;

    assert!((64.1..66.5).contains(&status.mib("a", "target")?), "at most 1.5Mi come in a second: {}", status.0);
    Ok(())
}

#[tokio::test]
async fn reason_agrees_with_the_row_and_recommend_says_whose_keys_would_go() -> Result<()> {
    let (prometheus, a, b, c) = tokio::try_join!(prometheus(), full_redis(64), full_redis(64), redis_using(10, 64))?;
    let policy =
        adaptive("100Mi", &prometheus, &[(&a).into(), (&b).into(), (&c).into()]).objective(blame(&[("a", 100)]));

    let status = plan(&policy).await?;

    assert!(status.mib("a", "target")? < 64.0, "{}", status.0);
    for (backend, loses_keys) in [("a", true), ("b", true), ("c", false)] {
        let message = message(&status, backend)?;
        assert!(
            message.starts_with("shrinks") && message.contains("would evict") == loses_keys,
            "{backend}: {message}"
        );
    }
    Ok(())
}

#[tokio::test]
async fn reason_is_steady_while_a_cache_grows_in_fits_and_starts() -> Result<()> {
    let (prometheus, a, b) = tokio::try_join!(prometheus(), full_redis(64), redis_using(10, 256))?;
    let policy = adaptive("320Mi", &prometheus, &[(&a).into(), (&b).into()]).objective(blame(&[("a", 100)]));
    let mut running = Running::start(&policy, &[])?;

    let mut reasons = Vec::new();
    for keys in [100, 100, 1, 1, 100, 100, 1, 1] {
        reasons.push(message(&under_load(&[Filling(&a, keys)], running.step()).await?, "a")?);
    }

    reasons.dedup();
    assert_eq!(reasons.len(), 1, "{reasons:?}");
    Ok(())
}
