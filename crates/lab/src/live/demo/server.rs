//! One backend's cache server, on its own or in a pod.

use std::{net::SocketAddr, time::Duration};

use anyhow::{Result, bail};
use futures::future::try_join_all;
use tailcache_harness::{Cluster, Container, Memcached, Pod, PodTemplate, Redis};

use super::policy::{Backend, Engine, Policy};
use crate::live::service::Cache;

const CONTAINER: &str = "cache";

pub enum Server {
    Redis(Redis),
    Memcached(Memcached),
    Pod(Pod, Engine),
}

impl Server {
    /// One for each of the policy's backends, with an even share of its budget.
    pub async fn start_evenly(policy: &Policy, cluster: Option<&Cluster>) -> Result<Vec<Self>> {
        let share = policy.budget_mib / policy.backends.len() as u64;
        try_join_all(policy.backends.iter().map(|backend| Self::start(backend, share, cluster))).await
    }

    pub async fn start(backend: &Backend, limit_mib: u64, cluster: Option<&Cluster>) -> Result<Self> {
        Ok(match (cluster, backend.engine) {
            (None, Engine::Redis) => Self::Redis(Redis::start(limit_mib).await?),
            (None, Engine::Memcached) => Self::Memcached(Memcached::start(limit_mib).await?),
            (Some(cluster), engine) => Self::Pod(cluster.run_pod("default", pod(backend, limit_mib)).await?, engine),
        })
    }

    pub fn address(&self) -> SocketAddr {
        match self.process() {
            Process::Redis(redis) => redis.address(),
            Process::Memcached(memcached) => memcached.address(),
        }
    }

    pub async fn connect(&self) -> Result<Cache> {
        match self.process() {
            Process::Redis(redis) => Cache::redis(redis.address()).await,
            Process::Memcached(memcached) => Cache::memcached(memcached.address()).await,
        }
    }

    /// The memory limit in bytes, as the server itself reports it.
    pub async fn limit(&self) -> Result<u64> {
        match self.process() {
            Process::Redis(redis) => redis.limit().await,
            Process::Memcached(memcached) => memcached.limit().await,
        }
    }

    /// Makes all keys of a Redis as if they had last been used that long ago.
    pub async fn age_keys(&self, idle: Duration) -> Result<()> {
        let Process::Redis(redis) = self.process() else { bail!("only a Redis takes an idle time") };
        redis.age_keys(idle).await
    }

    fn process(&self) -> Process<'_> {
        match self {
            Self::Redis(redis) => Process::Redis(redis),
            Self::Memcached(memcached) => Process::Memcached(memcached),
            Self::Pod(pod, Engine::Redis) => Process::Redis(pod.redis(CONTAINER)),
            Self::Pod(pod, Engine::Memcached) => Process::Memcached(pod.memcached(CONTAINER)),
        }
    }
}

enum Process<'a> {
    Redis(&'a Redis),
    Memcached(&'a Memcached),
}

fn pod(backend: &Backend, limit_mib: u64) -> PodTemplate {
    let container = match backend.engine {
        Engine::Redis => Container::redis(CONTAINER, limit_mib),
        Engine::Memcached => Container::memcached(CONTAINER, limit_mib),
    };
    let pod = PodTemplate::new(&format!("{}-cache", backend.name)).container(container);
    backend.pod_labels.iter().fold(pod, |pod, (key, value)| pod.label(key, value))
}
