//! Where `tailcache run` puts the memory.

use anyhow::Result;
use serde_json::json;
use tailcache_harness::{Prometheus, Redis};

use crate::support::*;

/// Two 64 MiB backends, of which `a` has all the blame.
fn blaming_a(prometheus: &Prometheus, a: &Redis, b: &Redis) -> Policy {
    Policy::new("128Mi")
        .prometheus(prometheus)
        .objective(blame(&[("a", 100), ("b", 0)]))
        .backend(by_address("a", a))
        .backend(by_address("b", b))
}

#[tokio::test]
async fn one_step_hands_out_a_one_percent_tax_by_blame() -> Result<()> {
    let (prometheus, a, b, c) = tokio::try_join!(prometheus(), full_redis(100), full_redis(100), full_redis(100))?;
    let policy = Policy::bare("300Mi")
        .prometheus(&prometheus)
        .objective(blame(&[("a", 70), ("b", 30), ("c", 0)]))
        .backend(by_address("a", &a))
        .backend(by_address("b", &b))
        .backend(by_address("c", &c));

    let status = run(&policy, 1).await?;

    expect_limits(&[&a, &b, &c], &[101.1, 99.9, 99.0]).await?;
    status.expect("Ready", true, "Rebalancing")?;
    status.expect_blame("a", 70.0)?;
    status.expect_mib("a", "initial", 100.0)?;
    status.expect_mib("a", "target", 101.1)?;
    assert_eq!(status.0["bottleneck"], "a");
    Ok(())
}

#[tokio::test]
async fn cache_with_room_to_spare_earns_nothing() -> Result<()> {
    let (prometheus, empty, full) = tokio::try_join!(prometheus(), Redis::start(64), full_redis(64))?;
    let policy = blaming_a(&prometheus, &empty, &full).set("objectives.0", blame(&[("a", 90), ("b", 10)]));

    run(&policy.set("taxPercent", 10), 1).await?;

    expect_limits(&[&empty, &full], &[57.6, 70.4]).await
}

#[tokio::test]
async fn tax_stops_at_min() -> Result<()> {
    let (prometheus, a, b) = tokio::try_join!(prometheus(), full_redis(64), full_redis(64))?;

    run(&blaming_a(&prometheus, &a, &b).set("taxPercent", 20).set("backends.1.min", "60Mi"), 2).await?;

    expect_limits(&[&a, &b], &[68.0, 60.0]).await
}

#[tokio::test]
async fn what_max_refuses_goes_back_to_who_paid_it() -> Result<()> {
    let (prometheus, a, b) = tokio::try_join!(prometheus(), full_redis(64), full_redis(64))?;

    run(&blaming_a(&prometheus, &a, &b).set("taxPercent", 20).set("backends.0.max", "70Mi"), 2).await?;

    expect_limits(&[&a, &b], &[70.0, 58.0]).await
}

#[tokio::test]
async fn unmatched_blame_shrinks_the_step() -> Result<()> {
    let (prometheus, a, b) = tokio::try_join!(prometheus(), full_redis(64), full_redis(64))?;
    let policy = blaming_a(&prometheus, &a, &b).set("objectives.0", blame(&[("a", 100), ("none", 900)]));

    run(&policy.set("taxPercent", 10), 1).await?;

    expect_limits(&[&a, &b], &[64.64, 63.36]).await
}

#[tokio::test]
async fn static_goes_to_the_weights_whatever_the_blame() -> Result<()> {
    let (prometheus, a, b) = tokio::try_join!(prometheus(), full_redis(64), full_redis(64))?;
    let policy = blaming_a(&prometheus, &a, &b)
        .set("strategy", "Static")
        .set("maxStepPercent", 20)
        .set("backends.0.weight", 3)
        .set("backends.1.weight", 5);

    run(&policy, 3).await?;

    expect_limits(&[&a, &b], &[48.0, 80.0]).await
}

#[tokio::test]
async fn typo_in_the_budget_does_not_empty_the_caches() -> Result<()> {
    let (prometheus, a, b) = tokio::try_join!(prometheus(), full_redis(64), full_redis(64))?;

    run(&blaming_a(&prometheus, &a, &b).set("budget.memory", "80Mi"), 1).await?;

    for redis in [&a, &b] {
        let mib = Cache::from(redis).mib().await?;
        assert!((60.0..64.0).contains(&mib), "a step toward the budget evicts at most 5%, but left {mib} MiB");
    }
    Ok(())
}

#[tokio::test]
async fn plan_recommend_and_suspend_write_nothing() -> Result<()> {
    let (prometheus, a, b) = tokio::try_join!(prometheus(), full_redis(64), full_redis(64))?;
    let policy = blaming_a(&prometheus, &a, &b).set("taxPercent", 10);

    let planned = plan(&policy).await?;
    let recommended = run(&policy.clone().set("mode", "Recommend"), 1).await?;
    let suspended = run(&policy.set("suspend", true).set("budget", json!({"memory": "100Mi"})), 1).await?;

    for status in [&planned, &recommended] {
        status.expect_mib("a", "allocated", 64.0)?;
        status.expect_mib("a", "target", 70.4)?;
    }
    recommended.expect("Ready", true, "Recommending")?;
    suspended.expect("Ready", true, "Suspended")?;
    assert_eq!((limit_writes(&a).await?, limit_writes(&b).await?), (0, 0));
    Ok(())
}
