//! A stock Redis that backends share, with a load that turns it over in about a quarter of a minute.

use std::time::Duration;

use anyhow::{Result, ensure};
use serde_json::json;
use tailcache_harness::{CacheOptions, Flavor, KeyGroup, Reads, Redis, eventually};

use super::Policy;

/// As a managed service has it.
pub const NO_CONFIG: [&str; 3] = ["--rename-command", "CONFIG", ""];

/// Two backends with equal traffic, and keys of no backend.
pub const LOAD: [KeyGroup; 3] = [keys("a:<n>", 400.0), keys("b:<n>", 400.0), keys("other:<n>", 200.0)];

pub const fn keys(template: &'static str, a_second: f64) -> KeyGroup {
    KeyGroup { template, reads: Reads::Among(20_000, 4.0), a_second, bytes: 2000, ttl: Some(3600) }
}

pub async fn managed(flavor: Flavor, eviction: &str) -> Result<Redis> {
    Redis::start_as(flavor, CacheOptions::new(16).args(NO_CONFIG).args(["--maxmemory-policy", eviction])).await
}

/// Under `Static`, with a backend for each name, whose keys begin with that and a colon.
pub fn touching(servers: &[&Redis], names: &[&str]) -> Policy {
    let addresses: Vec<_> = servers.iter().map(|redis| redis.address()).collect();
    let backend = |name| json!({"name": name, "keyPrefix": format!("{name}:"), "addresses": addresses, "redis": {}});
    let policy = Policy::steering().set("steerBy", "Touch").set("strategy", "Static");
    names.iter().map(backend).fold(policy, Policy::backend)
}

pub fn weighted(policy: Policy, [a, b]: [u32; 2]) -> Policy {
    policy.set("backends.0.weight", a).set("backends.1.weight", b)
}

/// Waits until it has evicted so many times as many keys as it holds.
pub async fn turn_over(redis: &Redis, times: f64) -> Result<()> {
    let before = redis.stat("evicted_keys").await?;
    eventually("the cache to turn over", Duration::from_mins(3), || async {
        let (evicted, keys) = (redis.stat("evicted_keys").await? - before, redis.command::<u64>(&["DBSIZE"]).await?);
        ensure!(
            evicted > 0 && evicted as f64 >= times * keys as f64,
            "it has evicted {evicted} keys, and holds {keys}"
        );
        Ok(())
    })
    .await
}

/// The percentage of the keys that begin with `a:`, with `b:`, and with anything else. Their values are of one size.
pub async fn shares(servers: &[&Redis]) -> Result<[f64; 3]> {
    let mut names = Vec::<String>::new();
    for redis in servers {
        names.extend(redis.command::<Vec<String>>(&["KEYS", "*"]).await?);
    }
    let percent =
        |prefix| 100.0 * names.iter().filter(|name| name.starts_with(prefix)).count() as f64 / names.len() as f64;
    Ok([percent("a:"), percent("b:"), 100.0 - percent("a:") - percent("b:")])
}

/// Each server's `shares`, as a mean over the next turnover. In a cache that turns over in seconds, a census is out of date
/// when it ends, and so the shares swing by several points.
pub async fn mean_shares(servers: &[&Redis]) -> Result<Vec<[f64; 3]>> {
    const SAMPLES: u32 = 8;
    let mut means = vec![[0.0; 3]; servers.len()];
    for _ in 0..SAMPLES {
        turn_over(servers[0], 1.0 / f64::from(SAMPLES)).await?;
        for (redis, means) in servers.iter().zip(&mut means) {
            let now = shares(&[redis]).await?;
            means.iter_mut().zip(now).for_each(|(mean, now)| *mean += now / f64::from(SAMPLES));
        }
    }
    Ok(means)
}

pub async fn calls(redis: &Redis, command: &str) -> Result<u64> {
    let stats: String = redis.command(&["INFO", "commandstats"]).await?;
    let line = stats.lines().find_map(|line| line.strip_prefix(&format!("cmdstat_{command}:calls=")));
    Ok(line.and_then(|line| line.split(',').next()).unwrap_or("0").parse()?)
}
