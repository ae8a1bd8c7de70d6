//! Backends that share one Redis, whose costs tailcache steers through the hyperbolic module.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};
use tailcache_harness::{
    CacheOptions, Container, Exporter, PodTemplate, Prometheus, Redis, Traffic, eventually, hyperbolic_module,
};

use crate::support::*;

fn load_module() -> Result<[String; 2]> {
    Ok(["--loadmodule".into(), hyperbolic_module()?.to_string_lossy().into()])
}

async fn shared_redis() -> Result<Redis> {
    Redis::start_with(CacheOptions::new(16).args(load_module()?)).await
}

fn tenant(name: &str, mut backend: Value) -> Value {
    (backend["name"], backend["keyPrefix"]) = (name.into(), format!("{name}:").into());
    backend
}

/// Backends `a` and `b` in the same servers, of which `a` has all the blame.
fn blaming_a(prometheus: &Prometheus, servers: &[&Redis]) -> Policy {
    let addresses: Vec<_> = servers.iter().map(|redis| redis.address()).collect();
    let place = json!({"addresses": addresses, "redis": {}});
    Policy::steering()
        .prometheus(prometheus)
        .objective(blame(&[("a", 100), ("b", 0)]))
        .set("taxPercent", 20)
        .backend(tenant("a", place.clone()))
        .backend(tenant("b", place))
}

/// One figure of every class, by prefix.
async fn classes(redis: &Redis, figure: &str) -> Result<BTreeMap<String, f64>> {
    let classes: Vec<HashMap<String, String>> = redis.command(&["HYPERBOLIC.CLASSES"]).await?;
    classes.into_iter().map(|class| Ok((class["prefix"].clone(), class[figure].parse()?))).collect()
}

async fn costs_become(redis: &Redis, expected: &[(&str, f64)]) -> Result<()> {
    eventually("the costs", DEADLINE, || async {
        let costs = classes(redis, "cost").await?;
        ensure!(costs.iter().map(|(prefix, cost)| (prefix.as_str(), *cost)).eq(expected.iter().copied()), "{costs:?}");
        Ok(())
    })
    .await
}

/// Asks for both backends' keys alike, at random, and stores what is missing. Each has more than would fit.
async fn use_evenly(redis: &Redis, rounds: u32) -> Result<()> {
    const LOOK_ASIDE: &str = "
        math.randomseed(tonumber(ARGV[1]))
        for i = 1, 20 do
            local key = (i % 2 == 0 and 'a:' or 'b:') .. math.random(5000)
            if not redis.call('GET', key) then redis.call('SET', key, string.rep('x', 4000)) end
        end";
    let mut connection = redis.connect().await?;
    for round in 0..rounds {
        redis::cmd("EVAL").arg((LOOK_ASIDE, 0, round)).exec_async(&mut connection).await?;
    }
    Ok(())
}

#[tokio::test]
async fn share_is_taxed_down_to_its_floor_and_cost_follows_it() -> Result<()> {
    let (prometheus, redis) = tokio::try_join!(prometheus(), shared_redis())?;
    let policy = blaming_a(&prometheus, &[&redis]);

    let status = run(&policy, 1).await?;
    costs_become(&redis, &[("a:", 1.2), ("b:", 0.8)]).await?;
    status.expect("Ready", true, "Rebalancing")?;
    let a = status.backend("a")?;
    assert_eq!([&a["sharePercent"], &a["projectedSharePercent"], &a["cost"]], [60.0, 87.5, 1.2]);
    assert!(a.get("allocated").is_none() && status.0.get("unallocated").is_none(), "{}", status.0);

    // A new process carries on from the costs that it finds.
    run(&policy, 1).await?;
    costs_become(&redis, &[("a:", 1.36), ("b:", 0.64)]).await?;
    run(&policy.set("taxPercent", 90), 2).await?;
    costs_become(&redis, &[("a:", 1.75), ("b:", 0.25)]).await?;
    assert_eq!(limit_writes(&redis).await?, 0);
    Ok(())
}

#[tokio::test]
async fn blamed_backend_comes_to_hold_most_of_the_memory() -> Result<()> {
    let (prometheus, redis) = tokio::try_join!(prometheus(), shared_redis())?;
    use_evenly(&redis, 400).await?;
    let mut running = Running::start(&blaming_a(&prometheus, &[&redis]).set("taxPercent", 90), &[])?;
    let even = running.until(|status| (status.mib("b", "used")? > 5.0).then_some(()).context("b has less")).await?;
    assert!(even.mib("a", "used")? < 1.3 * even.mib("b", "used")?, "{}", even.0);

    use_evenly(&redis, 1200).await?;

    let keys = classes(&redis, "keys").await?;
    assert!(keys["a:"] > 3.0 * keys["b:"], "{keys:?}");
    Ok(())
}

#[tokio::test]
async fn missed_target_names_the_backend_whose_share_is_at_its_floor() -> Result<()> {
    let exporter = Exporter::start(&Traffic::new(&[("a", 100.0), ("b", 0.0)])).await?;
    let (prometheus, redis) =
        (Prometheus::start(&[exporter.address()], Duration::from_millis(500)).await?, shared_redis().await?);
    tokio::try_join!(prometheus.scraped(6), use_evenly(&redis, 50))?;
    let objective = json!({"metric": "http_request_duration_seconds", "window": "5s", "target": "150ms"});
    let policy = blaming_a(&prometheus, &[&redis]).set("objectives.0", objective);
    let advice = |status: Status| anyhow::Ok(status.expect("ObjectiveMet", false, "AboveTarget")?.to_owned());

    let above_the_floor = advice(run(&policy, 2).await?)?;
    let at_the_floor = advice(run(&policy.set("taxPercent", 90), 2).await?)?;

    assert!(!above_the_floor.contains("floors"), "{above_the_floor}");
    assert!(at_the_floor.ends_with("at their floors (b); lower minPercent to let it move"), "{at_the_floor}");
    Ok(())
}

#[tokio::test]
async fn costs_stay_without_a_signal_or_leave_to_write_and_static_is_the_way_back() -> Result<()> {
    let (prometheus, redis) = tokio::try_join!(prometheus(), shared_redis())?;
    let policy = blaming_a(&prometheus, &[&redis]);
    for (prefix, cost) in [("a:", "1.5"), ("b:", "0.5"), ("other:", "7")] {
        redis.command::<()>(&["HYPERBOLIC.CLASS", prefix, cost]).await?;
    }

    let blind = run(&policy.clone().set("objectives.0.query", "absent_metric"), 1).await?;
    let suspended = run(&policy.clone().set("suspend", true), 1).await?;
    let recommended = run(&policy.clone().set("mode", "Recommend"), 1).await?;
    let table = tailcache_on(&policy, &["plan"]).await?.success()?;

    costs_become(&redis, &[("a:", 1.5), ("b:", 0.5), ("other:", 7.0)]).await?;
    blind.expect("Ready", false, "NoSignal")?;
    assert_eq!([&suspended.backend("a")?["cost"], &recommended.backend("a")?["cost"]], [1.5, 1.6]);
    assert!(table.contains("COST") && table.contains("80%"), "{table}");

    redis.command::<()>(&["SET", "a:only", "key"]).await?;
    let status = run(&policy.set("strategy", "Static"), 1).await?;
    assert!(status.backend("b")?["message"].as_str().is_some_and(|message| message.starts_with("no key begins")));
    costs_become(&redis, &[("a:", 1.0), ("b:", 1.0), ("other:", 7.0)]).await
}

#[tokio::test]
async fn restarted_redis_gets_its_costs_back() -> Result<()> {
    let (prometheus, mut redis) = tokio::try_join!(prometheus(), shared_redis())?;
    let mut running = Running::start(&blaming_a(&prometheus, &[&redis]).set("taxPercent", 90), &[])?;
    running.step().await?;
    running.step().await?;
    drop(prometheus);
    running.until_ready_is(false, "PrometheusUnavailable", "").await?;

    redis.restart().await?;

    costs_become(&redis, &[("a:", 1.75), ("b:", 0.25)]).await
}

#[tokio::test]
async fn server_that_cannot_be_steered_says_why_and_holds_up_no_other() -> Result<()> {
    let (prometheus, stock, good) = tokio::try_join!(prometheus(), Redis::start(16), shared_redis())?;

    let alone = run(&blaming_a(&prometheus, &[&stock]), 1).await?;
    let message = alone.expect("Ready", false, "ModuleMissing")?;
    assert!(message.contains("steerBy to Touch") && message.contains("--loadmodule"), "{message}");
    alone.expect_blame("a", 100.0)?;
    assert_eq!(alone.backend("a")?["sharePercent"], 50.0);

    let mixed = run(&blaming_a(&prometheus, &[&stock, &good]), 1).await?;
    mixed.expect("Ready", true, "Rebalancing")?;
    let message = mixed.expect("Degraded", true, "ModuleMissing")?;
    assert!(message.starts_with(&stock.address().to_string()) && !message.contains("more)"), "{message}");
    costs_become(&good, &[("a:", 1.2), ("b:", 0.8)]).await?;

    for (setting, value, cause) in
        [("maxmemory", "0", "no maxmemory"), ("maxmemory-policy", "noeviction", "noeviction")]
    {
        good.command::<()>(&["CONFIG", "SET", "maxmemory", "16mb", "maxmemory-policy", "allkeys-lru"]).await?;
        good.command::<()>(&["CONFIG", "SET", setting, value]).await?;
        let status = run(&blaming_a(&prometheus, &[&good]), 1).await?;
        assert!(status.expect("Degraded", true, "NotEvicting")?.contains(cause));
    }
    Ok(())
}

#[tokio::test]
async fn policy_that_can_steer_nothing_is_not_ready() -> Result<()> {
    let (prometheus, redis) = tokio::try_join!(prometheus(), shared_redis())?;
    redis.command::<()>(&["CONFIG", "SET", "maxmemory-policy", "noeviction"]).await?;

    let status = run(&blaming_a(&prometheus, &[&redis]), 1).await?;

    assert!(status.expect("Ready", false, "NoCaches")?.contains("noeviction"));
    status.expect("Degraded", true, "NotEvicting").map(drop)
}

#[tokio::test]
async fn documented_acl_is_enough_and_a_lesser_one_is_explained() -> Result<()> {
    let options = CacheOptions::new(16).args(load_module()?).login("tailcache", "secret");
    let (prometheus, redis) = tokio::try_join!(prometheus(), Redis::start_with(options))?;
    let secrets = tempfile::tempdir()?;
    std::fs::create_dir(secrets.path().join("login"))?;
    std::fs::write(secrets.path().join("login/username"), "tailcache")?;
    std::fs::write(secrets.path().join("login/password"), "secret")?;
    let policy = blaming_a(&prometheus, &[&redis]).set("backends.0.redis.secretRef.name", "login");
    redis.command::<()>(&["ACL", "SETUSER", "tailcache", "+info"]).await?;
    let mut running = Running::start(&policy, &["--secrets-dir", &secrets.path().to_string_lossy()])?;

    let status = running.until_degraded("NotResizable").await?;
    let (_, cure) = status.expect("Degraded", true, "NotResizable")?.split_once("allow ").context("no cure")?;
    assert!(include_str!("../../docs/security.md").contains(cure), "{cure}");
    redis.command::<()>(&[vec!["ACL", "SETUSER", "tailcache"], cure.split(' ').collect()].concat()).await?;

    running.until_healthy().await?;
    assert!(classes(&redis, "cost").await?["a:"] > 1.0);
    Ok(())
}

#[tokio::test]
async fn operator_steers_a_pod_that_another_policy_resizes_and_forgets_a_dropped_prefix() -> Result<()> {
    let namespace = Namespace::new().await?;
    let template = PodTemplate::new("cache-0").label("app", "cache");
    let pod = namespace.pod(template.container(Container::redis("redis", 64).args(load_module()?))).await?;
    let (redis, place) = (pod.redis("redis"), by_label("cache", "cache", "redis"));
    let operator = namespace.operator().await?;
    let policy = Policy::steering().set("strategy", "Static");
    let policy = policy.backend(tenant("a", place.clone())).backend(tenant("b", place.clone()));
    let policy = policy.set("backends.0.weight", 3).set("backends.1.weight", 1);

    namespace.apply(&Policy::new("65Mi").named("size").set("strategy", "Static").backend(place)).await?;
    namespace.apply(&policy).await?;

    settles_at(&[redis], &[65.0]).await?;
    costs_become(redis, &[("a:", 1.5), ("b:", 0.5)]).await?;
    namespace.ready_is(true, "Rebalancing").await?;
    let page = operator.get("/metrics").await?;
    let sample = |name: &str| page.lines().find(|line| line.starts_with(name) && line.contains(r#"backend="a""#));
    assert!(sample("tailcache_backend_cost{").is_some_and(|line| line.ends_with(" 1.5")), "{page}");
    assert!(sample("tailcache_backend_share_ratio{").is_some_and(|line| line.ends_with(" 0.75")), "{page}");
    assert_eq!(sample("tailcache_backend_allocated_bytes{"), None);

    namespace.apply(&policy.set("backends.1.keyPrefix", "c:")).await?;
    costs_become(redis, &[("a:", 1.5), ("c:", 0.5)]).await
}

#[tokio::test]
async fn deleted_policy_returns_each_cost_to_what_it_was_also_under_a_new_leader() -> Result<()> {
    let namespace = Namespace::new().await?;
    let container =
        Container::redis("redis", 16).args(load_module()?).args(["CLASS", "a:", "7", "CLASS", "b:", "AUTO"]);
    let pod = namespace.pod(PodTemplate::new("shared").label("app", "shared").container(container)).await?;
    let mut policy = Policy::steering().objective(blame(&[("a", 100)])).set("taxPercent", 20);
    for name in ["a", "b", "c"] {
        policy = policy.backend(tenant(name, by_label("", "shared", "redis")));
    }
    let modes = || async {
        let classes: Vec<HashMap<String, String>> = pod.redis("redis").command(&["HYPERBOLIC.CLASSES"]).await?;
        let cost = |class: &HashMap<String, String>| (class["mode"] == "fixed").then(|| class["cost"].clone());
        anyhow::Ok(classes.iter().map(|class| (class["prefix"].clone(), cost(class))).collect::<BTreeMap<_, _>>())
    };
    let found = modes().await?;
    let first = namespace.operator().await?;
    namespace.apply(&policy).await?;
    namespace.ready_is(true, "Rebalancing").await?;
    first.process.terminate(DEADLINE).await?;
    let second = namespace.operator().await?;
    crate::cluster_resize::steps_pass(&second).await?;
    assert_eq!(modes().await?.values().flatten().count(), 3);

    namespace.kubectl(&["delete", "tailcache", "shop"]).await?;

    eventually("the first costs", DEADLINE, || async { (modes().await? == found).then_some(()).context("they differ") })
        .await
}
