//! The caches of one budget, and the `tailcache run` that manages them.

use std::{env, fs, net::SocketAddr, process::Command};

use anyhow::{Result, ensure};
use serde_json::json;
use tailcache_harness::{MIB, Memcached, Process, Prometheus, Redis};
use tempfile::NamedTempFile;

use super::audit::Audit;

/// Every other one is a memcached.
pub const BACKENDS: [&str; 4] = ["catalog", "reviews", "prices", "search"];
const BUDGET_MIB: u64 = 256;
const MIN_MIB: u64 = 40;
/// Large enough that filling takes milliseconds.
const VALUE_SIZE: usize = 16_000;

pub enum Cache {
    Redis(Redis),
    Memcached(Memcached),
}

pub struct Fleet {
    pub caches: Vec<Cache>,
    pub audit: Audit,
    pub tailcache: Process,
    command: Command,
    _policy: NamedTempFile,
}

impl Fleet {
    /// Its caches start, and restart, with a limit of `limit_mib`.
    pub async fn start(prometheus: &Prometheus, limit_mib: u64) -> Result<Self> {
        let audit = Audit::new(BUDGET_MIB * MIB);
        let (mut caches, mut backends) = (Vec::new(), Vec::new());
        for (index, name) in BACKENDS.iter().enumerate() {
            let (engine, cache) = match index % 2 {
                0 => ("redis", Cache::Redis(Redis::start(limit_mib).await?)),
                _ => ("memcached", Cache::Memcached(Memcached::start(limit_mib).await?)),
            };
            cache.fill().await?;
            let address = audit.watch(cache.address(), limit_mib * MIB).await?;
            backends.push(json!({"name": name, "min": MIN_MIB * MIB, "addresses": [address], engine: {}}));
            caches.push(cache);
        }
        let policy = json!({
            "apiVersion": "tailcache.dev/v1alpha1",
            "kind": "TailCachePolicy",
            "metadata": {"name": "soak"},
            "spec": {
                "interval": "1s",
                "taxPercent": 10,
                "prometheus": {"url": prometheus.url()},
                "objectives": [{"metric": "http_request_duration_seconds", "window": "5s"}],
                // Whether a Redis returns memory depends on the allocator that it was built with.
                "budget": {"memory": BUDGET_MIB * MIB, "slackPercent": 200},
                "backends": backends,
            },
        });
        let file = NamedTempFile::with_suffix(".json")?;
        fs::write(&file, policy.to_string())?;

        let program = env::current_exe()?.with_file_name("tailcache");
        ensure!(program.is_file(), "{} is missing; `cargo build --workspace` builds it", program.display());
        let mut command = Command::new(program);
        command.args(["run", "--output", "json", "-f"]).arg(file.path());
        Ok(Self { caches, audit, tailcache: Process::spawn(&mut command)?, command, _policy: file })
    }

    /// Kills tailcache, wherever it is in a step, and starts another.
    pub fn crash(&mut self) -> Result<()> {
        self.tailcache.kill();
        self.tailcache = Process::spawn(&mut self.command)?;
        Ok(())
    }

    /// Fails unless `winner` has all that the others' minimums leave.
    pub async fn expect_settled(&self, winner: usize) -> Result<()> {
        let mut limits = Vec::new();
        for cache in &self.caches {
            limits.push(cache.limit().await? as f64 / MIB as f64);
        }
        let rest = BUDGET_MIB - MIN_MIB * (BACKENDS.len() as u64 - 1);
        let due = |index| if index == winner { rest } else { MIN_MIB } as f64;
        // A memcached's limit is in whole MiB.
        let is_settled = limits.iter().enumerate().all(|(index, limit)| (limit - due(index)).abs() <= 1.0);
        let status = self.tailcache.stdout().lines().last().unwrap_or_default().to_owned();
        ensure!(is_settled, "{} is blamed, but the limits are {limits:.1?} MiB: {status}", BACKENDS[winner]);
        Ok(())
    }

    /// The resident size of tailcache, in MiB.
    pub fn resident(&self) -> Result<f64> {
        self.tailcache.resident_mib()
    }
}

impl Cache {
    pub fn process(&self) -> &Process {
        match self {
            Self::Redis(redis) => redis.process(),
            Self::Memcached(memcached) => memcached.process(),
        }
    }

    pub async fn restart(&mut self) -> Result<()> {
        match self {
            Self::Redis(redis) => redis.restart().await,
            Self::Memcached(memcached) => memcached.restart().await,
        }
    }

    pub async fn fill(&self) -> Result<()> {
        match self {
            Self::Redis(redis) => redis.fill(VALUE_SIZE).await,
            Self::Memcached(memcached) => memcached.fill(VALUE_SIZE).await,
        }
    }

    fn address(&self) -> SocketAddr {
        match self {
            Self::Redis(redis) => redis.address(),
            Self::Memcached(memcached) => memcached.address(),
        }
    }

    async fn limit(&self) -> Result<u64> {
        match self {
            Self::Redis(redis) => redis.limit().await,
            Self::Memcached(memcached) => memcached.limit().await,
        }
    }
}
