//! One set-up on servers of its own.

use std::{future, sync::Arc, time::Duration};

use anyhow::{Context, Result};
use futures::future::try_join_all;
use tailcache_harness::{CacheOptions, Prometheus, Redis, hyperbolic_module};
use tokio::time::Instant;

use super::{clock::Clock, figures::Figures, setup::Setup};
use crate::live::{
    demo::{Controller, Policy, Server},
    service::{Log, Service},
    workload::Workload,
};

pub struct Stand<'a> {
    workload: &'a Workload,
    service: Arc<Service>,
    tailcache: Option<(Controller<'a>, Prometheus)>,
    _servers: Vec<Server>,
}

impl<'a> Stand<'a> {
    /// Returns once the caches are warm and tailcache, if the set-up has it, is waiting for requests.
    pub async fn start(setup: Setup, policy: &Policy, workload: &'a Workload, clock: Clock) -> Result<Self> {
        let servers = match setup.shared_eviction() {
            Some(eviction) => {
                let mut options = CacheOptions::new(policy.budget_mib).args(["--maxmemory-policy", eviction]);
                if setup.has_module() {
                    options = options.args(["--loadmodule", &hyperbolic_module()?.to_string_lossy()]);
                }
                vec![Server::Redis(Redis::start_with(options).await?)]
            }
            None => Server::start_evenly(policy, None).await?,
        };
        let caches = try_join_all(servers.iter().cycle().take(workload.backends.len()).map(Server::connect)).await?;
        let service = Service::start(workload.clone(), caches).await?;

        let mut tailcache = None;
        if let Some(strategy) = setup.strategy() {
            let prometheus = Prometheus::start(&[service.metrics_address()], clock.scrape_interval).await?;
            let addresses: Vec<_> = servers.iter().map(Server::address).collect();
            let controller = Controller::run(policy, strategy, &prometheus.url(), &addresses)?;
            tokio::try_join!(controller.started(), prometheus.scraped(1))?;
            tailcache = Some((controller, prometheus));
        }
        Ok(Self { workload, service, tailcache, _servers: servers })
    }

    /// Serves the whole workload, whose clock begins at `start`.
    pub async fn run(&self, start: Instant) -> Result<()> {
        let crashed = async {
            match &self.tailcache {
                Some((controller, _)) => controller.crashed().await,
                None => future::pending().await,
            }
        };
        tokio::select! {
            finished = self.service.run(start) => finished,
            crash = crashed => Err(crash),
        }
    }

    pub fn figures(&self, clock: Clock, warm_up: Duration) -> Result<Figures> {
        let span = warm_up..self.workload.duration;
        let period = self.service.log().period(span.clone());
        let hits = self.workload.backends.iter().map(|backend| Some(100.0 * period.hit_ratio(backend.name)?));
        let violation_percent = |log: &Log| clock.violation_percent(log, span.clone());
        Ok(Figures {
            violation_percent: violation_percent(self.service.log()),
            database_violation_percent: violation_percent(&self.service.log_of_databases_alone()?),
            p99_ms: 1000.0 * period.p99().context("the service answered no requests")?.as_secs_f64(),
            hit_percents: hits.collect::<Option<_>>().context("a backend had no queries")?,
        })
    }
}
