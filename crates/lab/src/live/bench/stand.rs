//! One set-up on servers of its own, and running several of them side by side.

use std::{future, sync::Arc, time::Duration};

use anyhow::Result;
use futures::future::try_join_all;
use indicatif::ProgressBar;
use tailcache_harness::Prometheus;
use tokio::time::{Instant, sleep_until};

use crate::live::demo::{Controller, Policy, Server, Status};
use crate::live::service::Service;

pub struct Stand {
    pub service: Arc<Service>,
    pub servers: Vec<Server>,
    tailcache: Option<(Controller<'static>, Prometheus)>,
}

/// What `tailcache run` is started with.
pub struct Tailcache<'a> {
    pub policy: &'a Policy,
    pub strategy: &'a str,
    pub scrape_interval: Duration,
}

impl Stand {
    pub fn new(service: Arc<Service>, servers: Vec<Server>) -> Self {
        Self { service, servers, tailcache: None }
    }

    /// Returns once it has taken its first step.
    pub async fn start_tailcache(
        &mut self,
        Tailcache { policy, strategy, scrape_interval }: Tailcache<'_>,
    ) -> Result<()> {
        let prometheus = Prometheus::start(&[self.service.metrics_address()], scrape_interval).await?;
        let addresses: Vec<_> = self.servers.iter().map(Server::address).collect();
        let controller = Controller::run(&policy.with_addresses(&prometheus.url(), &addresses, strategy))?;
        controller.started().await?;
        self.tailcache = Some((controller, prometheus));
        Ok(())
    }

    /// It is empty if tailcache does not run here.
    pub async fn status(&self) -> Result<Status> {
        match &self.tailcache {
            Some((controller, _)) => controller.status().await,
            None => Ok(Status::default()),
        }
    }

    async fn serve(&self, start: Instant) -> Result<()> {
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
}

/// Serves all the workloads at the same time, so that whatever else the machine does hits them alike. Their clocks begin
/// at `start`, and the `bar` advances once a second.
pub async fn serve_all(stands: &[Stand], start: Instant, duration: Duration, bar: &ProgressBar) -> Result<()> {
    let show_progress = async {
        for second in 1..=duration.as_secs() {
            sleep_until(start + Duration::from_secs(second)).await;
            bar.inc(1);
        }
        Ok(())
    };
    tokio::try_join!(try_join_all(stands.iter().map(|stand| stand.serve(start))), show_progress).map(drop)
}
