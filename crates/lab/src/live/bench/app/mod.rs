//! `tailcache-lab app`: MediaWiki, an application that is not ours, with tailcache and without.

mod browser;
mod load;
mod script;
mod setup;
mod wiki;

use std::time::Duration;

use anyhow::{Result, ensure};
use tailcache_harness::Prometheus;

use self::load::{Load, Record};
use self::script::{INCIDENTS, MEMORY_MIB, PAGES, RUN, Script, TARGET};
use self::setup::{BACKENDS, Setup, WINDOW};
use self::wiki::Wiki;
use super::figures::{self, Run, figure};
use crate::live::demo::Controller;
use crate::output::{Format, name, or_all};

const SCRAPE_INTERVAL: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
pub struct Options {
    /// Separated by commas [default: all]
    #[arg(long, value_delimiter = ',')]
    setups: Vec<Setup>,
    /// Seeds below 100 were used in development
    #[arg(long, value_delimiter = ',', default_value = "101,102,103")]
    seeds: Vec<u64>,
    /// For the set-up `fixed`: the MiB for parsed pages, for objects and for logins
    #[arg(long, value_delimiter = ',', default_value = "32,2,2")]
    split: Vec<u64>,
    /// JSON has the figures of every run
    #[arg(long, default_value = "text")]
    output: Format,
}

/// One run takes most of two cores, so they go one after another.
pub async fn run(Options { setups, seeds, split, output }: Options) -> Result<()> {
    let is_whole = split.len() == BACKENDS.len() && split.iter().sum::<u64>() == MEMORY_MIB;
    ensure!(is_whole, "--split needs three sizes that add up to {MEMORY_MIB}");
    let setups = or_all(&setups);
    eprintln!("{} set-ups on {} seeds, at about three minutes a run.", setups.len(), seeds.len());

    let (wiki, mut runs) = (Wiki::install(PAGES).await?, Vec::new());
    for seed in seeds {
        for &setup in setups {
            let run = summary(setup, seed, &measure(&wiki, setup, &split, seed).await?);
            eprintln!("{run}");
            runs.push(run);
        }
    }
    figures::print(&runs, &Setup::PAIRS.map(|pair| pair.map(|setup| name(&setup))), output)
}

async fn measure(wiki: &Wiki, setup: Setup, split: &[u64], seed: u64) -> Result<Record> {
    let servers = setup.start_caches(split).await?;
    let caches = [0, 1, 2].map(|backend| servers[backend % servers.len()].address());
    let site = wiki.serve(caches).await?;
    let load = Load::prepare(Script::new(seed), site.address).await?;
    if !setup.has_tailcache() {
        return load.run(wiki).await;
    }
    let prometheus = Prometheus::start(&[load.metrics.address()], SCRAPE_INTERVAL).await?;
    let tailcache = Controller::run(&setup.policy(&prometheus.url(), caches))?;
    tailcache.started().await?;
    tokio::select! {
        record = load.run(wiki) => record,
        crash = tailcache.crashed() => Err(crash),
    }
}

fn summary(setup: Setup, seed: u64, Record { views, logins_lost }: &Record) -> Run {
    let p99 = |span| views.period(span).p99().map(|p99| 1000.0 * p99.as_secs_f64());
    let violations = |span| views.violation_percent(span, WINDOW, TARGET);
    let results = vec![
        figure("P99 ms", p99(RUN)),
        figure("violations %", violations(RUN)),
        figure("parsed again %", views.period(RUN).hit_ratio(BACKENDS[0]).map(|hits| 100.0 * (1.0 - hits))),
        figure("logins lost", *logins_lost as f64),
    ];
    let [first, second] = INCIDENTS;
    let details = vec![
        figure("calm P99 ms", p99(RUN.start..first.start)),
        figure("flood P99 ms", p99(first.end + WINDOW..second.start)),
        figure("first incident, violations %", violations(first)),
        figure("second", violations(second)),
    ];
    Run { setup: name(&setup), seed, results, details }
}
