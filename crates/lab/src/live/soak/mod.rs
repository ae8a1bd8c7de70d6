//! The real operator, on a real API server and real caches, under random faults, for long enough to show a leak.

mod audit;
mod faults;
mod fleet;

use std::time::Duration;

use anyhow::{Result, ensure};
use tailcache_harness::eventually;
use tokio::time::{Instant, sleep};

use self::faults::{LONG_LIVED, World};

/// No multiple of the policy's interval, so that faults land in every part of a step.
const TICK: Duration = Duration::from_millis(730);
/// Long enough for a cache that was left alone after repeated trouble to be taken up again.
const SETTLING: Duration = Duration::from_secs(180);
const REPORTS: u32 = 10;
/// The most that the resident size may grow over the second half of the run. The first half warms it up.
const FLAT_MIB: f64 = 1.0;

#[derive(clap::Args)]
pub struct Options {
    /// How long the faults go on
    #[arg(long, value_name = "SECONDS", default_value_t = 600, value_parser = clap::value_parser!(u64).range(10..=604_800))]
    duration: u64,
    /// Chooses the faults and their order
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

pub async fn run(Options { duration, seed }: Options) -> Result<()> {
    println!(
        "{duration} s of faults from seed {seed}, on two policies, each with two backends of Redis and two of memcached.\n"
    );
    let mut world = World::start(seed).await?;
    let started = Instant::now();
    let mut resident = Vec::new();

    println!("seconds  faults  writes  resident MiB");
    for report in 1..=REPORTS {
        while started.elapsed() < Duration::from_secs(duration) * report / REPORTS {
            tokio::join!(world.tick(), sleep(TICK)).0?;
            audited_writes(&world)?;
        }
        let (faults, size) =
            (world.faults.values().sum::<u64>(), world.fleets[LONG_LIVED].operators[0].resident_mib()?);
        println!("{:>7}  {faults:>6}  {:>6}  {size:>12.1}", started.elapsed().as_secs(), audited_writes(&world)?);
        resident.push(size);
    }
    let faults: Vec<_> = world.faults.iter().map(|(kind, count)| format!("{count} {kind}")).collect();
    println!("\nFaults: {}.", faults.join(", "));

    let winner = world.calm().await?;
    let calm = Instant::now();
    eventually("the limits to settle", SETTLING, || async {
        tokio::join!(world.fill(winner), sleep(TICK));
        futures::future::try_join_all(world.fleets.iter().map(|fleet| fleet.expect_settled(winner))).await
    })
    .await?;
    println!("The limits settled {} s after the last fault.", calm.elapsed().as_secs());
    println!("None of {} writes took the limits over a budget.", audited_writes(&world)?);

    let (halfway, last) = (resident[resident.len() / 2 - 1], resident[resident.len() - 1]);
    ensure!(last - halfway <= FLAT_MIB, "the resident size grew from {halfway:.1} MiB halfway to {last:.1} MiB");
    println!("The resident size is flat: {halfway:.1} MiB halfway, {last:.1} MiB at the end.");
    Ok(())
}

fn audited_writes(world: &World) -> Result<u64> {
    world.fleets.iter().map(|fleet| fleet.audit.check()).sum()
}
