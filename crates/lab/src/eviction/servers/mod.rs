//! `tailcache-lab evict-live`: the hyperbolic module against the servers' own eviction, on real Redis and Valkey.

mod memory;
mod misses;
mod server;
mod speed;

use std::{path::PathBuf, time::Duration};

use anyhow::{Context, Result};
use clap::ValueEnum;
use tailcache_harness::hyperbolic_module;

use crate::output::or_all;

#[derive(Clone, Copy, ValueEnum)]
enum Part {
    /// Miss ratios and the cost of misses, at equal maxmemory
    Misses,
    /// Requests a second, by redis-benchmark
    Speed,
    /// The module's bytes for each key
    Memory,
}

#[derive(clap::Args)]
pub struct Options {
    /// What to measure, with commas between [default: all]
    #[arg(long, value_delimiter = ',')]
    only: Vec<Part>,
    /// The module to measure [default: the one beside this program]
    #[arg(long, value_name = "PATH")]
    module: Option<PathBuf>,
    /// Also replay this key trace, in a cache with room for about 1,200 values
    #[arg(long, value_name = "FILE")]
    trace: Vec<PathBuf>,
    /// The sizes of values to replay with, with commas between. The smaller, the more the module's own memory weighs
    #[arg(long, value_name = "N", value_delimiter = ',', default_value = "1000,100")]
    value_bytes: Vec<u16>,
    /// How long a replay lasts at least. The servers' LRU counts whole seconds, so a quick replay is unfair to it
    #[arg(long, default_value_t = 60, value_parser = clap::value_parser!(u64).range(0..=3600))]
    seconds: u64,
    /// How many times to measure each speed
    #[arg(long, default_value_t = 21, value_parser = clap::value_parser!(u32).range(1..=100))]
    rounds: u32,
}

pub async fn run(options: Options) -> Result<()> {
    let module = match &options.module {
        Some(path) => path.canonicalize().with_context(|| format!("cannot find the module {}", path.display()))?,
        None => hyperbolic_module()?,
    };
    let module = module.to_str().context("the module's path is not UTF-8")?;
    for part in or_all(&options.only) {
        match part {
            Part::Misses => {
                for &value_bytes in &options.value_bytes {
                    misses::run(module, value_bytes.into(), &options.trace, Duration::from_secs(options.seconds))
                        .await?;
                }
            }
            Part::Speed => speed::run(module, options.rounds).await?,
            Part::Memory => memory::run(module).await?,
        }
    }
    Ok(())
}
