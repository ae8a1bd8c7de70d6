//! `tailcache size` draws the miss curve of a storefront's busiest cache. Then that backend slows down, and
//! tailcache moves memory to its cache until P99 is back under the target.

mod controller;
mod policy;
mod report;
mod server;
pub mod storefront;

use std::process::Command;
use std::time::Duration;

use anyhow::Result;
use futures::future::try_join_all;
use tailcache_harness::{Cluster, Output, Prometheus, free_address};
use tokio::time::{Instant, sleep_until};

use self::report::{ROW, Report, millis};
pub use self::{
    controller::{Controller, Status, binary},
    policy::{Engine, Policy},
    server::Server,
};
use crate::live::{service::Service, workload::Workload};

const SCRAPE_INTERVAL: Duration = Duration::from_secs(1);
const WATCH: Duration = Duration::from_secs(15);

#[derive(clap::Args)]
pub struct Options {
    /// Go through the operator and a local Kubernetes API server, in place of `tailcache run`
    #[arg(long)]
    cluster: bool,

    /// The policy's strategy. Static is the control: the same requests, and no memory moves
    #[arg(long, default_value = "RobinHood")]
    strategy: String,

    /// Decides the requests: when they arrive, their keys, and what each miss costs
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

pub async fn run(options: Options) -> Result<()> {
    let policy = Policy::load()?;
    let workload = storefront::workload(options.seed);
    let cluster = if options.cluster { Some(start_cluster().await?) } else { None };

    println!("Starting and warming {} caches, Redis and memcached.", policy.backends.len());
    let servers = Server::start_evenly(&policy, cluster.as_ref()).await?;
    show_curve(&servers, options.seed).await?;
    let service = Service::start(workload.clone(), try_join_all(servers.iter().map(Server::connect)).await?).await?;

    println!("Starting Prometheus and tailcache.");
    let operator_address = free_address()?;
    let mut targets = vec![service.metrics_address()];
    targets.extend(options.cluster.then_some(operator_address));
    let prometheus = Prometheus::start(&targets, SCRAPE_INTERVAL).await?;
    let controller = match &cluster {
        Some(cluster) => {
            Controller::operator(&policy, &options.strategy, &prometheus.url(), cluster, operator_address).await?
        }
        None => {
            let caches: Vec<_> = servers.iter().map(Server::address).collect();
            Controller::run(&policy.with_addresses(&prometheus.url(), &caches, &options.strategy))?
        }
    };
    tokio::try_join!(controller.started(), prometheus.scraped(1))?;
    if let Some(cluster) = &cluster {
        println!("\nTo watch from another terminal:");
        println!("  export KUBECONFIG='{}'", cluster.kubeconfig().display());
        let plugins = std::env::current_exe()?.with_file_name("");
        println!("  export PATH='{}':'{}':\"$PATH\"", cluster.tools().display(), plugins.display());
        println!("  kubectl get tailcache -w  # or: kubectl tailcache --watch");
        println!("The Prometheus at {} has the operator's metrics.", prometheus.url());
    }

    println!(
        "\n{} requests a second for {} s. The target for P99 is {}, and the caches share {}Mi.",
        workload.requests_per_second,
        workload.duration.as_secs(),
        millis(policy.target),
        policy.budget_mib,
    );
    let backends = workload.backends.iter().map(|backend| backend.name).collect();
    let mut report = Report::begin(backends, policy.target, service.log());
    let start = Instant::now();
    let watch = async {
        for at in (1..).map(|row| row * ROW).take_while(|&at| at <= workload.duration) {
            sleep_until(start + at).await;
            let limits = try_join_all(servers.iter().map(Server::limit)).await?;
            report.row(at, limits, &controller.status().await?)?;
        }
        Ok(())
    };
    tokio::select! {
        finished = async { tokio::try_join!(service.run(start), watch) } => finished?,
        crash = controller.crashed() => return Err(crash),
    };
    report.finish()?;
    println!("\nNext, see how big one of your own caches should be. This only reads:");
    println!("  {} size redis://localhost:6379", binary()?.display());
    Ok(())
}

/// Of the first backend's cache, under a calm load.
async fn show_curve(servers: &[Server], seed: u64) -> Result<()> {
    let calm = storefront::workload(seed.wrapping_add(1));
    let calm = Workload { duration: WATCH + Duration::from_secs(2), slowdowns: Vec::new(), ..calm };
    let service = Service::start(calm, try_join_all(servers.iter().map(Server::connect)).await?).await?;
    let (url, duration) = (format!("redis://{}", servers[0].address()), format!("{}s", WATCH.as_secs()));
    println!("\n$ tailcache size --duration {duration} {url}  # {}", storefront::SLOWDOWN.backend);
    let mut size = Command::new(binary()?);
    size.args(["size", "--duration", &duration, &url]);
    let ((), output) = tokio::try_join!(service.run(Instant::now()), Output::of(size, ""))?;
    println!("{}", output.success()?);
    Ok(())
}

async fn start_cluster() -> Result<Cluster> {
    println!("Starting etcd and kube-apiserver.");
    Cluster::start().await
}
