//! `tailcache-lab size`: what `tailcache size` says against what real servers do, and what it costs them.

mod accuracy;
mod cost;
mod prefixes;
mod server;
mod states;
mod touch;
mod traps;
mod workload;

use std::path::PathBuf;

use anyhow::Result;
use clap::ValueEnum;

use self::server::Kind;
use self::workload::Workload;
use super::demo;
use crate::output::or_all;

#[derive(Clone, Copy, ValueEnum)]
enum Part {
    /// Its curve and its advice, against servers of those sizes
    Accuracy,
    /// Its advice for caches whose keys look dead and are not, and for some that are plainly too large
    Traps,
    /// The longest call of each command during a pause, a failover, a load, a fork, a mass expiry and a flush
    States,
    /// The server's CPU time and a client's latency, in a cache of 5 million keys
    Cost,
    /// With --by-prefix: each group's memory, fills and main cause, against the truth
    Prefixes,
    /// With --by-prefix: each kind of advice, against what comes of following it
    PrefixAdvice,
    /// With --by-prefix: its memory and the server's time, with 5 million keys and with a million prefixes
    PrefixCost,
    /// Under steerBy Touch: the server's CPU time, a client's latency and tailcache's memory, with 5 million keys
    TouchCost,
}

#[derive(clap::Args)]
pub struct Options {
    /// What to measure, with commas between [default: all]
    #[arg(long, value_delimiter = ',')]
    only: Vec<Part>,
    /// On which servers, with commas between [default: all]
    #[arg(long, value_delimiter = ',')]
    servers: Vec<Kind>,
    /// The command to measure [default: the one beside this program]
    #[arg(long, value_name = "PATH")]
    tailcache: Option<PathBuf>,
    /// Also replay this key trace
    #[arg(long, value_name = "FILE")]
    trace: Vec<PathBuf>,
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

pub async fn run(options: Options) -> Result<()> {
    let binary = options.tailcache.map_or_else(demo::binary, Ok)?;
    let kinds = or_all(&options.servers);
    for part in or_all(&options.only) {
        match part {
            Part::Accuracy => {
                for &kind in kinds {
                    accuracy::run(&binary, kind, Workload::all(&options.trace, options.seed)?).await?;
                }
            }
            Part::Traps => traps::run(&binary).await?,
            Part::States => states::run(&binary).await?,
            Part::Prefixes => prefixes::accuracy::run(&binary, kinds).await?,
            Part::PrefixAdvice => prefixes::advice::run(&binary).await?,
            Part::PrefixCost => prefixes::cost::run(&binary).await?,
            Part::TouchCost => touch::run(&binary).await?,
            Part::Cost => cost::run(&binary, kinds).await?,
        }
    }
    Ok(())
}
