//! Starting, loading and reading a server.

use std::process::Command;

use anyhow::{Context, Result};
use tailcache_harness::{CacheOptions, Flavor, Output, Redis};

pub async fn start(flavor: Flavor, limit_mib: u64, arguments: &[&str]) -> Result<Redis> {
    Redis::start_as(flavor, CacheOptions::new(limit_mib).args(arguments.iter().copied())).await
}

/// Runs `redis-benchmark` with its 50 clients and values of 100 bytes, and returns the requests a second.
pub async fn benchmark(server: &Redis, test: &str, keys: u64, requests: u64, pipeline: u64) -> Result<f64> {
    let address = server.address();
    let mut command = Command::new("redis-benchmark");
    command.args(["-h", &address.ip().to_string(), "-p", &address.port().to_string(), "--csv", "-d", "100"]);
    command.args(["-t", test, "-r", &keys.to_string(), "-n", &requests.to_string(), "-P", &pipeline.to_string()]);
    let report = Output::of(command, "").await?.success()?;
    let rate = report.lines().last().and_then(|line| line.split(',').nth(1)?.trim_matches('"').parse().ok());
    rate.with_context(|| format!("redis-benchmark printed no rate: {report}"))
}

/// The CPU time that a server has used, in seconds.
pub async fn cpu_seconds(server: &Redis) -> Result<f64> {
    let info: redis::InfoDict = server.command(&["INFO", "cpu"]).await?;
    ["used_cpu_sys", "used_cpu_user"].iter().map(|field| info.get::<f64>(field).context("INFO has no CPU time")).sum()
}

/// The share of all evictions that the server made itself, though it has the module.
pub async fn backstop_share(server: &Redis) -> Result<String> {
    let info: redis::InfoDict = server.command(&["INFO", "stats", "hyperbolic"]).await?;
    let count = |field| info.get::<f64>(field).unwrap_or_default();
    Ok(match (count("evicted_keys"), count("hyperbolic_evictions")) {
        (_, 0.0) => String::new(),
        (own, module) => format!("{:.1}%", 100.0 * own / (own + module)),
    })
}
