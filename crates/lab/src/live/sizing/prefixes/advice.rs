//! Each kind of advice is followed on servers of its own, under the same load.

use std::{path::Path, time::Duration};

use anyhow::{Context, Result};
use futures::future::try_join_all;
use serde_json::Value;
use tailcache_harness::{KeyGroup, MIB, Reads};
use tokio::time::sleep;

use super::said::{by_prefix, figure, row};
use crate::live::sizing::server::{Kind, Server, WATCH};
use crate::output::table;

/// It is longer than every TTL that runs out, and than a turnover.
const WARM_UP: Duration = Duration::from_secs(130);
const ROOMY_MIB: u64 = 1024;
const TIGHT_MIB: u64 = 48;

const FEED: KeyGroup = group("feed:<n>", Reads::Twice(200), 200.0, 120);
const PRICE: KeyGroup = group("price:<n>", Reads::Among(4000, 2.0), 1000.0, 5);
const AUDIT: KeyGroup = group("audit:<uuid>", Reads::Never, 50.0, 100);
const SESSION: KeyGroup = group("session:<token>", Reads::Twice(40), 20.0, 120);
const PAGE: KeyGroup = group("page:<n>", Reads::Among(14_000, 1.5), 900.0, 86_400);
const SEARCH: KeyGroup = group("search:<hex>", Reads::Twice(300), 600.0, 86_400);

const fn group(template: &'static str, reads: Reads, a_second: f64, ttl: u32) -> KeyGroup {
    KeyGroup { template, reads, a_second, bytes: 3000, ttl: Some(ttl) }
}

/// Of one group.
#[derive(Clone, Copy, Default)]
struct Outcome {
    bytes: f64,
    misses: f64,
}

pub async fn run(binary: &Path) -> Result<()> {
    let (roomy, tight) = tokio::try_join!(in_a_roomy_cache(binary), in_a_full_cache(binary))?;
    let header = ["advice", "change in", "low", "likely", "high", "outcome", "within the range"];
    println!("{}\n", table::markdown(header, [roomy, tight].concat()));
    Ok(())
}

async fn in_a_roomy_cache(binary: &Path) -> Result<Vec<Vec<String>>> {
    let (said, before) = advised(binary, ROOMY_MIB, &[FEED, PRICE, AUDIT]).await?;
    let with_advised_ttl = |group: KeyGroup, prefix: &str| {
        let ttl = row(&said, prefix)?["recommendedTtlSeconds"].as_u64().with_context(|| format!("no TTL in {said}"))?;
        anyhow::Ok(KeyGroup { ttl: Some(ttl.try_into()?), ..group })
    };
    let groups =
        [with_advised_ttl(FEED, "feed:")?, with_advised_ttl(PRICE, "price:")?, KeyGroup { a_second: 0.0, ..AUDIT }];
    let after = outcomes(&Server::start(Kind::Redis, ROOMY_MIB).await?, &groups, async { sleep(WATCH).await }).await?.0;

    let mut rows = Vec::new();
    for (index, (prefix, kind)) in
        [("feed:", "ShorterTtl"), ("price:", "LongerTtl"), ("audit:", "NeverRead")].iter().enumerate()
    {
        let advice = advice(&said, prefix, kind)?;
        rows.push(judged(kind, "MiB", &advice["addedBytes"], after[index].bytes - before[index].bytes));
        let misses = after[index].misses - before[index].misses;
        rows.push(judged(kind, "misses a second", &advice["addedMissesPerSecond"], misses));
    }
    Ok(rows)
}

async fn in_a_full_cache(binary: &Path) -> Result<Vec<Vec<String>>> {
    let (said, before) = advised(binary, TIGHT_MIB, &[SESSION, PAGE, SEARCH]).await?;
    let alone = async |group: KeyGroup, bytes: Option<f64>| {
        let server = Server::start(Kind::Redis, ROOMY_MIB).await?;
        if let (Server::Redis(redis), Some(bytes)) = (&server, bytes) {
            // The advice is of the memory of keys, to which a server adds its own.
            let limit = redis.used().await? + bytes as u64;
            redis.command::<()>(&["CONFIG", "SET", "maxmemory", &limit.to_string()]).await?;
        }
        anyhow::Ok(outcomes(&server, &[group], async { sleep(WATCH).await }).await?.0[0])
    };
    let share =
        |prefix: &str| row(&said, prefix)?["splitBytes"].as_f64().with_context(|| format!("no split in {said}"));
    let cases = [(SESSION, None), (PAGE, Some(share("page:")?)), (SEARCH, Some(share("search:")?))];
    let after = try_join_all(cases.map(|(group, bytes)| alone(group, bytes))).await?;

    let saved = before[1..].iter().zip(&after[1..]).map(|(before, after)| before.misses - after.misses).sum();
    let early = &advice(&said, "session:", "EvictedEarly")?["addedBytes"];
    Ok(vec![
        judged("EvictedEarly", "MiB", early, after[0].bytes - before[0].bytes),
        judged("the split", "misses saved a second", &said["prefixSplit"]["savedMissesPerSecond"], saved),
    ])
}

async fn advised(binary: &Path, limit_mib: u64, groups: &[KeyGroup]) -> Result<(Value, Vec<Outcome>)> {
    let server = Server::start(Kind::Redis, limit_mib).await?;
    let (outcomes, said) = outcomes(&server, groups, by_prefix(binary, &server, 4 * WATCH)).await?;
    Ok((said?.0, outcomes))
}

/// Those of the `groups` during the `work`, which begins once the server is warm.
async fn outcomes<T>(server: &Server, groups: &[KeyGroup], work: impl Future<Output = T>) -> Result<(Vec<Outcome>, T)> {
    let load = server.load(groups)?;
    sleep(WARM_UP).await;
    load.fills()?;
    let result = work.await;
    let mut outcomes = Vec::new();
    for (index, fills) in load.fills()?.into_iter().enumerate() {
        let misses = if matches!(groups[index].reads, Reads::Never) { 0.0 } else { fills.total() };
        outcomes.push(Outcome { bytes: server.memory_of(&load.names(index)).await?, misses });
    }
    Ok((outcomes, result))
}

fn advice<'a>(said: &'a Value, prefix: &str, kind: &str) -> Result<&'a Value> {
    let mut all = row(said, prefix)?["advice"].as_array().into_iter().flatten();
    all.find(|advice| advice["kind"] == kind).with_context(|| format!("{prefix} has no {kind} in {said}"))
}

fn judged(advice: &str, unit: &str, range: &Value, outcome: f64) -> Vec<String> {
    let [low, likely, high] = ["low", "likely", "high"].map(|end| figure(&range[end]));
    let scale = if unit == "MiB" { MIB as f64 } else { 1.0 };
    // A steady load still wavers by a key or two, so the figures are compared as they are shown.
    let [low, likely, high, outcome] = [low, likely, high, outcome].map(|it| (it / scale * 10.0).round() / 10.0 + 0.0);
    let figures = [low, likely, high, outcome].map(|figure| format!("{figure:.1}"));
    let verdict = if (low..=high).contains(&outcome) { "yes" } else { "no" };
    [advice, unit].map(String::from).into_iter().chain(figures).chain([verdict.to_owned()]).collect()
}
