//! `tailcache-lab shop`: the shop in real time on PostgreSQL, Redis and memcached, with tailcache and sized by hand.

mod figures;
mod script;
mod setup;

use std::{iter, time::Duration};

use anyhow::Result;
use futures::future::try_join_all;
use serde_json::json;
use tailcache_harness::{MIB, Postgres};
use tokio::time::{Instant, sleep_until};

use self::{figures::EndOfCalm, script::Script, setup::Setup};
use super::figures::{Run, print};
use super::stand::{Stand, Tailcache, serve_all};
use crate::live::demo::{Policy, Server};
use crate::live::service::{Database, Service};
use crate::live::workload::{Stored, Workload};
use crate::output::{Format, name, progress};
use crate::shop::{BACKENDS, TARGET};

const SCRAPE_INTERVAL: Duration = Duration::from_secs(15);
/// The others answer after a delay, with no line to wait in.
const IN_POSTGRES: [&str; 2] = ["catalog", "reviews"];
const IN_MEMCACHED: &str = "reviews";

#[derive(clap::Args)]
pub struct Options {
    /// Separated by commas
    #[arg(long, value_delimiter = ',', default_value = "start,by-hand,adaptive,by-hand-tight,adaptive-tight")]
    setups: Vec<Setup>,
    /// How long it is calm before the incidents
    #[arg(long, value_name = "N", default_value_t = 8, value_parser = clap::value_parser!(u64).range(2..=120))]
    calm_minutes: u64,
    /// They run at once, and each needs about 2.5 GiB of memory. Seeds below 100 were used in development
    #[arg(long, value_delimiter = ',', default_value = "101,102,103,104,105")]
    seeds: Vec<u64>,
    /// JSON has the figures of every run
    #[arg(long, default_value = "text")]
    output: Format,
}

pub async fn run(options: Options) -> Result<()> {
    let (setups, script) = (options.setups, Script { calm: Duration::from_mins(options.calm_minutes) });
    let seconds = script.measured().end.as_secs();
    eprintln!(
        "{} set-ups on {} seeds: {seconds} s of load, after the caches are warm.",
        setups.len(),
        options.seeds.len()
    );

    let (mut databases, mut cases, mut stands) = (Vec::new(), Vec::new(), Vec::new());
    for &seed in &options.seeds {
        let (workload, postgres) = (script::workload(script, seed), Postgres::start("shop").await?);
        let keys = workload.recent_keys()?;
        stands.extend(try_join_all(setups.iter().map(|&setup| start(setup, &workload, &keys, &postgres))).await?);
        cases.extend(setups.iter().map(|&setup| (setup, seed)));
        databases.push(postgres);
    }
    // Warming takes minutes, in which tailcache must not resize the caches.
    try_join_all(iter::zip(&cases, &mut stands).map(|(&(setup, _), stand)| start_tailcache(setup, stand))).await?;

    let (start, bar) = (Instant::now(), progress::bar(seconds as usize));
    let calms = try_join_all(stands.iter().map(|stand| end_of_calm(stand, start + script.calm)));
    let (calms, ()) = tokio::try_join!(calms, serve_all(&stands, start, script.measured().end, &bar))?;
    bar.finish_and_clear();

    let mut runs = Vec::new();
    for (((setup, seed), stand), calm) in cases.into_iter().zip(&stands).zip(calms) {
        let log = stand.service.log();
        let (results, details) = (figures::results(script, log), figures::details(script, log, &calm));
        runs.push(Run { setup: name(&setup), seed, results, details });
    }
    print(&runs, &Setup::PAIRS.map(|pair| pair.map(|setup| name(&setup))), options.output)
}

/// Returns once the caches have the `keys`.
async fn start(setup: Setup, workload: &Workload, keys: &[Stored], postgres: &Postgres) -> Result<Stand> {
    let policy = policy(setup)?;
    let servers = iter::zip(&policy.backends, setup.first_mib()).map(|(spec, mib)| Server::start(spec, mib, None));
    let servers = try_join_all(servers).await?;
    let mut backends = Vec::new();
    for (backend, server) in iter::zip(BACKENDS, &servers) {
        let database = match IN_POSTGRES.contains(&backend.name) {
            true => Database::postgres(&postgres.url(), backend.pool).await?,
            false => Database::modelled(backend.pool),
        };
        backends.push((server.connect().await?, database));
    }
    let service = Service::start_with(workload.clone(), backends).await?;
    if setup.has_dead_keys() {
        service.warm(script::dead_keys()).await?;
        servers[script::HAS_DEAD_KEYS].age_keys(Duration::from_hours(48)).await?;
    }
    service.warm(keys.iter().copied()).await?;
    Ok(Stand::new(service, servers))
}

async fn start_tailcache(setup: Setup, stand: &mut Stand) -> Result<()> {
    if setup.budget_mib().is_none() {
        return Ok(());
    }
    stand
        .start_tailcache(Tailcache { policy: &policy(setup)?, strategy: "Adaptive", scrape_interval: SCRAPE_INTERVAL })
        .await
}

async fn end_of_calm(stand: &Stand, time: Instant) -> Result<EndOfCalm> {
    sleep_until(time).await;
    let limits = try_join_all(stand.servers.iter().map(Server::limit)).await?;
    Ok(EndOfCalm { limits_mib: limits.iter().sum::<u64>() as f64 / MIB as f64, status: stand.status().await? })
}

fn policy(setup: Setup) -> Result<Policy> {
    let backends = BACKENDS.map(|backend| {
        let selector = json!({"matchLabels": {}});
        match backend.name {
            IN_MEMCACHED => json!({"name": IN_MEMCACHED, "selector": selector, "memcached": {"releasesMemory": true}}),
            name => json!({"name": name, "selector": selector, "redis": {}}),
        }
    });
    let least = setup.least_mib().map(|mib| format!("{mib}Mi"));
    Policy::load()?.edited(|spec| {
        *spec = json!({
            "mode": if setup.only_recommends() { "Recommend" } else { "Apply" },
            "minPercent": 10,
            "sampleKeys": setup.has_dead_keys(),
            "objectives": [{"metric": "http_request_duration_seconds", "target": format!("{}ms", TARGET.as_millis())}],
            "budget": {"memory": format!("{}Mi", setup.budget_mib().unwrap_or_default()), "min": least},
            "backends": backends,
        });
    })
}

#[cfg(test)]
mod tests {
    use indicatif::ProgressBar;

    use super::*;

    #[tokio::test]
    async fn shop_is_served_from_its_caches_and_from_postgres() -> Result<()> {
        let (history, duration) = (Duration::from_secs(10), Duration::from_secs(2));
        let workload = Workload { history, duration, ..script::workload(Script { calm: duration }, 1) };
        let postgres = Postgres::start("shop").await?;
        let stands = [start(Setup::Start, &workload, &workload.recent_keys()?, &postgres).await?];

        serve_all(&stands, Instant::now(), duration, &ProgressBar::hidden()).await?;

        let served = stands[0].service.log().period(Duration::ZERO..Duration::MAX);
        let hit_ratio = served.hit_ratio("catalog").unwrap();
        assert!((0.2..0.8).contains(&hit_ratio) && served.p99() > Some(Duration::from_millis(30)), "{hit_ratio}");
        Ok(())
    }
}
