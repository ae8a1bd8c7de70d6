//! One copy of the shop, on caches of its own.

use std::{future, iter, sync::Arc, time::Duration};

use anyhow::Result;
use futures::future::try_join_all;
use serde_json::json;
use tailcache_harness::{Postgres, Prometheus};
use tokio::time::Instant;

use super::setup::Setup;
use crate::live::demo::{Controller, Policy, Server};
use crate::live::service::{Database, Log, Service};
use crate::live::workload::{Stored, Workload};
use crate::shop::{BACKENDS, TARGET};

const SCRAPE_INTERVAL: Duration = Duration::from_secs(15);
/// The others answer after a delay, with no line to wait in.
const IN_POSTGRES: [&str; 2] = ["catalog", "reviews"];
const IN_MEMCACHED: &str = "reviews";

pub struct Stand {
    setup: Setup,
    service: Arc<Service>,
    policy: Policy,
    servers: Vec<Server>,
}

impl Stand {
    /// Returns once the caches have the `keys`.
    pub async fn start(setup: Setup, workload: &Workload, keys: &[Stored], postgres: &Postgres) -> Result<Self> {
        let policy = policy(setup)?;
        let servers = iter::zip(&policy.backends, setup.first_mib()).map(|(spec, mib)| Server::start(spec, mib, None));
        let servers = try_join_all(servers).await?;
        let mut backends = Vec::new();
        for (backend, server) in iter::zip(BACKENDS, &servers) {
            let database = match IN_POSTGRES.contains(&backend.name) {
                true => Database::postgres(&postgres.url(), backend.pool).await?,
                false => Database::modelled(backend.pool),
            };
            backends.push((server.connect().await?, database));
        }
        let service = Service::start_with(workload.clone(), backends, keys).await?;
        Ok(Self { setup, service, policy, servers })
    }

    /// Serves the whole workload, whose clock begins at `start`. So does tailcache, if the set-up has it.
    pub async fn run(&self, start: Instant) -> Result<()> {
        let tailcache = async {
            if self.setup.budget_mib().is_none() {
                return future::pending().await;
            }
            let prometheus = Prometheus::start(&[self.service.metrics_address()], SCRAPE_INTERVAL).await?;
            let addresses: Vec<_> = self.servers.iter().map(Server::address).collect();
            Err(Controller::run(&self.policy, "Adaptive", &prometheus.url(), &addresses)?.crashed().await)
        };
        tokio::select! {
            finished = self.service.run(start) => finished,
            failed = tailcache => failed,
        }
    }

    pub fn log(&self) -> &Log {
        self.service.log()
    }
}

/// As `tailcache init` would draft it, with a target.
fn policy(setup: Setup) -> Result<Policy> {
    let backends = BACKENDS.map(|backend| {
        let selector = json!({"matchLabels": {}});
        match backend.name {
            IN_MEMCACHED => json!({"name": IN_MEMCACHED, "selector": selector, "memcached": {"releasesMemory": true}}),
            name => json!({"name": name, "selector": selector, "redis": {}}),
        }
    });
    Policy::load()?.edited(|spec| {
        *spec = json!({
            "minPercent": 10,
            "objectives": [{"metric": "http_request_duration_seconds", "target": format!("{}ms", TARGET.as_millis())}],
            "budget": {"memory": format!("{}Mi", setup.budget_mib().unwrap_or_default())},
            "backends": backends,
        });
    })
}
