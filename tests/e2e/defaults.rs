//! A policy that says as little as it may loses no data.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde_json::json;
use tailcache_harness::{CacheOptions, Exporter, Flavor, MIB, Prometheus, Redis, Traffic, eventually};

use crate::support::Load::*;
use crate::support::*;

/// Backends `a` and `b`.
fn shop(a: &Redis, b: &Redis) -> Policy {
    Policy::shortest().set("interval", "1s").backend(by_address("a", a)).backend(by_address("b", b))
}

async fn volatile(flavor: Flavor, limit_mib: u64) -> Result<Redis> {
    Redis::start_as(flavor, CacheOptions::new(limit_mib).args(["--maxmemory-policy", "volatile-lru"])).await
}

/// Writes keys that expire in an hour.
async fn write(redis: &Redis, prefix: &str, count: u32, size: u32) -> Result<()> {
    let script = "for i = 1, ARGV[2] do redis.call('SETEX', ARGV[1] .. i, 3600, string.rep('x', ARGV[3])) end";
    redis.command(&["EVAL", script, "0", prefix, &count.to_string(), &size.to_string()]).await
}

async fn limit_passes(redis: &Redis, check: impl Fn(u64) -> bool) -> Result<()> {
    eventually("the limit", DEADLINE, || async {
        let mib = redis.limit().await? / MIB;
        check(mib).then_some(()).with_context(|| format!("it is {mib}Mi"))
    })
    .await
}

#[tokio::test]
async fn one_objective_and_the_backends_are_enough_and_only_unused_memory_moves() -> Result<()> {
    let (service, a, b, c) = tokio::try_join!(
        Service::start(&[("a", 1000)], 0.009),
        full_redis(64),
        redis_using(62, 64),
        redis_using(20, 48)
    )?;
    let policy = service.watched_by(shop(&a, &b).backend(by_address("c", &c)));

    let status = under_load(&[Filling(&a, 60), Reading(&b), Reading(&c)], run(&policy, 8)).await?;

    expect_no_evictions(&[&b, &c]).await?;
    let limits = tokio::try_join!(a.limit(), b.limit(), c.limit())?;
    assert!(limits.0 > 74 * MIB && limits.0 + limits.1 + limits.2 <= 176 * MIB, "{limits:?}");
    assert!(status.expect("Ready", true, "Rebalancing")?.contains("only unused memory moves"));
    assert!(status.0["advice"].as_str().is_some_and(|advice| advice.contains("`target: 30ms`")), "{}", status.0);
    Ok(())
}

#[tokio::test]
async fn keys_that_just_fit_stay_with_no_target() -> Result<()> {
    let (service, a, b) = tokio::try_join!(Service::start(&[("a", 1000)], 0.009), full_redis(64), redis_using(62, 64))?;
    let unnamed = service.watched_by(shop(&a, &b)).set("budget.memory", "128Mi").set("taxPercent", 3);

    for policy in [unnamed.clone(), unnamed.set("strategy", "Adaptive")] {
        under_load(&[Filling(&a, 60), Reading(&b)], run(&policy, 5)).await?;
        expect_no_evictions(&[&b]).await?;
    }
    Ok(())
}

async fn store_keeps_its_limit(service: &Service, flavor: Flavor, strategy: &str, budget: &str) -> Result<()> {
    let (a, sessions) = tokio::try_join!(full_redis(64), volatile(flavor, 64))?;
    write(&sessions, "session:", 20_000, 2000).await?;
    let policy = service.with_a_target(shop(&a, &sessions)).set("strategy", strategy).set("budget.memory", budget);
    let policy = policy.set("taxPercent", 20).set("backends.0.weight", 3).set("backends.1.weight", 1);

    let status = under_load(&[Filling(&a, 20)], run(&policy, 4)).await?;

    expect_no_evictions(&[&sessions]).await?;
    expect_limits(&[&sessions], &[64.0]).await.with_context(|| format!("under {strategy} in {budget}"))?;
    let message = status.backend("b")?["message"].as_str().unwrap_or_default();
    ensure!(message.contains("may be a data store") && message.contains("give the backend a min"), "{}", status.0);
    Ok(())
}

#[tokio::test]
async fn session_store_keeps_its_limit_under_every_strategy_and_budget() -> Result<()> {
    let service = Service::in_trouble(&[("a", 1000)]).await?;
    tokio::try_join!(
        store_keeps_its_limit(&service, Flavor::Redis, "Adaptive", "128Mi"),
        store_keeps_its_limit(&service, Flavor::Valkey, "RobinHood", "128Mi"),
        store_keeps_its_limit(&service, Flavor::Redis, "HillClimb", "100Mi"),
        store_keeps_its_limit(&service, Flavor::Redis, "Static", "512Mi"),
    )?;
    Ok(())
}

#[tokio::test]
async fn session_store_with_no_limit_is_given_none() -> Result<()> {
    let sessions = volatile(Flavor::Redis, 0).await?;
    write(&sessions, "session:", 1000, 2000).await?;

    let status = run(&even_split("64Mi", [by_address("a", &sessions)]), 1).await?;

    expect_held(&status, "NotEvicting", "may be a data store")?;
    expect_limits(&[&sessions], &[0.0]).await
}

#[tokio::test]
async fn nothing_is_evicted_to_measure_the_keys_that_have_no_ttl() -> Result<()> {
    let redis = volatile(Flavor::Redis, 128).await?;
    write(&redis, "page:", 48_000, 1000).await?;
    redis.command::<()>(&["MSET", "a", "1", "b", "2", "c", "3", "d", "4", "e", "5"]).await?;
    let policy = even_split("80Mi", [by_address("a", &redis)]).set("backends.0.min", "72Mi").set("interval", "1s");

    run(&policy, 2).await?;

    expect_no_evictions(&[&redis]).await?;
    expect_limits(&[&redis], &[80.0]).await
}

/// Writes 50Mi at 2Mi a second.
async fn nightly_job(redis: &Redis) -> Result<()> {
    for batch in 0..100 {
        write(redis, &format!("row:{batch}:"), 32, VALUE_SIZE as u32).await?;
        tokio::time::sleep(Duration::from_millis(250)).await;
    }
    Ok(())
}

async fn lent_room_comes_back(least_budget: Option<&str>) -> Result<()> {
    let (mut service, a, lender) =
        tokio::try_join!(Service::start(&[("a", 1000)], 0.009), full_redis(64), redis_using(40, 112))?;
    let policy = service.with_a_target(shop(&a, &lender)).set("strategy", "Adaptive").set("budget.memory", "176Mi");
    let (policy, inflow) = least_budget.map_or((policy.clone(), 150), |min| (policy.set("budget.min", min), 0));
    let mut running = Running::start(&policy.set("maxStepPercent", 10), &[])?;
    under_load(&[Filling(&a, inflow), Reading(&lender)], limit_passes(&lender, |mib| mib < 48)).await?;
    service.stop();
    running.until(|status| (!status.is_true("Ready")).then_some(()).context("it has a signal")).await?;

    nightly_job(&lender).await?;

    // The job's first second comes before any step can know of it.
    let evicted = lender.stat("evicted_keys").await?;
    ensure!(evicted < 200 && lender.limit().await? > 88 * MIB, "it lost {evicted} keys: {}", running.log());
    ensure!(a.limit().await? + lender.limit().await? <= 176 * MIB);
    Ok(())
}

#[tokio::test]
async fn what_was_lent_or_given_up_comes_back_with_no_signal() -> Result<()> {
    tokio::try_join!(lent_room_comes_back(None), lent_room_comes_back(Some("64Mi"))).map(drop)
}

#[tokio::test]
async fn cache_regrows_into_the_pages_that_it_has_kept() -> Result<()> {
    let traffic = Traffic::new(&[("a", 0.0), ("b", 100.0)]);
    let (exporter, kept, other) = tokio::try_join!(Exporter::start(&traffic), Redis::start(64), full_redis(64))?;
    let prometheus = Prometheus::start(&[exporter.address()], Duration::from_millis(500)).await?;
    // Evicting at random leaves a few keys on every page, so that no allocator can return one.
    kept.command::<()>(&["CONFIG", "SET", "maxmemory-policy", "allkeys-random"]).await?;
    kept.fill(400).await?;
    let policy = shop(&kept, &other).prometheus(&prometheus).set("strategy", "RobinHood").set("taxPercent", 10);
    let policy = policy.objective(json!({"metric": "http_request_duration_seconds", "window": "3s"}));
    let mut running = Running::start(&policy.set("budget", json!({"memory": "128Mi", "slackPercent": 10})), &[])?;
    under_load(&[Filling(&other, 60)], running.until_degraded("MemoryNotReleased")).await?;
    assert!(kept.limit().await? < 52 * MIB);

    traffic.blame(&[("a", 100.0), ("b", 0.0)]);

    limit_passes(&kept, |mib| mib >= 58).await
}

#[tokio::test]
async fn with_no_budget_a_small_cache_stays_small_and_one_with_no_limit_keeps_any_that_it_is_given() -> Result<()> {
    let (service, small, unlimited) =
        tokio::try_join!(Service::in_trouble(&[("b", 1000)]), full_redis(16), Redis::start(0))?;
    let mut running = Running::start(&service.with_a_target(shop(&small, &unlimited)), &[])?;
    running.step().await?;

    write(&unlimited, "page:", 4000, VALUE_SIZE as u32).await?;
    running.skip_to_now();
    running.step().await?;

    let status = running.step().await?;
    expect_held(&status, "NotResizable", "no budget.memory")?;
    status.expect("Ready", true, "Rebalancing")?;
    expect_limits(&[&small, &unlimited], &[16.0, 0.0]).await?;

    unlimited.command::<()>(&["CONFIG", "SET", "maxmemory", "200mb"]).await?;
    running.until_healthy().await?;
    running.step().await?;
    expect_limits(&[&small, &unlimited], &[16.0, 200.0]).await
}

#[tokio::test]
async fn interrupted_run_says_how_to_get_back_and_that_works() -> Result<()> {
    let (service, a, b) = tokio::try_join!(Service::in_trouble(&[("a", 1000)]), full_redis(40), full_redis(72))?;
    let policy = service.watched_by(shop(&a, &b)).set("strategy", "RobinHood").set("taxPercent", 10);
    let running = Running::start(&policy, &[])?;
    limit_passes(&a, |mib| mib > 44).await?;

    let said = running.interrupt().await?;

    for words in ["`strategy: Static`", "`budget: {memory: 112Mi}`", "a: weight: 40\n", "b: weight: 72\n"] {
        assert!(said.contains(words), "{said}");
    }
    let back = shop(&a, &b).set("strategy", "Static").set("budget.memory", "112Mi");
    let _running = Running::start(&back.set("backends.0.weight", 40).set("backends.1.weight", 72), &[])?;
    settles_at(&[&a, &b], &[40.0, 72.0]).await
}

#[tokio::test]
async fn primary_does_not_grow_beyond_a_replica_that_the_policy_does_not_know() -> Result<()> {
    let (primary, replica) = tokio::try_join!(Redis::start(64), Redis::start(64))?;
    follow(&replica, &primary).await?;

    let status = run(&even_split("256Mi", [by_address("a", &primary)]), 1).await?;

    assert!(status.backend("a")?["message"].to_string().contains("has a replica"), "{}", status.0);
    expect_limits(&[&primary], &[64.0]).await
}

#[tokio::test]
async fn lender_that_cannot_have_its_memory_back_says_who_has_it() -> Result<()> {
    let (service, a, lender) =
        tokio::try_join!(Service::start(&[("a", 1000)], 0.009), full_redis(48), redis_using(30, 64))?;
    let mut running = Running::start(&service.watched_by(shop(&a, &lender)), &[])?;
    under_load(&[Filling(&a, 100)], limit_passes(&lender, |mib| mib < 40)).await?;

    a.process().freeze()?;

    let names_it = |status: &Status| {
        let message = status.backend("b")?["message"].to_string();
        message.contains(&format!("{} cannot give back", a.address())).then_some(()).context(message)
    };
    under_load(&[Filling(&lender, 50)], running.until(names_it)).await.map(drop)
}
