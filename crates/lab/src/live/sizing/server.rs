//! The servers that are sized, and the command that sizes them.

use std::{net::SocketAddr, path::Path, process::Command, time::Duration};

use anyhow::Result;
use clap::ValueEnum;
use tailcache_harness::{CacheOptions, Flavor, Memcached, Process, Redis};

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
        let options = CacheOptions::new(limit_mib);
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

    pub fn process(&self) -> &Process {
        match self {
            Self::Redis(redis) => redis.process(),
            Self::Memcached(memcached) => memcached.process(),
        }
    }

    /// `tailcache size` on it, with JSON for output.
    pub fn size_command(&self, binary: &Path) -> Command {
        let scheme = if matches!(self, Self::Redis(_)) { "redis" } else { "memcached" };
        let mut command = Command::new(binary);
        command.args(["size", &format!("{scheme}://{}", self.address()), "--output", "json"]);
        command
    }
}
