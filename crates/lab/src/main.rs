//! Experiments with tailcache, in simulation and on real servers.

mod eviction;
mod live;
mod output;
mod packed;
mod parallel;
mod shop;
mod sim;

use std::process::ExitCode;

use anyhow::Result;
use clap::Parser;
use tokio::signal::unix::{SignalKind, signal};

use self::eviction::{evict, servers};
use self::live::{bench, demo, fleet, report, sizing, soak, traces};
use self::sim::{compare, figures, simulate};

/// Experiments with tailcache in simulation, and on real servers on loopback
#[derive(Parser)]
#[command(version)]
enum Command {
    /// Slow down one backend of a service, and watch tailcache bring P99 back under its target
    ///
    /// Starts Redis, memcached, Prometheus and the `tailcache` that sits beside this program, and stops them at the
    /// end. Exits with 1 if P99 does not come back.
    Demo(demo::Options),
    /// Compare tailcache with a stock Redis and with fixed sizes, as the caches of Debian's MediaWiki
    ///
    /// Every set-up has the same memory and serves the same requests, through two incidents in the database and a flood
    /// of pages that are read once. Takes about 55 minutes.
    App(bench::app::Options),
    /// Compare Adaptive with sizes set by hand, in a small shop on real PostgreSQL, Redis and memcached
    ///
    /// Every set-up serves the same requests in real time, while two databases slow down in turn. Takes 38 minutes.
    Shop(bench::shop::Options),
    /// Compare tailcache with an even split and with one shared Redis, on real servers
    ///
    /// Every set-up has the same memory and serves the same requests. A seed takes about two and a half minutes. Also
    /// prints the hit ratios that the simulator predicts.
    Bench(bench::shared::Options),
    /// Run tailcache on real servers under random faults
    ///
    /// Freezes and kills caches and Prometheus, changes the blame, and crashes one of two `tailcache` processes. Exits
    /// with 1 if a write goes over a budget, the limits do not settle afterwards, or the resident size grows.
    Soak(soak::Options),
    /// Compare the blame from the demo service's traces with the blame from its own histogram
    ///
    /// Takes about 40 seconds. Exits with 1 if a backend's blame differs by more than 5 points.
    TracesAgree(traces::agree::Options),
    /// Measure `tailcache traces` under a steady load of spans, and under ten times as much
    ///
    /// Takes about 70 seconds, and needs Linux. Exits with 1 if the first load is not all counted within one core's
    /// time, or if either takes 256 MiB.
    TracesLoad(traces::load::Options),
    /// Compare the hyperbolic module with the eviction of real Redis and Valkey: misses, speed and memory
    ///
    /// Takes about eight minutes, and one more for each trace.
    EvictLive(servers::Options),
    /// Measure the operator's time, memory and writes with hundreds of policies, and with a thousand pods
    ///
    /// Takes about six minutes, and needs Linux and a limit of 20,000 open files.
    Fleet(fleet::Options),
    /// Compare what `tailcache size` says with real servers of other sizes, and measure what it costs them
    ///
    /// Takes about 25 minutes, and needs Linux.
    Size(sizing::Options),
    /// Measure `tailcache report` on a Prometheus with two weeks of history
    ///
    /// Takes about two minutes, and needs Linux.
    Report(report::Options),
    /// Simulate twenty backends, request by request, under one strategy
    Simulate(simulate::Options),
    /// Simulate several scenarios and strategies, and print means over seeds
    Compare(compare::Options),
    /// Simulate one cache under several eviction policies, on a key trace or a synthetic workload
    Evict(evict::Options),
    /// Draw the documentation's plots from simulations
    Figures(figures::Options),
}

#[tokio::main]
async fn main() -> ExitCode {
    let outcome = match Command::parse() {
        Command::Demo(options) => until_signalled(demo::run(options)).await,
        Command::App(options) => until_signalled(bench::app::run(options)).await,
        Command::Shop(options) => until_signalled(bench::shop::run(options)).await,
        Command::Bench(options) => until_signalled(bench::shared::run(options)).await,
        Command::Soak(options) => until_signalled(soak::run(options)).await,
        Command::TracesAgree(options) => until_signalled(traces::agree::run(options)).await,
        Command::TracesLoad(options) => until_signalled(traces::load::run(options)).await,
        Command::EvictLive(options) => until_signalled(servers::run(options)).await,
        Command::Fleet(options) => until_signalled(fleet::run(options)).await,
        Command::Size(options) => until_signalled(sizing::run(options)).await,
        Command::Report(options) => until_signalled(report::run(options)).await,
        Command::Simulate(options) => simulate::run(options).map(|()| ExitCode::SUCCESS),
        Command::Evict(options) => evict::run(options).map(|()| ExitCode::SUCCESS),
        Command::Figures(options) => figures::run(options).map(|()| ExitCode::SUCCESS),
        Command::Compare(options) => compare::run(options).map(|()| ExitCode::SUCCESS),
    };
    outcome.unwrap_or_else(|error| {
        // A server's log may follow, on lines of its own.
        format!("error: {error:#}").lines().for_each(|line| eprintln!("{}", tailcache::internal::printable(line)));
        ExitCode::FAILURE
    })
}

async fn until_signalled(experiment: impl Future<Output = Result<()>>) -> Result<ExitCode> {
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    let mut hangup = signal(SignalKind::hangup())?;

    // Dropping the experiment stops its servers. Ctrl-C reaches them too, so signals go first: their end is no error.
    let received = tokio::select! {
        biased;
        _ = interrupt.recv() => SignalKind::interrupt(),
        _ = terminate.recv() => SignalKind::terminate(),
        _ = hangup.recv() => SignalKind::hangup(),
        outcome = experiment => return outcome.map(|()| ExitCode::SUCCESS),
    };
    Ok(u8::try_from(128 + received.as_raw_value())?.into())
}
