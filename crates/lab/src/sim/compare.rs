//! `tailcache-lab compare`: many simulations, as means over seeds.

use std::time::{Duration, Instant};

use anyhow::Result;

use super::outcome::Outcome;
use super::scenario::ScenarioName;
use super::settings::StrategyName;
use super::tuning::Tuning;
use crate::output::{Spread, name, or_all, progress, table};
use crate::parallel::in_parallel;

#[derive(clap::Args)]
pub struct Options {
    /// Separated by commas [default: all]
    #[arg(long, value_delimiter = ',')]
    scenarios: Vec<ScenarioName>,
    /// Separated by commas [default: all]
    #[arg(long, value_delimiter = ',')]
    strategies: Vec<StrategyName>,
    /// Seeds below 100 were used for tuning
    #[arg(long, value_delimiter = ',', default_value = "101,102,103,104,105")]
    seeds: Vec<u64>,
    #[command(flatten)]
    tuning: Tuning,
}

pub fn run(options: Options) -> Result<()> {
    let (scenarios, strategies) = (or_all(&options.scenarios), or_all(&options.strategies));
    let rows: Vec<_> = scenarios.iter().flat_map(|&scenario| strategies.iter().map(move |&s| (scenario, s))).collect();
    let runs: Vec<_> = rows.iter().flat_map(|&row| options.seeds.iter().map(move |&seed| (row, seed))).collect();

    let bar = progress::bar(runs.len());
    let outcomes = in_parallel(&runs, |&((scenario, strategy), seed)| {
        let began = Instant::now();
        let outcome = options.tuning.scenario(scenario, seed).run(options.tuning.settings(strategy), &|| ());
        bar.inc(1);
        (Outcome { frames: Vec::new(), ..outcome }, began.elapsed())
    });
    bar.finish_and_clear();

    let header =
        ["scenario", "strategy", "violations %", "P99 ms", "moved GiB", "peaks % of memory", "seconds", "M queries/s"];
    let cells = rows.iter().zip(outcomes.chunks(options.seeds.len())).map(|((scenario, strategy), runs)| {
        let over_seeds = |figure: fn(&Outcome, Duration) -> f64| -> Spread {
            runs.iter().map(|(outcome, time)| figure(outcome, *time)).collect()
        };
        [
            name(scenario),
            name(strategy),
            format!("{:.1}", over_seeds(|outcome, _| outcome.violation_percent)),
            format!("{:.0}", over_seeds(|outcome, _| outcome.p99_ms)),
            format!("{:.1}", over_seeds(|outcome, _| outcome.moved_bytes as f64 / f64::from(1 << 30))),
            format!("{:.0}", over_seeds(|outcome, _| peaks_percent(outcome))),
            format!("{:.1}", over_seeds(|_, time| time.as_secs_f64()).mean),
            format!("{:.1}", over_seeds(|outcome, time| outcome.queries as f64 / time.as_secs_f64() / 1e6).mean),
        ]
    });
    println!("{}", table::markdown(header, cells));
    Ok(())
}

/// The paper's measure of space: what it would take to give every backend its peak for good.
fn peaks_percent(outcome: &Outcome) -> f64 {
    100.0 * outcome.backends.iter().map(|backend| backend.peak_bytes).sum::<u64>() as f64 / outcome.memory_bytes as f64
}
