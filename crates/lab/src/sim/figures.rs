//! `tailcache-lab figures`: the plots in the documentation.

use std::fs;
use std::path::PathBuf;

use anyhow::{Context, Result};

use super::plots;
use super::scenario::Scenario;
use super::scenario::ScenarioName::{Spikes, Uncacheable, Wikipedia};
use super::settings::Settings;
use super::settings::StrategyName::{Adaptive, HillClimb, RobinHood, SharedLru, Static};
use crate::output::progress;

/// The one that the examples have.
const FLOOR: f64 = 0.1;

#[derive(clap::Args)]
pub struct Options {
    /// Where to write them
    #[arg(long, default_value = "docs/plots")]
    dir: PathBuf,
    /// Seeds below 100 were used for tuning
    #[arg(long, default_value_t = 101)]
    seed: u64,
}

pub fn run(Options { dir, seed }: Options) -> Result<()> {
    fs::create_dir_all(&dir).with_context(|| format!("cannot create {}", dir.display()))?;
    let runs = [
        (Spikes, SharedLru),
        (Spikes, RobinHood),
        (Spikes, Adaptive),
        (Uncacheable, RobinHood),
        (Uncacheable, Adaptive),
        (Wikipedia, Static),
        (Wikipedia, HillClimb),
    ];
    let bar = progress::bar(runs.len());
    let [shared, robinhood, adaptive, uncacheable_robinhood, uncacheable_adaptive, even, hill_climb] =
        runs.map(|(scenario, strategy)| {
            let outcome =
                Scenario::new(scenario, seed).run(Settings { floor: FLOOR, ..Settings::new(strategy) }, &|| ());
            bar.inc(1);
            outcome
        });
    bar.finish_and_clear();

    let spikes = [("shared LRU", &shared), ("RobinHood", &robinhood), ("Adaptive", &adaptive)];
    let uncacheable = [("RobinHood", &uncacheable_robinhood), ("Adaptive", &uncacheable_adaptive)];
    let figures = [
        ("spikes-p99.svg", plots::p99("Request P99 while four backends slow down in turn", &spikes)?),
        ("spikes-memory.svg", plots::memory(&spikes[1..])?),
        ("uncacheable-memory.svg", plots::memory(&uncacheable)?),
        ("wikipedia-p99.svg", plots::p99_by_backend(&[("Static, an even split", &even), ("HillClimb", &hill_climb)])?),
    ];
    for (name, svg) in figures {
        let path = dir.join(name);
        fs::write(&path, svg).with_context(|| format!("cannot write {}", path.display()))?;
        println!("{}", path.display());
    }
    Ok(())
}
