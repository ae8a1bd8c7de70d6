//! What `steerBy: Touch` costs a Redis of 5 million small keys that turns over once an hour.
//!
//! An hour's history is not waited for. The keys are restored with idle times of up to 1,000 s, which is about what they
//! have once two fifths of them are being touched.

use std::{fs, path::Path, process::Command, thread, time::Duration, time::Instant};

use anyhow::{Context, Result, ensure};
use rand::{Rng, SeedableRng, rngs::SmallRng};
use serde_json::{Value, json};
use tailcache_harness::{CacheOptions, Client, Process, Redis, Request};
use tempfile::NamedTempFile;
use tokio::task::spawn_blocking;

use crate::output::table;

const KEYS: u64 = 5_000_000;
/// Half of them miss, since any of twice as many keys as fit is as likely as any other.
const REQUESTS_A_SECOND: f64 = 2.0 * KEYS as f64 / 3600.0;
const RUN: Duration = Duration::from_secs(60);

const RESTORE: &str = "
    redis.call('SET', 'sample', string.rep('x', 20))
    local value, prefixes = redis.call('DUMP', 'sample'), {'a:', 'b:', 'a:', 'b:', 'other:'}
    for key = tonumber(ARGV[1]), ARGV[1] + ARGV[2] - 1 do
        redis.call('RESTORE', prefixes[key % 5 + 1] .. key, 0, value, 'IDLETIME', key * 7919 % 1000)
    end";

pub async fn run(binary: &Path) -> Result<()> {
    let mut rows = Vec::new();
    for eviction in ["allkeys-lru", "allkeys-lfu"] {
        let redis = full(eviction).await?;
        let policy = policy(&redis)?;
        let (cpu_alone, p99_alone) = serve(&redis).await?;
        let tailcache = Process::spawn(Command::new(binary).args(["run", "-o", "json", "-f"]).arg(policy.path()))?;
        let lookups = redis.stat("keyspace_hits").await?;
        let (cpu, p99) = serve(&redis).await?;
        let touches =
            (redis.stat("keyspace_hits").await? - lookups) as f64 / RUN.as_secs_f64() - REQUESTS_A_SECOND / 2.0;
        let status: Value = serde_json::from_str(tailcache.stdout().lines().last().context("it took no step")?)?;
        ensure!(status["sharedRedis"]["touchedPercent"].as_f64() > Some(0.0), "nothing was touched: {status}");
        // The server's CPU time varies with the client's load, so the time in the keeper's own commands is shown too.
        rows.push([
            eviction.to_owned(),
            status["sharedRedis"]["touchedPercent"].to_string(),
            format!("{touches:.0}"),
            format!("{cpu_alone:.2} to {cpu:.2}"),
            format!("{:.2}", 100.0 * seconds_in_keepers_commands(&redis).await? / RUN.as_secs_f64()),
            format!("{p99_alone:.3} to {p99:.3}"),
            format!("{:.0}", tailcache.peak_resident_mib()?),
        ]);
    }
    let header =
        ["server", "touched, %", "touches a second", "its CPU, % of a core", "in our commands", "P99, ms", "peak MiB"];
    println!("{}\n", table::markdown(header, rows));
    Ok(())
}

/// Its limit is what the keys take.
async fn full(eviction: &str) -> Result<Redis> {
    const AT_ONCE: u64 = 50_000;
    let redis = Redis::start_with(CacheOptions::new(4096).args(["--maxmemory-policy", eviction])).await?;
    for first in (0..KEYS).step_by(AT_ONCE as usize) {
        redis.command::<()>(&["EVAL", RESTORE, "0", &first.to_string(), &AT_ONCE.to_string()]).await?;
    }
    // Each lookup moves a bucket to the table that has just doubled. The old table's memory would leave room for minutes.
    for _ in (0..KEYS).step_by(AT_ONCE as usize) {
        let look_up = "for _ = 1, ARGV[1] do redis.call('EXISTS', 'none') end";
        redis.command::<()>(&["EVAL", look_up, "0", &AT_ONCE.to_string()]).await?;
    }
    redis.command::<()>(&["CONFIG", "SET", "maxmemory", &redis.used().await?.to_string()]).await?;
    Ok(redis)
}

fn policy(redis: &Redis) -> Result<NamedTempFile> {
    let backend = |name: &str, weight: u32| json!({"name": name, "keyPrefix": format!("{name}:"), "weight": weight, "addresses": [redis.address()], "redis": {}});
    let spec = json!({"steerBy": "Touch", "strategy": "Static", "backends": [backend("a", 3), backend("b", 1)]});
    let policy = json!({"apiVersion": "tailcache.dev/v1alpha1", "kind": "TailCachePolicy", "metadata": {"name": "cost"}, "spec": spec});
    let file = NamedTempFile::with_suffix(".yaml")?;
    fs::write(&file, policy.to_string())?;
    Ok(file)
}

/// Returns the server's CPU time in percent of a core, and the client's P99 in milliseconds.
async fn serve(redis: &Redis) -> Result<(f64, f64)> {
    let (mut client, cpu) = (Client::connect(redis.address(), false)?, redis.process().cpu_seconds()?);
    client.name = Box::new(|key| format!("{}{key}", ["a:", "b:", "a:", "b:", "other:"][key as usize % 5]));
    let serve = move || {
        let (mut rng, began, mut latencies) = (SmallRng::from_os_rng(), Instant::now(), Vec::new());
        while began.elapsed() < RUN {
            let asked = Instant::now();
            client.serve(&[Request { key: rng.random_range(0..2 * KEYS), bytes: 20, ttl: None, is_write: false }])?;
            latencies.push(asked.elapsed());
            let due = Duration::from_secs_f64(latencies.len() as f64 / REQUESTS_A_SECOND);
            thread::sleep(due.saturating_sub(began.elapsed()));
        }
        latencies.sort();
        anyhow::Ok(latencies[latencies.len() * 99 / 100])
    };
    let p99 = spawn_blocking(serve).await??;
    Ok((100.0 * (redis.process().cpu_seconds()? - cpu) / RUN.as_secs_f64(), p99.as_secs_f64() * 1e3))
}

async fn seconds_in_keepers_commands(redis: &Redis) -> Result<f64> {
    let stats: String = redis.command(&["INFO", "commandstats"]).await?;
    let is_ours = |line: &&str| {
        ["scan", "touch", "memory|usage", "object|idletime", "info"]
            .iter()
            .any(|it| line.starts_with(&format!("cmdstat_{it}:")))
    };
    let micros = stats
        .lines()
        .filter(is_ours)
        .filter_map(|line| line.split(',').nth(1)?.strip_prefix("usec=")?.parse::<f64>().ok());
    Ok(micros.sum::<f64>() / 1e6)
}
