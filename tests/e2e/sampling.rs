//! Miss curves in a policy's status.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde_json::json;
use tailcache_harness::{CacheOptions, Exporter, MIB, Prometheus, Redis, Traffic};

use crate::cluster_resize::steps_pass;
use crate::support::size::*;
use crate::support::*;

/// They fill four fifths of a cache of 64 MiB.
const KEYS: u32 = 24_000;
/// Of a cache whose other keys are dead. A sample that has none of these cannot account for the hits, and proves no key
/// dead. Even the smallest sample has about ten.
const IN_USE: u32 = 1000;

fn sampling(budget: &str) -> Policy {
    Policy::new(budget).set("strategy", "Static").set("interval", "1s").set("sampleKeys", true)
}

/// A budget of 128Mi that may fall to half, with P99 at 180ms of a target of 1s, and the blame on `live`.
async fn calm() -> Result<(Policy, (Exporter, Prometheus))> {
    let exporter = Exporter::start(&Traffic::new(&[("live", 1.0)])).await?;
    let prometheus = Prometheus::start(&[exporter.address()], Duration::from_millis(500)).await?;
    let objective = json!({"metric": "http_request_duration_seconds", "window": "3s", "target": "1s"});
    let policy = sampling("128Mi").set("strategy", "Adaptive").set("budget.min", "64Mi").set("maxStepPercent", 25);
    Ok((policy.prometheus(&prometheus).objective(objective), (exporter, prometheus)))
}

fn figure(status: &Status, backend: &str, field: &str) -> Result<f64> {
    status.backend(backend)?[field].as_f64().with_context(|| format!("no {field} in {}", status.0))
}

#[tokio::test]
async fn recommend_forecasts_what_a_cut_would_cost_and_the_budget_that_costs_nothing() -> Result<()> {
    let (dead, live) = tokio::try_join!(Redis::start(64), Redis::start(64))?;
    tokio::try_join!(Keys::of(&dead, KEYS).write(), Keys::of(&live, KEYS).write())?;
    dead.age_keys(TWO_DAYS).await?;
    let policy = sampling("64Mi").set("mode", "Recommend");
    let policy = policy.backend(by_address("dead", &dead)).backend(by_address("live", &live));

    let forecast = async {
        let has_both = |status: &Status| {
            ["dead", "live"].iter().try_for_each(|it| figure(status, it, "projectedMissRatio").map(drop))
        };
        Running::start(&policy, &[])?.until(has_both).await
    };
    let status = while_reading(&[(Keys::of(&dead, IN_USE), 1200), (Keys::of(&live, KEYS), 300)], forecast).await?;

    // Half of 64Mi has room for 62% of the keys.
    assert!((0.25..0.5).contains(&figure(&status, "live", "projectedMissRatio")?), "{}", status.0);
    assert_eq!([figure(&status, "dead", "projectedMissRatio")?, figure(&status, "live", "missRatio")?], [0.0, 0.0]);
    assert!((88.0..=96.0).contains(&mib(&status.0["recommendedBudget"])?), "{}", status.0);
    assert!(!status.0.to_string().contains(KEY));
    expect_limits(&[&dead, &live], &[64.0, 64.0]).await
}

#[tokio::test]
async fn cut_that_takes_only_unused_memory_is_forecast_to_cost_nothing() -> Result<()> {
    let redis = Redis::start(64).await?;
    Keys::of(&redis, KEYS).write().await?;
    let policy = sampling("53Mi").set("mode", "Recommend").backend(by_address("a", &redis));

    let forecast = async { Running::start(&policy, &[])?.until(|it| figure(it, "a", "projectedMissRatio")).await };
    let status = while_reading(&[(Keys::of(&redis, KEYS), 300)], forecast).await?;

    assert_eq!(figure(&status, "a", "projectedMissRatio")?, 0.0, "{}", status.0);
    Ok(())
}

#[tokio::test]
async fn refusal_is_shown_and_holds_nothing_and_without_the_field_no_key_is_asked_for() -> Result<()> {
    let options = CacheOptions::new(64).args(["--rename-command", "OBJECT", ""]);
    let (blocked, plain) = tokio::try_join!(Redis::start_with(options), Redis::start(64))?;
    tokio::try_join!(Keys::of(&blocked, 100).write(), Keys::of(&plain, 100).write())?;
    let unsampled = even_split("48Mi", []).set("interval", "1s").backend(by_address("a", &plain));
    let mut runs =
        [Running::start(&sampling("48Mi").backend(by_address("a", &blocked)), &[])?, Running::start(&unsampled, &[])?];

    let says_so = |status: &Status| {
        ensure!(status.backend("a")?["message"].to_string().contains("refuses OBJECT IDLETIME"), "{}", status.0);
        Ok(())
    };
    let status = while_reading(&[(Keys::of(&blocked, 100), 400)], runs[0].until(says_so)).await?;

    assert!(!status.is_true("Degraded") && status.0["recommendedBudget"].is_null());
    expect_limits(&[&blocked, &plain], &[48.0, 48.0]).await?;
    runs[1].skip_to_now();
    assert!(runs[1].step().await?.backend("a")?["missRatio"].is_null());
    assert!(!plain.command::<String>(&["INFO", "commandstats"]).await?.contains("scan"));
    Ok(())
}

#[tokio::test]
async fn curve_outlasts_an_edit_and_the_leader_and_its_lookups_are_not_counted() -> Result<()> {
    let namespace = Namespace::new().await?;
    let (pod, operator) = tokio::try_join!(namespace.redis_pod("a-0", 64), namespace.operator())?;
    let redis = pod.redis("redis");
    Keys::of(redis, KEYS).write().await?;
    redis.age_keys(TWO_DAYS).await?;
    let policy = sampling("64Mi").backend(by_label("a", "a", "redis"));

    let sample = async {
        namespace.apply(&policy).await?;
        tailcache_harness::eventually("a curve", DEADLINE, || async {
            ensure!(operator.get("/metrics").await?.contains("tailcache_backend_projected_miss_ratio{"));
            Ok(())
        })
        .await
    };
    while_reading(&[(Keys::of(redis, 100), 1200)], sample).await?;
    // An edit has the status written at once.
    namespace.apply(&policy.clone().set("taxPercent", 2)).await?;
    let curve = |status: &Status| Some(status.backend("a").ok()?["missCurve"].clone()).filter(|it| it.is_object());
    let before = namespace.status_where(|status| curve(status).map(drop).context("no curve")).await?;

    operator.process.terminate(DEADLINE).await?;
    let operator = namespace.operator().await?;
    namespace.apply(&policy.set("taxPercent", 3)).await?;
    let is_new = |status: &Status| (status.0["observedGeneration"] == 3).then_some(()).context("it is old");
    let after = namespace.status_where(is_new).await?;
    assert_eq!((curve(&after), &after.0["recommendedBudget"]), (curve(&before), &json!("32Mi")));

    // The operator's lookups are paid for by the cache's own.
    let (hits, reads) = (redis.stat("keyspace_hits").await?, 40_000);
    Keys::of(redis, 100).read(reads).await?;
    let counter = async |name: &str, label: &str| {
        let page = operator.get("/metrics").await?;
        let line = page.lines().find(|line| line.starts_with(name) && line.contains(label));
        line.and_then(|line| line.rsplit(' ').next()?.parse::<f64>().ok()).context("no count")
    };
    tailcache_harness::eventually("a sample", DEADLINE, || async {
        ensure!(counter("tailcache_backend_sampler_lookups_total", "").await? > 200.0);
        Ok(())
    })
    .await?;
    steps_pass(&operator).await?;
    let added = redis.stat("keyspace_hits").await? - hits - u64::from(reads);
    assert!(added <= u64::from(reads / 10), "{added}");
    assert!((counter("tailcache_backend_lookups_total", "hit").await? - f64::from(reads)).abs() < 100.0);
    Ok(())
}

#[tokio::test]
async fn dead_keys_are_given_up_in_the_calm_and_their_memory_is_handed_out_again_under_strain() -> Result<()> {
    let (dead, live, (policy, _signal)) = tokio::try_join!(Redis::start(64), Redis::start(64), calm())?;
    tokio::try_join!(Keys::of(&dead, KEYS).write(), Keys::of(&live, KEYS).write())?;
    dead.age_keys(TWO_DAYS).await?;
    let policy = policy.backend(by_address("dead", &dead)).backend(by_address("live", &live));

    let gives_up = async {
        let is_at_its_floor = |status: &Status| status.expect_mib("dead", "allocated", 32.0);
        Running::start(&policy, &[])?.until(is_at_its_floor).await
    };
    let status = while_reading(&[(Keys::of(&dead, IN_USE), 1200), (Keys::of(&live, KEYS), 300)], gives_up).await?;

    assert!(mib(&status.0["unallocated"])? >= 32.0, "{}", status.0);
    assert!(dead.stat("evicted_keys").await? > 5000);
    assert_eq!((live.stat("evicted_keys").await?, figure(&status, "dead", "missRatio")?), (0, 0.0));
    let all_is_used = |status: &Status| (mib(&status.0["unallocated"])? == 0.0).then_some(()).context("not yet");
    Running::start(&policy.set("objectives.0.target", "200ms"), &[])?.until(all_is_used).await?;
    assert!(dead.limit().await? + live.limit().await? > 127 * MIB);
    Ok(())
}

#[tokio::test]
async fn cut_waits_for_the_first_curves_and_then_takes_only_dead_keys() -> Result<()> {
    let (dead, live, (policy, _signal)) = tokio::try_join!(Redis::start(64), Redis::start(64), calm())?;
    tokio::try_join!(Keys::of(&dead, KEYS).write(), Keys::of(&live, KEYS).write())?;
    dead.age_keys(TWO_DAYS).await?;
    let policy = policy.set("budget", json!({"memory": "96Mi"}));
    let policy = policy.backend(by_address("dead", &dead)).backend(by_address("live", &live));

    let cut = async {
        let mut running = Running::start(&policy, &[])?;
        assert!(running.step().await?.backend("live")?["message"].to_string().contains("not shrunk until"));
        running
            .until(|status| {
                (status.mib("dead", "allocated")? < 45.0).then_some(()).with_context(|| status.0.to_string())
            })
            .await
    };
    while_reading(&[(Keys::of(&dead, IN_USE), 1200), (Keys::of(&live, KEYS), 300)], cut).await?;

    assert_eq!(live.stat("evicted_keys").await?, 0);
    Ok(())
}

#[tokio::test]
async fn shard_of_dead_keys_does_not_speak_for_its_busy_sibling() -> Result<()> {
    let (dead, busy, (policy, _signal)) = tokio::try_join!(Redis::start(64), Redis::start(64), calm())?;
    tokio::try_join!(Keys::of(&dead, KEYS).write(), Keys::of(&busy, KEYS).write())?;
    dead.age_keys(TWO_DAYS).await?;
    let policy = policy.backend(json!({"name": "live", "addresses": [dead.address(), busy.address()], "redis": {}}));

    let watch = async {
        let mut running = Running::start(&policy, &[])?;
        running.until(|status| figure(status, "live", "projectedMissRatio")).await?;
        running.step().await?;
        running.step().await
    };
    let status = while_reading(&[(Keys::of(&dead, IN_USE), 1200), (Keys::of(&busy, KEYS), 100)], watch).await?;

    assert_eq!(busy.stat("evicted_keys").await?, 0);
    assert!(mib(&status.0["recommendedBudget"])? > 96.0, "{}", status.0);
    Ok(())
}

#[tokio::test]
async fn keys_that_a_short_watch_did_not_see_read_are_not_given_up() -> Result<()> {
    let (batch, live, (policy, _signal)) = tokio::try_join!(Redis::start(64), Redis::start(64), calm())?;
    tokio::try_join!(Keys::of(&batch, KEYS).write(), Keys::of(&live, KEYS).write())?;
    let policy = policy.backend(by_address("batch", &batch)).backend(by_address("live", &live));

    let watch = async {
        let mut running = Running::start(&policy, &[])?;
        running.until(|status| figure(status, "batch", "projectedMissRatio")).await?;
        for _ in 0..6 {
            running.step().await?;
        }
        Ok(())
    };
    while_reading(&[(Keys::of(&batch, 100), 1200), (Keys::of(&live, KEYS), 300)], watch).await?;

    assert_eq!(batch.stat("evicted_keys").await?, 0);
    Ok(())
}

#[tokio::test]
async fn forecast_for_a_cache_that_is_still_filling_is_an_extrapolation_with_a_range() -> Result<()> {
    let redis = Redis::start(64).await?;
    let (keys, policy) =
        (Keys::of(&redis, 0), sampling("96Mi").set("mode", "Recommend").backend(by_address("a", &redis)));
    let keys = Keys { value_bytes: 100, ..keys };
    // Every key will fit, so the misses will fall to none.
    let serve = async |_| keys.look_aside((0..400).map(|_| rand::random_range(0..60_000)).collect()).await;

    let forecast = async { Running::start(&policy, &[])?.until(|it| figure(it, "a", "projectedMissRatio")).await };
    let status = while_serving(serve, forecast).await?;

    let projection = &status.backend("a")?["projection"];
    assert!(projection["low"].as_f64() < Some(0.1) && projection["extrapolated"] == true, "{}", status.0);
    Ok(())
}
