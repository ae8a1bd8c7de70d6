//! The servers that are sized, and the command that sizes them.

use std::{net::SocketAddr, path::Path, process::Command, time::Duration, time::Instant};

use anyhow::{Result, ensure};
use clap::ValueEnum;
use serde::Deserialize;
use serde_json::Value;
use tailcache_harness::{CacheOptions, Client, Flavor, KeyGroup, MIB, Memcached, Mix, Output, Process, Redis};

/// The command's default.
pub const WATCH: Duration = Duration::from_secs(30);

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Kind {
    Redis,
    Valkey,
    Memcached,
    /// Redis with allkeys-lfu
    Lfu,
}

pub enum Server {
    Redis(Redis),
    Memcached(Memcached),
}

impl Server {
    pub async fn start(kind: Kind, limit_mib: u64) -> Result<Self> {
        Self::start_with(kind, CacheOptions::new(limit_mib)).await
    }

    pub async fn start_with(kind: Kind, options: CacheOptions) -> Result<Self> {
        Ok(match kind {
            Kind::Redis => Self::Redis(Redis::start_with(options).await?),
            Kind::Valkey => Self::Redis(Redis::start_as(Flavor::Valkey, options).await?),
            Kind::Lfu => Self::Redis(Redis::start_with(options.args(["--maxmemory-policy", "allkeys-lfu"])).await?),
            Kind::Memcached => Self::Memcached(Memcached::start_with(options).await?),
        })
    }

    pub fn address(&self) -> SocketAddr {
        match self {
            Self::Redis(redis) => redis.address(),
            Self::Memcached(memcached) => memcached.address(),
        }
    }

    pub fn client(&self) -> Result<Client> {
        Client::connect(self.address(), matches!(self, Self::Memcached(_)))
    }

    pub fn load(&self, groups: &[KeyGroup]) -> Result<Mix> {
        Mix::start(self.address(), matches!(self, Self::Memcached(_)), groups)
    }

    pub async fn memory_of(&self, keys: &[String]) -> Result<f64> {
        Ok(match self {
            Self::Redis(redis) => redis.memory_of(keys).await?,
            Self::Memcached(memcached) => memcached.memory_of(keys).await?,
        } as f64)
    }

    pub fn process(&self) -> &Process {
        match self {
            Self::Redis(redis) => redis.process(),
            Self::Memcached(memcached) => memcached.process(),
        }
    }

    pub fn url(&self) -> String {
        format!("{}://{}", if matches!(self, Self::Redis(_)) { "redis" } else { "memcached" }, self.address())
    }
}

/// `tailcache size`, with JSON for output.
pub fn size_command(binary: &Path, url: &str, watch: Duration) -> Command {
    let mut command = Command::new(binary);
    command.args(["size", url, "--duration", &format!("{}s", watch.as_secs()), "--output", "json"]);
    command
}

pub async fn size(binary: &Path, url: &str, watch: Duration) -> Result<Said> {
    Ok(serde_json::from_str(&Output::of(size_command(binary, url, watch), "").await?.success()?)?)
}

/// What it says with these further `flags`, and its peak resident size in MiB.
pub async fn watch(binary: &Path, server: &Server, time: Duration, flags: &[&str]) -> Result<(Value, f64)> {
    let process = Process::spawn(size_command(binary, &server.url(), time).args(flags))?;
    let (began, mut peak) = (Instant::now(), 0.0);
    while let Ok(so_far) = process.peak_resident_mib() {
        ensure!(began.elapsed() < 2 * time, "it did not end");
        peak = so_far;
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
    ensure!(process.wait(WATCH).await?.success(), "it failed: {}", process.log());
    Ok((serde_json::from_str(&process.stdout())?, peak))
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Said {
    pub curve: Vec<Point>,
    pub no_curve: Option<String>,
    pub verdict: String,
    pub cause: Option<String>,
    pub recommended_bytes: u64,
    pub most_miss_ratio_rise: Option<f64>,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Point {
    pub bytes: u64,
    pub miss_ratio: f64,
    pub low: f64,
    pub high: f64,
    pub extrapolated: bool,
}

impl Said {
    /// With the `rise` in the miss ratio that following it brought, if it was a change.
    pub fn advice(&self, rise: Option<f64>) -> String {
        match (rise.zip(self.most_miss_ratio_rise), &self.cause) {
            (Some((real, most)), _) => {
                let (mib, mark) = (self.recommended_bytes / MIB, if real > most { " !" } else { "" });
                format!("{} to {mib}Mi: {real:+.4} of at most {most:+.4}{mark}", self.verdict)
            }
            (None, Some(cause)) => format!("{} ({cause})", self.verdict),
            (None, None) => self.verdict.clone(),
        }
    }
}
