//! What keeps a fleet cheap to run: few status writes, few connections, and shards.

use std::time::Duration;

use anyhow::{Result, ensure};
use futures::future::try_join_all;
use serde_json::Value;
use tailcache_harness::{Container, PodTemplate, eventually};
use tokio::time::Instant;

use crate::support::*;

const SHARD: &str = "tailcache.dev/shard";

fn policy(name: &str, app: &str, budget: &str) -> Policy {
    Policy::new(budget).named(name).set("strategy", "Static").backend(by_label(app, app, "redis"))
}

async fn version(namespace: &Namespace, policy: &str) -> Result<Value> {
    Ok(namespace.get(&format!("tailcache/{policy}")).await?["metadata"]["resourceVersion"].take())
}

#[tokio::test]
async fn figures_are_written_at_most_every_30_s_conditions_at_once_and_no_change_never() -> Result<()> {
    let namespace = Namespace::new().await?;
    let (operator, pod) = tokio::try_join!(namespace.operator(), namespace.redis_pod("a-0", 64))?;
    namespace.apply(&policy("idle", "absent", "64Mi")).await?;
    namespace.status_of("idle", |status| status.expect("Ready", false, "NoCaches").map(drop)).await?;
    let (idle, began) = (version(&namespace, "idle").await?, Instant::now());
    namespace.apply(&policy("shop", "a", "64Mi")).await?;
    namespace.ready_is(true, "Rebalancing").await?;

    pod.redis("redis").fill(VALUE_SIZE).await?;
    let is_full = |status: &Status| {
        ensure!(status.mib("a", "used")? > 60.0, "{}", status.0);
        Ok(())
    };
    namespace.status_where(is_full).await?;
    assert!(began.elapsed() >= Duration::from_secs(30), "figures were written after {:?}", began.elapsed());

    let steps = operator.steps("shop").await?;
    pod.redis("redis").command::<()>(&["CONFIG", "SET", "maxmemory-policy", "noeviction"]).await?;
    namespace.status_where(|status| expect_held(status, "NotEvicting", "noeviction")).await?;
    assert!(operator.steps("shop").await? < steps + 20, "the condition waited for the figures' turn");
    assert_eq!(version(&namespace, "idle").await?, idle);
    Ok(())
}

#[tokio::test]
async fn caches_beyond_the_kept_connections_are_resized_all_the_same() -> Result<()> {
    let namespace = Namespace::new().await?;
    let template = |index| PodTemplate::new(&format!("a-{index}")).label("app", "a");
    let pods = try_join_all((0..6).map(|index| {
        namespace
            .pod(template(index).container(Container::redis("redis", 40)).container(Container::memcached("mc", 56)))
    }))
    .await?;
    let _operator = namespace.operator_with(&["--kept-connections=2"]).await?;
    let policy = policy("shop", "a", "96Mi").backend(by_label("b", "a", "memcached")).set("budget.per", "Pod");

    for (weight, limits) in [(1, [48.0, 48.0]), (2, [32.0, 64.0])] {
        namespace.apply(&policy.clone().set("backends.0.weight", 1).set("backends.1.weight", weight)).await?;
        for pod in &pods {
            settles_at(&[Cache::from(pod.redis("redis")), pod.memcached("mc").into()], &limits).await?;
        }
    }

    eventually("the other connections to close", DEADLINE, || async {
        let clients = try_join_all(pods.iter().map(|pod| pod.redis("redis").stat("connected_clients"))).await?;
        // Each count has the test's own connection in it.
        ensure!(clients.iter().map(|count| count - 1).sum::<u64>() <= 2, "{clients:?}");
        Ok(())
    })
    .await
}

/// With the Lease that the selector gives it.
async fn shard(namespace: &Namespace, name: &str, flags: &[&str]) -> Result<Operator> {
    let selector = format!("{SHARD}={}-{name}", namespace.name());
    let mut command = namespace.cluster().command(TAILCACHE);
    command.args(["operator", "--namespace", namespace.name(), "--policy-selector", &selector]).args(flags);
    command.args(["--metrics-namespace", "*"]);
    Operator::start(&mut command).await
}

#[tokio::test]
async fn shards_run_their_own_policies_and_respect_each_others_claims() -> Result<()> {
    let namespace = Namespace::new().await?;
    let (a, b) = tokio::try_join!(namespace.redis_pod("a-0", 64), namespace.redis_pod("b-0", 64))?;
    let caches = [a.redis("redis"), b.redis("redis")];
    let url = format!("--prometheus-url={}", namespace.prometheus_url());
    let flags = [url.as_str()];
    let (one, two) = tokio::try_join!(shard(&namespace, "one", &flags), shard(&namespace, "two", &[]))?;
    let in_shard = |policy: Policy, name| policy.labelled(SHARD, &format!("{}-{name}", namespace.name()));

    // The second shard, which has no Prometheus, would not run this policy. Its claim counts there all the same.
    namespace.apply(&in_shard(policy("older", "a", "65Mi").objective(blame(&[("a", 100)])), "one")).await?;
    namespace.apply(&in_shard(policy("other", "b", "66Mi"), "two")).await?;
    namespace.apply(&policy("nobodys", "c", "64Mi")).await?;
    settles_at(&caches, &[65.0, 66.0]).await?;
    // Ages are in whole seconds, and a tie goes by UID.
    tokio::time::sleep(Duration::from_secs(1)).await;
    let writes = limit_writes(caches[0]).await?;

    namespace.apply(&in_shard(policy("shop", "a", "67Mi"), "two")).await?;

    let status = namespace.ready_is(false, "Conflict").await?;
    assert!(status.expect("Stalled", true, "Conflict")?.contains("/older"));
    assert_eq!(limit_writes(caches[0]).await?, writes);
    assert_eq!(namespace.get("tailcache/nobodys").await?["status"]["observedGeneration"], -1);
    assert_eq!((one.steps("other").await?, two.steps("older").await?), (0, 0));

    namespace.apply(&in_shard(policy("other", "b", "68Mi"), "one")).await?;
    settles_at(&caches, &[65.0, 68.0]).await?;
    eventually("the policy to change hands", DEADLINE, || async {
        ensure!(one.steps("other").await? > 0 && two.steps("other").await? == 0, "it has not");
        Ok(())
    })
    .await
}

#[tokio::test]
async fn malformed_policy_selector_is_bad_usage() -> Result<()> {
    let namespace = Namespace::new().await?;
    let mut command = namespace.operator_command();
    command.args(["--policy-selector", "shard in a", "--listen", "127.0.0.1:0"]);

    let output = tokio::time::timeout(DEADLINE, tailcache_harness::Output::of(command, "")).await??;

    assert!(output.code == Some(2) && output.stderr.contains("--policy-selector: "), "{output}");
    Ok(())
}
