//! One copy of the shop, on caches of its own.

use std::{iter, sync::Arc, time::Duration};

use anyhow::Result;
use futures::{FutureExt, future::try_join_all};
use serde_json::json;
use tailcache_harness::{Postgres, Prometheus};
use tokio::time::{Instant, sleep_until};

use super::script::{self, Script};
use super::setup::Setup;
use crate::live::demo::{Controller, Policy, Server, Status};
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

pub struct EndOfCalm {
    /// By backend, in bytes.
    pub limits: Vec<u64>,
    pub status: Status,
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
        let service = Service::start_with(workload.clone(), backends).await?;
        if setup.has_dead_keys() {
            service.warm(script::dead_keys()).await?;
            servers[script::HAS_DEAD_KEYS].age_keys(Duration::from_hours(48)).await?;
        }
        service.warm(keys.iter().copied()).await?;
        Ok(Self { setup, service, policy, servers })
    }

    /// Serves the whole workload, whose clock begins at `start`. So does tailcache, if the set-up has it.
    pub async fn run(&self, start: Instant, script: Script) -> Result<EndOfCalm> {
        let mut controller = None;
        let tailcache = async {
            if self.setup.budget_mib().is_some() {
                let prometheus = Prometheus::start(&[self.service.metrics_address()], SCRAPE_INTERVAL).await?;
                let addresses: Vec<_> = self.servers.iter().map(Server::address).collect();
                let run = Controller::run(&self.policy, "Adaptive", &prometheus.url(), &addresses)?;
                controller = Some((run, prometheus));
            }
            sleep_until(start + script.calm).await;
            let limits = try_join_all(self.servers.iter().map(Server::limit)).await?;
            let status = match &controller {
                Some((controller, _)) => controller.status().await?,
                None => Status::default(),
            };
            Ok(EndOfCalm { limits, status })
        };
        let (end_of_calm, ()) = tokio::try_join!(tailcache, self.service.run(start))?;
        // It never ends by itself.
        match controller.as_ref().and_then(|(controller, _)| controller.crashed().now_or_never()) {
            Some(error) => Err(error),
            None => Ok(end_of_calm),
        }
    }

    pub fn log(&self) -> &Log {
        self.service.log()
    }
}

fn policy(setup: Setup) -> Result<Policy> {
    let backends = BACKENDS.map(|backend| {
        let selector = json!({"matchLabels": {}});
        match backend.name {
            IN_MEMCACHED => json!({"name": IN_MEMCACHED, "selector": selector, "memcached": {"releasesMemory": true}}),
            name => json!({"name": name, "selector": selector, "redis": {}}),
        }
    });
    let least = setup.least_mib().map(|mib| format!("{mib}Mi"));
    Policy::load()?.edited(|spec| {
        *spec = json!({
            "mode": if setup.only_recommends() { "Recommend" } else { "Apply" },
            "minPercent": 10,
            "sampleKeys": setup.has_dead_keys(),
            "objectives": [{"metric": "http_request_duration_seconds", "target": format!("{}ms", TARGET.as_millis())}],
            "budget": {"memory": format!("{}Mi", setup.budget_mib().unwrap_or_default()), "min": least},
            "backends": backends,
        });
    })
}
