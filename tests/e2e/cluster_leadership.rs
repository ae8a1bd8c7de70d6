//! One operator writes at a time, and a standby takes over when it stops, dies or stalls.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use tailcache_harness::{Redis, eventually};

use crate::support::*;

/// Fills the budget of one cache, so that each edit of the budget is a write by whoever leads.
fn policy(mib: u32) -> Policy {
    Policy::new(&format!("{mib}Mi")).set("strategy", "Static").backend(by_label("a", "a", "redis"))
}

async fn standby(namespace: &Namespace) -> Result<Operator> {
    let operator = namespace.operator().await?;
    operator.logs("standing by").await?;
    Ok(operator)
}

async fn obeys(namespace: &Namespace, redis: &Redis, mib: u32) -> Result<()> {
    namespace.apply(&policy(mib)).await?;
    settles_at(&[redis], &[mib.into()]).await
}

async fn takeover(successor: &Operator) -> Result<Duration> {
    let began = Instant::now();
    successor.logs("leading").await?;
    println!("took over in {:?}", began.elapsed());
    Ok(began.elapsed())
}

#[tokio::test]
async fn standby_takes_over_at_once_after_a_clean_stop_and_within_20_s_of_a_kill() -> Result<()> {
    let namespace = Namespace::new().await?;
    let (first, pod) = tokio::try_join!(namespace.operator(), namespace.redis_pod("a-0", 64))?;
    obeys(&namespace, pod.redis("redis"), 65).await?;
    let second = standby(&namespace).await?;

    assert!(first.process.terminate(DEADLINE).await?.success());
    assert!(takeover(&second).await? < Duration::from_secs(6), "the lease was left to run out");

    let third = standby(&namespace).await?;
    second.process.kill();
    let wait = takeover(&third).await?;
    assert!((10..20).contains(&wait.as_secs()), "{wait:?}");
    obeys(&namespace, pod.redis("redis"), 66).await
}

#[tokio::test]
async fn paused_leader_that_wakes_up_writes_nothing() -> Result<()> {
    let namespace = Namespace::new().await?;
    let (sleeper, pod) = tokio::try_join!(namespace.operator(), namespace.redis_pod("a-0", 64))?;
    let redis = pod.redis("redis");
    obeys(&namespace, redis, 65).await?;
    let successor = standby(&namespace).await?;
    sleeper.process.freeze()?;
    obeys(&namespace, redis, 66).await?;
    // With the successor gone too, any write is the sleeper's. Under either budget, it has reason to make one.
    successor.process.kill();
    redis.command::<()>(&["CONFIG", "SET", "maxmemory", "50mb"]).await?;
    let writes = limit_writes(redis).await?;

    sleeper.process.thaw()?;

    sleeper.logs("another operator took the lease").await?;
    eventually("the sleeper to stand by", DEADLINE, || async {
        ensure!(sleeper.process.log().matches("standing by").count() >= 2);
        Ok(())
    })
    .await?;
    assert_eq!(limit_writes(redis).await?, writes);
    Ok(())
}
