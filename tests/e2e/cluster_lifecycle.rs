//! A policy's life in a cluster, as a person with kubectl sees it.

use anyhow::{Result, ensure};
use serde_json::{Value, json};
use tailcache_harness::{Container, Pod, PodTemplate, eventually, free_port};

use crate::support::*;

/// Two full 64 MiB Redis pods, and a policy that moves a little from `loser` to `winner` at every step.
struct Trade {
    policy: Policy,
    winner: Pod,
    loser: Pod,
}

impl Trade {
    async fn new(namespace: &Namespace, name: &str) -> Result<Self> {
        let (winner_app, loser_app) = (format!("{name}-winner"), format!("{name}-loser"));
        let winner = namespace.redis_pod(&format!("{winner_app}-0"), 64).await?;
        let loser = namespace.redis_pod(&format!("{loser_app}-0"), 64).await?;
        tokio::try_join!(winner.redis("redis").fill(VALUE_SIZE), loser.redis("redis").fill(VALUE_SIZE))?;
        let policy = Policy::new("128Mi")
            .named(name)
            .objective(blame(&[("winner", 100)]))
            .backend(by_label("winner", &winner_app, "redis"))
            .backend(by_label("loser", &loser_app, "redis"));
        Ok(Self { policy, winner, loser })
    }

    /// Waits until the tax has been collected this many more times.
    async fn steps(&self, steps: i32) -> Result<()> {
        let loser = Cache::from(self.loser.redis("redis"));
        let goal = loser.mib().await? * 0.99_f64.powi(steps) + 0.01;
        eventually("memory to move", DEADLINE, || async {
            let mib = loser.mib().await?;
            ensure!(mib <= goal, "the loser still has {mib} MiB");
            Ok(())
        })
        .await
    }

    async fn writes(&self) -> Result<u64> {
        Ok(limit_writes(self.winner.redis("redis")).await? + limit_writes(self.loser.redis("redis")).await?)
    }
}

async fn events(namespace: &Namespace) -> Result<Vec<Value>> {
    Ok(serde_json::from_value(namespace.get("events").await?["items"].take())?)
}

#[tokio::test]
async fn kubectl_waits_for_ready_and_lists_the_bottleneck() -> Result<()> {
    let namespace = Namespace::new().await?;
    let operator = namespace.operator().await?;
    let trade = Trade::new(&namespace, "shop").await?;
    namespace.apply(&trade.policy).await?;

    namespace.kubectl(&["wait", "--for=condition=Ready", "--timeout=45s", "tailcache/shop"]).await?;

    let table = namespace.kubectl(&["get", "tailcache"]).await?;
    for cell in ["READY", "LATENCY", "BOTTLENECK", "BUDGET", "AGE", "True", "winner", "128Mi"] {
        assert!(table.contains(cell), "no {cell} in\n{table}");
    }
    operator.get("/healthz").await.map(drop)
}

#[tokio::test]
async fn operator_publishes_figures_for_each_backend() -> Result<()> {
    let namespace = Namespace::new().await?;
    let operator = namespace.operator().await?;
    let trade = Trade::new(&namespace, "shop").await?;
    namespace.apply(&trade.policy).await?;

    trade.steps(2).await?;

    let metrics = operator.get("/metrics").await?;
    ensure!(metrics.contains("winner") && metrics.contains("loser"), "no backend is named in\n{metrics}");
    Ok(())
}

#[tokio::test]
async fn events_do_not_come_with_every_step() -> Result<()> {
    let namespace = Namespace::new().await?;
    let _operator = namespace.operator().await?;
    let trade = Trade::new(&namespace, "shop").await?;
    namespace.apply(&trade.policy).await?;

    trade.steps(7).await?;

    let events = events(&namespace).await?;
    let occurrences: u64 = events.iter().map(|event| event["series"]["count"].as_u64().unwrap_or(1)).sum();
    assert!(occurrences <= 3, "{events:#?}");
    Ok(())
}

#[tokio::test]
async fn large_move_gets_one_event_with_from_to_and_why() -> Result<()> {
    let namespace = Namespace::new().await?;
    let operator = namespace.operator().await?;
    let trade = Trade::new(&namespace, "shop").await?;
    namespace.apply(&trade.policy.clone().set("taxPercent", 10)).await?;

    let has_moved_far = |status: &Status| {
        ensure!(status.mib("loser", "target")? < 43.0, "{}", status.0);
        Ok(())
    };
    namespace.status_where(has_moved_far).await?;

    let notes = eventually("the event", DEADLINE, || async {
        let events = events(&namespace).await?;
        let moves: Vec<Value> =
            events.iter().filter(|it| it["reason"] == "Resized").map(|it| it["message"].clone()).collect();
        ensure!(!moves.is_empty(), "{events:#?}");
        Ok(moves)
    });
    let notes = notes.await?;
    let is_whole = |note: &str| note.contains("winner from 64Mi to ") && note.contains("100% of the blame");
    assert!(matches!(&notes[..], [note] if note.as_str().is_some_and(is_whole)), "{notes:?}");
    operator.logs("loser from 64Mi to ").await
}

#[tokio::test]
async fn policy_waits_for_its_pods() -> Result<()> {
    let namespace = Namespace::new().await?;
    let _operator = namespace.operator().await?;
    let policy =
        Policy::new("64Mi").objective(blame(&[("catalog", 100)])).backend(by_label("catalog", "catalog", "redis"));
    namespace.apply(&policy).await?;
    assert!(!namespace.ready_is(false, "NoCaches").await?.is_true("Stalled"));

    let pod = namespace.redis_pod("catalog-0", 40).await?;

    namespace.ready_is(true, "Rebalancing").await?;
    settles_at(&[pod.redis("redis")], &[64.0]).await
}

#[tokio::test]
async fn budget_too_small_stalls_with_a_warning_until_it_is_edited() -> Result<()> {
    let namespace = Namespace::new().await?;
    let _operator = namespace.operator().await?;
    let trade = Trade::new(&namespace, "shop").await?;
    namespace.apply(&trade.policy.clone().set("budget.memory", "48Mi")).await?;

    namespace.ready_is(false, "BudgetTooSmall").await?.expect("Stalled", true, "BudgetTooSmall")?;
    eventually("a warning", DEADLINE, || async {
        let events = events(&namespace).await?;
        ensure!(
            events.iter().any(|event| event["type"] == "Warning" && event["reason"] == "BudgetTooSmall"),
            "{events:?}"
        );
        Ok(())
    })
    .await?;

    namespace.apply(&trade.policy).await?;

    let status = namespace.ready_is(true, "Rebalancing").await?;
    assert!(!status.is_true("Stalled"));
    assert_eq!(status.0["observedGeneration"], 2);
    Ok(())
}

#[tokio::test]
async fn nothing_is_written_until_a_policy_applies() -> Result<()> {
    let namespace = Namespace::new().await?;
    let _operator = namespace.operator().await?;
    let trade = Trade::new(&namespace, "shop").await?;

    namespace.apply(&trade.policy.clone().set("mode", "Recommend")).await?;
    namespace.ready_is(true, "Recommending").await?.expect_mib("winner", "target", 64.64)?;
    namespace.apply(&trade.policy.clone().set("suspend", true)).await?;
    namespace.ready_is(true, "Suspended").await?;
    assert_eq!(trade.writes().await?, 0);

    namespace.apply(&trade.policy).await?;
    trade.steps(1).await
}

#[tokio::test]
async fn addresses_need_the_administrators_leave() -> Result<()> {
    let namespace = Namespace::new().await?;
    let _operator = namespace.operator().await?;
    let redis = full_redis(64).await?;
    let policy = Policy::new("40Mi").objective(blame(&[("catalog", 100)])).backend(by_address("catalog", &redis));

    namespace.apply(&policy).await?;

    let status = namespace.ready_is(false, "NotAllowed").await?;
    assert!(status.expect("Stalled", true, "NotAllowed")?.contains("--allow-addresses"));
    assert_eq!(limit_writes(&redis).await?, 0);
    Ok(())
}

#[tokio::test]
async fn static_returns_to_the_limits_first_found_even_under_a_new_operator() -> Result<()> {
    let namespace = Namespace::new().await?;
    let operator = namespace.operator().await?;
    let trade = Trade::new(&namespace, "shop").await?;
    namespace.apply(&trade.policy).await?;
    trade.steps(2).await?;
    namespace.ready_is(true, "Rebalancing").await?;
    assert!(operator.process.terminate(DEADLINE).await?.success());

    namespace.apply(&trade.policy.clone().set("strategy", "Static")).await?;
    let _successor = namespace.operator().await?;

    settles_at(&[trade.winner.redis("redis"), trade.loser.redis("redis")], &[64.0, 64.0]).await
}

#[tokio::test]
async fn event_after_an_edit_names_the_new_cause() -> Result<()> {
    let namespace = Namespace::new().await?;
    let (_operator, _pod) = tokio::try_join!(namespace.operator(), namespace.redis_pod("a-0", 64))?;
    let policy = Policy::new("64Mi").objective(blame(&[("a", 100)])).backend(by_label("a", "a", "redis"));

    for secret in ["first-secret", "second-secret"] {
        namespace.apply(&policy.clone().set("backends.0.redis.secretRef.name", secret)).await?;
        eventually(&format!("an event about {secret}"), DEADLINE, || async {
            let events = namespace.get("events").await?.to_string();
            ensure!(events.contains(secret), "{events}");
            Ok(())
        })
        .await?;
    }
    Ok(())
}

#[tokio::test]
async fn cache_on_the_second_address_of_a_dual_stack_pod_is_reached() -> Result<()> {
    let (namespace, port) = (Namespace::new().await?, free_port()?);
    let template = PodTemplate::new("a-0").label("app", "a").container(Container::redis("redis", 40).port(port));
    let pod = namespace.pod(template).await?;
    pod.report(json!({"podIP": "::1", "podIPs": [{"ip": "::1"}, {"ip": pod.ip()}]})).await?;
    let _operator = namespace.operator().await?;

    namespace.apply(&even_split("64Mi", [by_label("a", "a", "redis")]).set("backends.0.redis.port", port)).await?;

    settles_at(&[pod.redis("redis")], &[64.0]).await
}
