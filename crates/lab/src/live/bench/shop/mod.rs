//! `tailcache-lab shop`: the shop in real time on PostgreSQL, Redis and memcached, with tailcache and sized by hand.

mod figures;
mod script;
mod setup;
mod stand;

use std::time::Duration;

use anyhow::Result;
use futures::future::try_join_all;
use tailcache_harness::Postgres;
use tokio::time::{Instant, sleep_until};

use self::{figures::Run, script::Script, setup::Setup, stand::Stand};
use crate::output::{Format, progress};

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

    let (mut databases, mut stands) = (Vec::new(), Vec::new());
    for &seed in &options.seeds {
        let (workload, postgres) = (script::workload(script, seed), Postgres::start("shop").await?);
        let keys = workload.recent_keys()?;
        let started =
            try_join_all(setups.iter().map(|&setup| Stand::start(setup, &workload, &keys, &postgres))).await?;
        stands.extend(setups.iter().zip(started).map(|(&setup, stand)| (setup, seed, stand)));
        databases.push(postgres);
    }

    // All at the same time, so that whatever else the machine does hits them alike.
    let (start, bar) = (Instant::now(), progress::bar(seconds as usize));
    let show_progress = async {
        for second in 1..=seconds {
            sleep_until(start + Duration::from_secs(second)).await;
            bar.inc(1);
        }
        Ok(())
    };
    let (calms, ()) =
        tokio::try_join!(try_join_all(stands.iter().map(|(.., stand)| stand.run(start, script))), show_progress)?;
    bar.finish_and_clear();

    let runs = stands
        .iter()
        .zip(calms)
        .map(|((setup, seed, stand), calm)| Run::new(*setup, *seed, script, stand.log(), &calm));
    let runs = runs.collect::<Result<Vec<_>>>()?;
    match options.output {
        Format::Text => println!("{}", figures::tables(&setups, &runs)),
        Format::Json => println!("{}", serde_json::to_string(&runs)?),
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::live::workload::Workload;

    #[tokio::test]
    async fn shop_is_served_from_its_caches_and_from_postgres() -> Result<()> {
        let (history, duration) = (Duration::from_secs(10), Duration::from_secs(2));
        let script = Script { calm: duration };
        let workload = Workload { history, duration, ..script::workload(script, 1) };
        let postgres = Postgres::start("shop").await?;
        let stand = Stand::start(Setup::Start, &workload, &workload.recent_keys()?, &postgres).await?;

        stand.run(Instant::now(), script).await?;

        let served = stand.log().period(Duration::ZERO..Duration::MAX);
        let hit_ratio = served.hit_ratio("catalog").unwrap();
        assert!((0.2..0.8).contains(&hit_ratio) && served.p99() > Some(Duration::from_millis(30)), "{hit_ratio}");
        Ok(())
    }
}
