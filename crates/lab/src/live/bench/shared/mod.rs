//! `tailcache-lab bench`: the demo's service on real servers, with tailcache and without, beside the simulator.

mod clock;
mod figures;
mod predict;
mod report;
mod setup;
mod stand;
mod workload;

use std::{iter, num::NonZeroUsize, time::Duration};

use anyhow::Result;
use clap::ValueEnum;
use futures::future::try_join_all;
use indicatif::ProgressBar;
use serde_json::json;
use tokio::time::{Instant, sleep_until};

use self::{
    clock::{Clock, TARGET},
    figures::Run,
    report::Report,
    setup::Setup,
    stand::Stand,
    workload::{MEMORY_MIB, warm_up, workload},
};
use super::{demo::Policy, workload::Workload};
use crate::output::{Format, progress};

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
    /// JSON also has the figures of every run
    #[arg(long, default_value = "text")]
    output: Format,
}

pub async fn run(options: Options) -> Result<()> {
    let clock = if options.real_time { Clock::REAL } else { Clock::COMPRESSED };
    let policy = policy(clock)?;
    let is_chosen = |setup: &Setup| options.setups.is_empty() || options.setups.contains(setup);
    let setups: Vec<_> = Setup::value_variants().iter().copied().filter(is_chosen).collect();
    let workloads: Vec<_> = options.seeds.iter().map(|&seed| workload(seed, clock.run)).collect();
    let Workload { backends, duration, .. } = workload(0, clock.run);

    let rounds = workloads.chunks(options.jobs.get());
    let seconds = rounds.len() * duration.as_secs() as usize;
    eprintln!("{} set-ups on {} seeds: {seconds} s of load, after the caches are warm.", setups.len(), workloads.len());
    let bar = progress::bar(seconds);
    let mut runs = Vec::new();
    for workloads in rounds {
        runs.extend(round(&setups, &policy, workloads, clock, warm_up(duration), &bar).await?);
    }
    bar.finish_and_clear();

    let names: Vec<_> = backends.iter().map(|backend| backend.name).collect();
    let report = Report::new(&setups, &names, runs);
    match options.output {
        Format::Text => println!("{report}"),
        Format::Json => println!("{}", serde_json::to_string(&report)?),
    }
    Ok(())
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

/// Runs every set-up on every workload at the same time, so that whatever else the machine does hits them alike.
async fn round(
    setups: &[Setup],
    policy: &Policy,
    workloads: &[Workload],
    clock: Clock,
    warm_up: Duration,
    bar: &ProgressBar,
) -> Result<Vec<Run>> {
    let cases: Vec<_> = workloads.iter().flat_map(|load| setups.iter().map(move |&setup| (setup, load))).collect();
    let stands =
        try_join_all(cases.iter().map(|&(setup, workload)| Stand::start(setup, policy, workload, clock))).await?;

    let start = Instant::now();
    let show_progress = async {
        for second in 1..=workloads.iter().map(|workload| workload.duration.as_secs()).max().unwrap_or(0) {
            sleep_until(start + Duration::from_secs(second)).await;
            bar.inc(1);
        }
        Ok(())
    };
    tokio::try_join!(try_join_all(stands.iter().map(|stand| stand.run(start))), show_progress)?;

    let runs = iter::zip(cases, stands).map(|((setup, workload), stand)| {
        let predicted = predict::figures(setup, policy, workload, clock, warm_up)?;
        Ok(Run { setup, seed: workload.seed, measured: stand.figures(clock, warm_up)?, predicted })
    });
    runs.collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn simulator_predicts_the_hits_of_real_caches() -> Result<()> {
        let clock = Clock::COMPRESSED;
        let short = [Workload { duration: Duration::from_secs(4), ..workload(1, clock.run) }];
        let runs =
            round(&[Setup::Even], &policy(clock)?, &short, clock, Duration::ZERO, &ProgressBar::hidden()).await?;
        let Run { measured, predicted: Some(predicted), .. } = &runs[0] else { panic!("there is no prediction") };
        for (measured, predicted) in iter::zip(&measured.hit_percents, &predicted.hit_percents) {
            // Redis tells recency in seconds, so it has not kept quite the keys that were stored last.
            assert!((measured - predicted).abs() < 12.0, "measured {measured}%, predicted {predicted}%");
        }
        Ok(())
    }
}
