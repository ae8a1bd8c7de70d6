//! `tailcache-lab bench`: the demo's service on real servers, with tailcache and without, beside the simulator.

mod clock;
mod predict;
mod setup;
mod workload;

use std::{iter, num::NonZeroUsize, time::Duration};

use anyhow::Result;
use futures::future::try_join_all;
use indicatif::ProgressBar;
use serde_json::json;
use tailcache_harness::{CacheOptions, Redis, hyperbolic_module};
use tokio::time::Instant;

use self::clock::{Clock, TARGET};
use self::setup::Setup;
use self::workload::{MEMORY_MIB, warm_up, workload};
use super::figures::{self, Run, figure};
use super::stand::{Stand, Tailcache, serve_all};
use crate::live::demo::{Policy, Server};
use crate::live::service::Service;
use crate::live::workload::Workload;
use crate::output::{Format, name, or_all, progress};

#[derive(clap::Args)]
pub struct Options {
    /// Separated by commas [default: all]
    #[arg(long, value_delimiter = ',')]
    setups: Vec<Setup>,
    /// Seeds below 100 were used in development
    #[arg(long, value_delimiter = ',', default_value = "101,102,103,104,105")]
    seeds: Vec<u64>,
    /// How many seeds run at once. Each needs about 2 GiB of memory
    #[arg(long, default_value = "1")]
    jobs: NonZeroUsize,
    /// Run each seed for 30 minutes with a policy's default step, tax and window, and a scrape every 15 s
    #[arg(long)]
    real_time: bool,
    /// JSON has the figures of every run
    #[arg(long, default_value = "text")]
    output: Format,
}

pub async fn run(options: Options) -> Result<()> {
    let clock = if options.real_time { Clock::REAL } else { Clock::COMPRESSED };
    let policy = policy(clock)?;
    let setups = or_all(&options.setups);
    let workloads: Vec<_> = options.seeds.iter().map(|&seed| workload(seed, clock.run)).collect();

    let batches = workloads.chunks(options.jobs.get());
    let seconds = batches.len() * clock.run.as_secs() as usize;
    eprintln!("{} set-ups on {} seeds: {seconds} s of load, after the caches are warm.", setups.len(), workloads.len());
    let (bar, mut runs) = (progress::bar(seconds), Vec::new());
    for workloads in batches {
        runs.extend(run_together(setups, &policy, workloads, clock, &bar).await?);
    }
    bar.finish_and_clear();
    figures::print(&runs, &Setup::PAIRS.map(|pair| pair.map(|setup| name(&setup))), options.output)
}

/// The demo's policy on the benchmark's clock.
fn policy(clock: Clock) -> Result<Policy> {
    let millis = |duration: Duration| json!(format!("{}ms", duration.as_millis()));
    Policy::load()?.edited(|spec| {
        spec["interval"] = millis(clock.step);
        spec["sampleKeys"] = json!(false);
        spec["taxPercent"] = json!(clock.tax_percent);
        spec["budget"]["memory"] = json!(format!("{MEMORY_MIB}Mi"));
        let objective = &mut spec["objectives"][0];
        objective["window"] = millis(clock.window);
        objective["target"] = millis(TARGET);
        objective["minRequests"] = json!(clock.min_requests);
    })
}

async fn run_together(
    setups: &[Setup],
    policy: &Policy,
    workloads: &[Workload],
    clock: Clock,
    bar: &ProgressBar,
) -> Result<Vec<Run>> {
    let cases: Vec<_> = workloads.iter().flat_map(|load| setups.iter().map(move |&setup| (setup, load))).collect();
    let stands = try_join_all(cases.iter().map(|&(setup, workload)| start(setup, policy, workload, clock))).await?;
    serve_all(&stands, Instant::now(), clock.run, bar).await?;

    let span = warm_up(clock.run)..clock.run;
    let run = |((setup, workload), stand): ((Setup, &Workload), Stand)| {
        let (log, predicted) = (stand.service.log(), predict::hit_ratios(setup, policy, workload, clock, span.start)?);
        let period = log.period(span.clone());
        let results = vec![
            figure("violations %", clock.violation_percent(log, span.clone())),
            figure("P99 ms", period.p99().map(|p99| 1000.0 * p99.as_secs_f64())),
        ];
        let mut details = Vec::new();
        for (index, backend) in workload.backends.iter().enumerate() {
            details
                .push(figure(format!("{} hits %", backend.name), period.hit_ratio(backend.name).map(|it| 100.0 * it)));
            details.push(figure("simulated", predicted.as_ref().map(|ratios| 100.0 * ratios[index])));
        }
        Ok(Run { setup: name(&setup), seed: workload.seed, results, details })
    };
    iter::zip(cases, stands).map(run).collect()
}

/// Returns once the caches are warm and tailcache, if the set-up has it, is waiting for requests.
async fn start(setup: Setup, policy: &Policy, workload: &Workload, clock: Clock) -> Result<Stand> {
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
    let mut stand = Stand::new(Service::start(workload.clone(), caches).await?, servers);
    if let Some(strategy) = setup.strategy() {
        let touched = policy.clone().edited(|spec| spec["steerBy"] = json!("Touch"))?;
        let policy = if setup.is_touched() { &touched } else { policy };
        stand.start_tailcache(Tailcache { policy, strategy, scrape_interval: clock.scrape_interval }).await?;
    }
    Ok(stand)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn simulator_predicts_the_hits_of_real_caches() -> Result<()> {
        let (clock, duration) = (Clock::COMPRESSED, Duration::from_secs(4));
        let (policy, short) = (policy(clock)?, Workload { duration, ..workload(1, clock.run) });
        let stands = [start(Setup::Even, &policy, &short, clock).await?];

        serve_all(&stands, Instant::now(), duration, &ProgressBar::hidden()).await?;

        let predicted = predict::hit_ratios(Setup::Even, &policy, &short, clock, Duration::ZERO)?.unwrap();
        let served = stands[0].service.log().period(Duration::ZERO..duration);
        for (backend, predicted) in iter::zip(&short.backends, predicted) {
            // Redis tells recency in seconds, so it has not kept quite the keys that were stored last.
            let measured = served.hit_ratio(backend.name).unwrap();
            assert!((measured - predicted).abs() < 0.12, "measured {measured}, predicted {predicted}");
        }
        Ok(())
    }
}
