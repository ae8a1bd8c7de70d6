//! `tailcache-lab compare`: many simulations, as means over seeds.

use std::time::{Duration, Instant};

use anyhow::Result;

use super::harm::Harm;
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

/// One strategy on one scenario and seed.
struct Run {
    scenario: ScenarioName,
    strategy: StrategyName,
    outcome: Outcome,
    time: Duration,
}

pub fn run(options: Options) -> Result<()> {
    let (scenarios, shown) = (or_all(&options.scenarios), or_all(&options.strategies));
    // Harm is measured against the starting sizes, whether or not those are shown.
    let strategies = shown.iter().copied().filter(|strategy| *strategy != StrategyName::Static);
    let strategies: Vec<_> = strategies.chain([StrategyName::Static]).collect();
    let pairs = |strategies: &[StrategyName]| -> Vec<_> {
        scenarios.iter().flat_map(|&scenario| strategies.iter().map(move |&strategy| (scenario, strategy))).collect()
    };
    let cases: Vec<_> =
        pairs(&strategies).into_iter().flat_map(|pair| options.seeds.iter().map(move |&seed| (pair, seed))).collect();

    let bar = progress::bar(cases.len());
    let runs = in_parallel(&cases, |&((scenario, strategy), seed)| {
        let began = Instant::now();
        let outcome = options.tuning.scenario(scenario, seed).run(options.tuning.settings(strategy), &|| ());
        bar.inc(1);
        Run { scenario, strategy, outcome: Outcome { frames: Vec::new(), ..outcome }, time: began.elapsed() }
    });
    bar.finish_and_clear();

    let rows = pairs(shown).into_iter().map(|(scenario, strategy)| {
        let of = |strategy| {
            let is_of = |run: &&Run| (run.scenario, run.strategy) == (scenario, strategy);
            runs.iter().filter(is_of).take(options.seeds.len()).collect::<Vec<_>>()
        };
        [name(&scenario), name(&strategy)].into_iter().chain(figures(&of(strategy), &of(StrategyName::Static)))
    });
    println!("{}", table::markdown(["scenario", "strategy"].into_iter().chain(FIGURES), rows));
    Ok(())
}

const FIGURES: [&str; 12] = [
    "violations %",
    "episodes",
    "steps against the bottleneck",
    "held steps",
    "P99 ms",
    "worst rise in miss ratio",
    "misses ×",
    "P99.9 ×",
    "moved GiB",
    "peaks % of memory",
    "seconds",
    "M queries/s",
];

/// Both have a run for each seed.
fn figures(runs: &[&Run], untouched: &[&Run]) -> [String; FIGURES.len()] {
    let over_seeds = |figure: fn(&Run) -> f64| -> Spread { runs.iter().map(|run| figure(run)).collect() };
    let harms = || runs.iter().zip(untouched).map(|(run, untouched)| Harm::new(&run.outcome, &untouched.outcome));
    let harm = |figure: fn(Harm) -> f64| -> Spread { harms().map(figure).collect() };
    [
        format!("{:.1}", over_seeds(|run| run.outcome.violation_percent)),
        format!("{:.1}", over_seeds(|run| run.outcome.episodes as f64).mean),
        format!("{:.1}", over_seeds(|run| run.outcome.steps_against_the_bottleneck as f64).mean),
        format!("{:.1}", over_seeds(|run| run.outcome.held_steps as f64).mean),
        format!("{:.0}", over_seeds(|run| run.outcome.p99_ms)),
        format!("{:+.1}", harm(|harm| harm.miss_ratio_points).mean),
        format!("{:.2}", harm(|harm| harm.misses).mean),
        format!("{:.2}", harm(|harm| harm.p999).mean),
        format!("{:.1}", over_seeds(|run| run.outcome.moved_bytes as f64 / f64::from(1 << 30))),
        format!("{:.0}", over_seeds(|run| peaks_percent(&run.outcome))),
        format!("{:.1}", over_seeds(|run| run.time.as_secs_f64()).mean),
        format!("{:.1}", over_seeds(|run| run.outcome.queries as f64 / run.time.as_secs_f64() / 1e6).mean),
    ]
}

/// The paper's measure of space: what it would take to give every backend its peak for good.
fn peaks_percent(outcome: &Outcome) -> f64 {
    100.0 * outcome.backends.iter().map(|backend| backend.peak_bytes).sum::<u64>() as f64 / outcome.memory_bytes as f64
}
