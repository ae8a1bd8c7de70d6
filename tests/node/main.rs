//! A user's way through the chart, the images and the examples, on a real kubelet. `make test-node` runs it.
//!
//! The stages share one node, so they run in order. Names as arguments pick some of them.

mod churn;
mod examples;
mod getting_started;
mod lifecycle;
mod namespace;
mod resizing;
mod sentinel;
mod size;
#[path = "../e2e/support/status.rs"]
#[allow(dead_code, reason = "the other tests use the rest")]
mod status;
mod traces;
mod world;

use std::time::Instant;

use anyhow::{Context, Result, ensure};

use self::world::World;

#[tokio::main]
async fn main() -> Result<()> {
    let wanted: Vec<String> = std::env::args().skip(1).collect();
    let began = Instant::now();
    let world = World::start().await?;
    println!("the node is Ready after {:.0?}", began.elapsed());

    let (mut passed, mut failed) = (0, Vec::new());
    macro_rules! stages {
        ($($stage:path),* $(,)?) => {$(
            let name = stringify!($stage);
            if wanted.is_empty() || name == "lifecycle::install" || wanted.iter().any(|word| name.contains(word)) {
                let began = Instant::now();
                let outcome = $stage(&world).await;
                println!("{name} ... {} in {:.0?}", if outcome.is_ok() { "ok" } else { "FAILED" }, began.elapsed());
                match outcome.and(world.expect_no_new_oom_kill().await) {
                    Ok(()) => passed += 1,
                    Err(error) => {
                        println!("{error:?}\n{}", world.describe().await);
                        failed.push(name);
                    }
                }
                world.clear().await.context("cannot clean up")?;
            }
        )*};
    }
    stages![
        lifecycle::upgrade_from_the_release_runs_the_new_operator_which_carries_on,
        getting_started::commands_run_as_written,
        lifecycle::install,
        size::finds_and_reaches_the_caches_of_a_namespace,
        examples::recommend,
        examples::redis_per_backend,
        examples::memcached_sidecars,
        examples::shared_redis,
        examples::stock_redis,
        examples::follow_container,
        traces::receiver_blames_the_slow_callee,
        lifecycle::standby_takes_over_from_a_lost_leader,
        resizing::least_headroom_holds_a_change_of_value_size,
        resizing::shrink_that_page_cache_blocks_is_taken_back,
        resizing::sidecars_and_pods_with_pod_level_resources_are_resized,
        resizing::requests_fall_with_the_memory_that_dead_keys_give_up,
        resizing::deleted_policy_leaves_its_caches_and_pods_as_they_were_found,
        sentinel::pair_survives_a_failover_a_rollout_and_a_restart_with_no_operator,
        churn::pods_survive_resizes_among_faults_and_an_uninstall,
    ];
    println!("{passed} passed, {} failed", failed.len());
    println!("in {:.0?}", began.elapsed());
    ensure!(failed.is_empty(), "these stages failed: {failed:?}");
    Ok(())
}
