//! `steerBy: Touch` only touches, and only where there is something to hold.

use std::collections::BTreeMap;

use anyhow::{Context, Result, ensure};
use serde_json::json;
use tailcache_harness::{CacheOptions, Flavor, KeyGroup, Mix, Reads, Redis, eventually};

use crate::support::touch::*;
use crate::support::*;

/// Keys that are written once, which turn the cache over in under ten seconds.
const FLOOD: [KeyGroup; 1] = [KeyGroup { reads: Reads::Never, ttl: None, ..keys("page:<n>", 800.0) }];
/// No login may be lost under this one, so it leaves a busy machine a few seconds to start a process.
const SLOW_FLOOD: [KeyGroup; 1] = [KeyGroup { a_second: 350.0, ..FLOOD[0] }];
/// Far ahead, in milliseconds since 1970.
const EXPIRY: u64 = 4_000_000_000_000;

/// Stores so many keys with this prefix, each with a value and an end of its own. With no `expiry` they have no TTL.
async fn store(redis: &Redis, prefix: &str, count: u32, expiry: Option<u64>) -> Result<()> {
    let mut commands = redis::pipe();
    for number in 0..count {
        commands.cmd("SET").arg(format!("{prefix}{number}")).arg(format!("value {number}"));
        if let Some(expiry) = expiry {
            commands.arg("PXAT").arg(expiry + u64::from(number));
        }
    }
    Ok(commands.exec_async(&mut redis.connect().await?).await?)
}

async fn count(redis: &Redis, prefix: &str) -> Result<usize> {
    Ok(redis.command::<Vec<String>>(&["KEYS", &format!("{prefix}*")]).await?.len())
}

/// Each key's value, by its hash, and its end.
async fn contents(redis: &Redis) -> Result<BTreeMap<String, (String, i64)>> {
    const SCRIPT: &str = "local all = {}
        for _, key in ipairs(redis.call('KEYS', '*')) do
            table.insert(all, key)
            table.insert(all, {redis.sha1hex(redis.call('GET', key)), redis.call('PEXPIRETIME', key)})
        end
        return all";
    redis.command(&["EVAL", SCRIPT, "0"]).await
}

fn keeping_logins(servers: &[&Redis]) -> Policy {
    touching(servers, &["login"]).set("backends.0.min", "2Mi")
}

async fn is_touching(redis: &Redis) -> Result<()> {
    let before = calls(redis, "touch").await?;
    eventually("a touch", DEADLINE, || async { (calls(redis, "touch").await? > before).then_some(()).context("none") })
        .await
}

#[tokio::test]
async fn min_keeps_logins_through_faults_and_nothing_differs_from_a_twin_but_what_was_evicted() -> Result<()> {
    let (steered, twin) = tokio::try_join!(managed(Flavor::Redis, "allkeys-lru"), Redis::start(16))?;
    // This one evicts nothing, and so has what every key should be.
    let whole = Redis::start(1024).await?;
    let policy = keeping_logins(&[&steered]);
    let running = Running::start(&policy, &[])?;
    let mut floods = Vec::new();
    for redis in [&whole, &steered, &twin] {
        store(redis, "login:", 500, Some(EXPIRY)).await?;
        floods.push(Mix::start(redis.address(), false, &SLOW_FLOOD)?);
    }
    turn_over(&steered, 1.0).await?;

    running.process().kill();
    let mut running = Running::start(&policy, &[])?;
    is_touching(&steered).await?;
    steered.command::<()>(&["CLIENT", "PAUSE", "1500", "WRITE"]).await?;
    is_touching(&steered).await?;
    let soon = std::time::UNIX_EPOCH.elapsed()?.as_millis() as u64 + 500;
    store(&steered, "login:brief:", 2000, Some(soon)).await?;
    turn_over(&steered, 2.0).await?;
    running.skip_to_now();
    running.step().await?.expect("Ready", true, "Rebalancing")?;

    let (kept, lost) = (contents(&steered).await?, contents(&twin).await?);
    let logins = |all: &BTreeMap<String, _>| all.keys().filter(|name| name.starts_with("login:")).count();
    assert_eq!((logins(&kept), logins(&lost)), (500, 0));
    // The floods run side by side, so the latest keys may have yet to reach the other server.
    eventually("the same keys", DEADLINE, || async {
        let truth = contents(&whole).await?;
        let differs = kept.iter().find(|(name, held)| truth.get(*name) != Some(held));
        ensure!(differs.is_none(), "{differs:?} differs");
        Ok(())
    })
    .await?;
    assert!(!running.log().contains("login:"));
    Ok(())
}

#[tokio::test]
async fn logins_that_are_most_of_the_keys_are_kept_with_the_samples_that_a_plan_asks_for() -> Result<()> {
    let redis = Redis::start(16).await?;
    let _flood = Mix::start(redis.address(), false, &[KeyGroup { bytes: 14_000, a_second: 40.0, ..FLOOD[0] }])?;
    turn_over(&redis, 0.01).await?;
    store(&redis, "login:", 6000, Some(EXPIRY)).await?;
    let policy = keeping_logins(&[&redis]);

    let status = plan(&policy).await?;
    let message = status.backend("login")?["message"].as_str().unwrap_or_default();
    assert!(message.contains("set maxmemory-samples to 64"), "{message}");
    redis.command::<()>(&["CONFIG", "SET", "maxmemory-samples", "64"]).await?;
    turn_over(&redis, 0.005).await?;
    let before = count(&redis, "login:").await?;
    let _running = Running::start(&policy, &[])?;
    // Pages are a seventh of the keys, so this replaces them all.
    turn_over(&redis, 0.2).await?;

    assert_eq!(count(&redis, "login:").await?, before);
    assert!(before > 5000, "only {before} were there to keep");
    Ok(())
}

#[tokio::test]
async fn key_with_no_ttl_that_nobody_reads_is_let_go_even_under_a_min() -> Result<()> {
    let redis = managed(Flavor::Redis, "allkeys-lru").await?;
    store(&redis, "login:", 500, None).await?;
    let _running = Running::start(&keeping_logins(&[&redis]), &[])?;
    let _flood = Mix::start(redis.address(), false, &FLOOD)?;

    turn_over(&redis, 2.0).await?;
    let early = count(&redis, "login:").await?;
    turn_over(&redis, 4.0).await?;
    let later = count(&redis, "login:").await?;

    // Every key is tested once in ten turnovers, so about a third have been in these four.
    assert!(early > 300 && later + 80 < early, "{early} keys were left, and then {later}");
    Ok(())
}

#[tokio::test]
async fn nothing_is_touched_in_calm_or_in_recommend_mode() -> Result<()> {
    let (prometheus, redis) = tokio::try_join!(prometheus(), managed(Flavor::Redis, "allkeys-lru"))?;
    let _load = Mix::start(redis.address(), false, &LOAD)?;
    let plain = touching(&[&redis], &["a", "b"]);
    let blaming = plain.clone().prometheus(&prometheus).objective(blame(&[("a", 100), ("b", 0)]));
    let recommending = blaming.clone().set("strategy", "RobinHood").set("mode", "Recommend");
    let policies = [plain, blaming.set("strategy", "Adaptive"), recommending.clone()];
    let _running: Vec<Running> = policies.iter().map(|policy| Running::start(policy, &[])).collect::<Result<_>>()?;

    turn_over(&redis, 1.0).await?;
    let (status, table) = (plan(&recommending).await?, tailcache_on(&recommending, &["plan"]).await?.success()?);

    assert_eq!(calls(&redis, "touch").await?, 0);
    status.expect_blame("a", 100.0)?;
    let (a, [real, ..]) = (status.backend("a")?, shares(&[&redis]).await?);
    let figure = |name: &str| a[name].as_f64().context("it is missing");
    assert!((figure("usedPercent")? - real).abs() < 5.0 && figure("projectedSharePercent")? > real + 15.0, "{a}");
    assert!(table.contains("IN 10 MIN") && table.contains("Other keys have"), "{table}");
    Ok(())
}

#[tokio::test]
async fn mix_of_a_cache_that_has_yet_to_fill_is_not_kept_for_the_other_keys() -> Result<()> {
    let redis = managed(Flavor::Redis, "allkeys-lru").await?;
    tokio::try_join!(store(&redis, "a:", 500, None), store(&redis, "b:", 1500, None), store(&redis, "c:", 8000, None))?;
    let mut running = Running::start(&weighted(touching(&[&redis], &["a", "b"]), [3, 1]), &[])?;
    running.step().await?;

    let _load = Mix::start(redis.address(), false, &LOAD)?;
    turn_over(&redis, 0.5).await?;
    running.skip_to_now();

    let status = running.step().await?;
    // Three quarters of what the two backends had at first would be 15%.
    assert!(status.backend("a")?["sharePercent"].as_f64() > Some(40.0), "{}", status.0);
    Ok(())
}

#[tokio::test]
async fn logins_are_kept_in_a_replica_once_it_is_promoted() -> Result<()> {
    let primary = Redis::start_with(CacheOptions::new(16).args(["--repl-diskless-sync-delay", "0"])).await?;
    let follow = ["--replicaof".to_owned(), "127.0.0.1".to_owned(), primary.address().port().to_string()];
    let replica = Redis::start_with(CacheOptions::new(16).args(follow)).await?;
    store(&primary, "login:", 500, Some(EXPIRY)).await?;
    let mut running = Running::start(&keeping_logins(&[&primary, &replica]), &[])?;
    reports(&replica, &["INFO", "keyspace"], "keys=500,").await?;
    running
        .until(|status| (status.backend("login")?["readyCaches"] == json!(2)).then_some(()).context("not both"))
        .await?;
    assert_eq!(calls(&replica, "scan").await?, 0);

    primary.process().kill();
    replica.command::<()>(&["REPLICAOF", "NO", "ONE"]).await?;
    let _flood = Mix::start(replica.address(), false, &SLOW_FLOOD)?;
    turn_over(&replica, 2.0).await?;

    assert_eq!(count(&replica, "login:").await?, 500);
    Ok(())
}

#[tokio::test]
async fn other_keys_get_more_when_their_traffic_grows() -> Result<()> {
    let redis = managed(Flavor::Redis, "allkeys-lru").await?;
    let _named = Mix::start(redis.address(), false, &LOAD[..2])?;
    let _running = Running::start(&weighted(touching(&[&redis], &["a", "b"]), [3, 1]), &[])?;
    turn_over(&redis, 0.5).await?;

    let _others = Mix::start(redis.address(), false, &[keys("other:<n>", 800.0)])?;
    turn_over(&redis, 4.0).await?;

    // They were found with nothing. A quarter of the keys always goes untouched, so they would get that much in any case.
    let [.., others] = mean_shares(&[&redis]).await?[0];
    println!("other keys have {others:.1}%");
    assert!(others > 30.0, "they have {others:.1}% of the keys");
    Ok(())
}
