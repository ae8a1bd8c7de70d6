//! `tailcache-lab traces-agree`: the demo service's blame from its own histogram, beside the blame from its traces.

use std::{iter, net::SocketAddr, process::Command, sync::Arc, time::Duration};

use anyhow::{Context, Result, ensure};
use futures::future::try_join_all;
use serde::Deserialize;
use serde_json::json;
use tailcache_harness::{Output, Prometheus, eventually};
use tokio::time::{Instant, sleep};

use super::receiver::Receiver;
use crate::live::{
    demo::{Policy, Server, binary, storefront},
    service::{Service, Tracer},
    workload::Workload,
};

const OWN: &str = "http_request_duration_seconds";
const FROM_TRACES: &str = "tailcache_request_duration_seconds";
const TOLERANCE_POINTS: f64 = 5.0;
/// Longer than the run, so both histograms cover every request although traces are counted later.
const WINDOW: &str = "5m";
const SCRAPE_INTERVAL: Duration = Duration::from_secs(1);
const EXPORT_INTERVAL: Duration = Duration::from_secs(1);
const PATIENCE: Duration = Duration::from_secs(60);
const PRIMER: &str = "primer";

#[derive(clap::Args)]
pub struct Options {
    /// Decides the requests: when they arrive, their keys, and what each miss costs
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

/// The part of a policy's status that is compared.
#[derive(Deserialize)]
struct Status {
    latency: Option<String>,
    backends: Vec<BackendStatus>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct BackendStatus {
    name: String,
    blame_percent: Option<f64>,
}

pub async fn run(options: Options) -> Result<()> {
    // Until the slowdown the backends share the blame. After it one has it all, and any method would agree.
    let workload =
        Workload { duration: storefront::SLOWDOWN.at, slowdowns: Vec::new(), ..storefront::workload(options.seed) };
    let backends: Vec<_> = workload.backends.iter().map(|backend| backend.name).collect();
    let requests = workload.requests()?.count();

    println!("Starting tailcache traces, {} caches and Prometheus.", backends.len());
    let receiver = Receiver::start(&binary()?, &[]).await?;
    let tracer = Arc::new(Tracer::new("storefront", receiver.client.clone())?);
    prime(&tracer, &backends).await?;
    let servers = Server::start_evenly(&Policy::load()?, None).await?;
    let service = Service::start(workload.clone(), try_join_all(servers.iter().map(Server::connect)).await?).await?;
    let prometheus = Prometheus::start(&[service.metrics_address(), receiver.metrics_address], SCRAPE_INTERVAL).await?;
    tokio::try_join!(prometheus.scraped(1), counted(&prometheus, FROM_TRACES, 0))?;

    println!("Serving {requests} requests in {} s.", workload.duration.as_secs());
    service.trace_with(Arc::clone(&tracer));
    tokio::select! {
        served = service.run(Instant::now()) => served?,
        // Cancelling a flush would lose its spans, so the exporter has a task of its own.
        failed = tokio::spawn(export(Arc::clone(&tracer))) => failed??,
    }
    tokio::try_join!(counted(&prometheus, OWN, requests), counted(&prometheus, FROM_TRACES, requests))?;

    let caches: Vec<_> = servers.iter().map(Server::address).collect();
    let (own, traced) = tokio::try_join!(plan(OWN, &prometheus, &caches), plan(FROM_TRACES, &prometheus, &caches))?;
    compare(&own, &traced)
}

/// Prometheus loses what a series counted before its first scrape, and the receiver starts a series when it first sees
/// the callee. One made-up request shows it every backend, and is itself blocked by a callee that is none of them.
async fn prime(tracer: &Tracer, backends: &[&'static str]) -> Result<()> {
    let start = Instant::now();
    let at = |micros: usize| start + Duration::from_micros(micros as u64);
    let calls = backends.iter().enumerate().map(|(turn, name)| (*name, at(turn)..at(turn + 1)));
    tracer.record(start..at(100), calls.chain([(PRIMER, at(backends.len())..at(100))]));
    tracer.flush().await
}

async fn export(tracer: Arc<Tracer>) -> Result<()> {
    loop {
        sleep(EXPORT_INTERVAL).await;
        tracer.flush().await?;
    }
}

/// Waits until Prometheus has exactly `requests` in a histogram.
async fn counted(prometheus: &Prometheus, metric: &str, requests: usize) -> Result<()> {
    let query = format!("sum({metric}_count{{blocking_backend!=\"{PRIMER}\"}})");
    eventually(&format!("{metric} to count {requests} requests"), PATIENCE, || async {
        let count = prometheus.query(&query).await?.first().context("it has no series")?.value;
        ensure!(count == requests as f64, "it has counted {count}");
        Ok(())
    })
    .await
}

async fn plan(metric: &str, prometheus: &Prometheus, caches: &[SocketAddr]) -> Result<Status> {
    let policy = Policy::load()?.edited(|spec| {
        spec["objectives"][0]["metric"] = json!(metric);
        spec["objectives"][0]["window"] = json!(WINDOW);
    })?;
    let mut command = Command::new(binary()?);
    command.args(["plan", "--output", "json", "-f", "-"]);
    let output =
        Output::of(command, &policy.with_addresses(&prometheus.url(), caches, "RobinHood").to_string()).await?;
    Ok(serde_json::from_str(&output.success().with_context(|| format!("planning from {metric}"))?)?)
}

fn compare(own: &Status, traced: &Status) -> Result<()> {
    println!("\n{:10}{:>15}{:>10}{:>12}", "blame", "own histogram", "traces", "difference");
    let mut widest = 0.0_f64;
    for (own, traced) in iter::zip(&own.backends, &traced.backends) {
        let name = &own.name;
        let both = own.blame_percent.zip(traced.blame_percent);
        let (own, traced) = both.with_context(|| format!("tailcache plan gave {name} no blame"))?;
        println!("{name:10}{own:>14.1}%{traced:>9.1}%{:>+12.1}", traced - own);
        widest = widest.max((traced - own).abs());
    }
    let [own_p99, traced_p99] = [own, traced].map(|status| status.latency.as_deref().unwrap_or_default());
    println!("{:10}{own_p99:>15}{traced_p99:>10}\n", "P99");

    ensure!(widest <= TOLERANCE_POINTS, "the blame differs by {widest:.1} points, more than {TOLERANCE_POINTS}");
    let blamed = own.backends.iter().filter(|backend| backend.blame_percent > Some(TOLERANCE_POINTS)).count();
    ensure!(blamed > 1, "the backends did not share the blame, so their agreement shows nothing");
    println!("The blame differs by at most {widest:.1} points, of {TOLERANCE_POINTS} allowed.");
    Ok(())
}
