//! `tailcache-lab figures`: the plots in the documentation.

use std::fs;
use std::path::PathBuf;

use anyhow::{Context, Result};

use crate::sim::ScenarioName::{Spikes, Uncacheable, Wikipedia};
use crate::sim::StrategyName::{Adaptive, HillClimb, RobinHood, SharedLru, Static};
use crate::sim::{Scenario, Settings};
use crate::{plot, progress};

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
            let outcome = Scenario::new(scenario, seed).run(Settings::new(strategy), &|| ());
            bar.inc(1);
            outcome
        });
    bar.finish_and_clear();

    let spikes = [("shared LRU", &shared), ("RobinHood", &robinhood), ("Adaptive", &adaptive)];
    let uncacheable = [("RobinHood", &uncacheable_robinhood), ("Adaptive", &uncacheable_adaptive)];
    let figures = [
        ("spikes-p99.svg", plot::p99("Request P99 while four backends slow down in turn", &spikes)?),
        ("spikes-memory.svg", plot::memory(&spikes[1..])?),
        ("uncacheable-memory.svg", plot::memory(&uncacheable)?),
        ("wikipedia-p99.svg", plot::p99_by_backend(&[("Static, an even split", &even), ("HillClimb", &hill_climb)])?),
    ];
    for (name, svg) in figures {
        let path = dir.join(name);
        fs::write(&path, svg).with_context(|| format!("cannot write {}", path.display()))?;
        println!("{}", path.display());
    }
    Ok(())
}
