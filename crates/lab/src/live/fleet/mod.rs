//! `tailcache-lab fleet`: what the operator takes to run many policies, and many pods, on a real API server.

mod limits;
mod pods;
mod policies;
mod stand_ins;
mod world;

use std::path::PathBuf;

use anyhow::Result;
use clap::ValueEnum;

use self::world::World;
use super::demo;
use crate::output::or_all;

#[derive(Clone, Copy, ValueEnum)]
enum Part {
    /// One policy, then 200, beside 3,000 other pods
    Policies,
    /// One policy over 100, 300 and 1,000 pods of ten caches
    Pods,
    /// One policy at every stated limit at once, beside a small one
    Limits,
}

#[derive(clap::Args)]
pub struct Options {
    /// What to measure, with commas between [default: all]
    #[arg(long, value_delimiter = ',')]
    only: Vec<Part>,
    /// The operator to measure [default: the one beside this program]
    #[arg(long, value_name = "PATH")]
    tailcache: Option<PathBuf>,
    /// Another operator, such as the last release, to measure beside it over 1,000 pods
    #[arg(long, value_name = "PATH")]
    against: Option<PathBuf>,
    /// How many of the large policy's pods run ten real Redis servers. Each takes up to 300 MiB
    #[arg(long, value_name = "N", default_value_t = 10, value_parser = clap::value_parser!(u8).range(0..100))]
    real_pods: u8,
}

pub async fn run(options: Options) -> Result<()> {
    let binary = options.tailcache.map_or_else(demo::binary, Ok)?;
    for part in or_all(&options.only) {
        let world = World::start(binary.clone()).await?;
        match part {
            Part::Policies => policies::run(&world).await?,
            Part::Pods => pods::run(&world, options.real_pods.into(), options.against.as_deref()).await?,
            Part::Limits => limits::run(&world).await?,
        }
    }
    Ok(())
}
