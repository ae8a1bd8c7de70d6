//! Installing, upgrading, and losing the leader.

use anyhow::{Result, ensure};

use crate::namespace::{FLAT_OUT, Namespace, is, redis_set, split};
use crate::world::{ROOT, SYSTEM, World, until};

fn chart() -> String {
    format!("{ROOT}/helm/tailcache")
}

pub async fn upgrade_from_the_release_runs_the_new_operator_which_carries_on(world: &World) -> Result<()> {
    world.install(&format!("{}/source/helm/tailcache", world.release.display()), "traces.enabled=false").await?;
    let shop = Namespace::new(world, "upgrade").await?;
    shop.apply(&redis_set("a", 1, 128, 256)).await?;
    shop.apply(&redis_set("b", 1, 32, 256)).await?;
    shop.ready_pods(2).await?;
    shop.apply(&split(32, 128)).await?;
    shop.limit_where("b-0", is(128)).await?;

    world.helm("upgrade", &[&chart(), "--reset-then-reuse-values"]).await?;

    until("the new operator to lead", || async {
        let image = "jsonpath={.spec.containers[0].image}";
        let image = world.cluster().kubectl(&["-n", SYSTEM, "get", "pod", &world.leader().await?, "-o", image]).await?;
        ensure!(image == concat!("localhost/tailcache:", env!("CARGO_PKG_VERSION")), "the leader runs {image}");
        Ok(())
    })
    .await?;
    shop.apply(&split(48, 112)).await?;
    shop.limit_where("a-0", is(48)).await?;
    shop.container_settles("a-0", |mib| mib >= 192.0).await?;
    let says_why = |status: &crate::status::Status| {
        let message = status.backend("a")?["message"].to_string();
        ensure!(message.contains("configured limit of 128Mi"), "{message}");
        status.expect_mib("a", "initial", 128.0)
    };
    shop.status_where(says_why).await?;
    shop.limit_where("b-0", is(112)).await?;

    shop.kubectl(&["delete", "tailcache", "shop"]).await?;
    shop.limit_where("b-0", is(32)).await?;
    shop.limit_where("a-0", is(128)).await?;
    shop.apply(&split(48, 112)).await?;
    shop.limit_where("a-0", is(48)).await?;

    // With nobody to lower it, the cache fills the limit that it is configured with.
    world.uninstall().await?;
    shop.write_to_redis("a-0", FLAT_OUT).await?;
    shop.restart_redis("a-0").await?;
    shop.limit_where("a-0", is(128)).await?;
    shop.info_where("a-0", "evicted_keys", |keys| keys > 1000.0).await.map(drop)
}

pub async fn install(world: &World) -> Result<()> {
    world.cluster().kubectl(&["delete", "crd", "tailcachepolicies.tailcache.dev", "--ignore-not-found"]).await?;
    world.install(&chart(), "traces.enabled=true").await?;
    world.leader().await.map(drop)
}

pub async fn standby_takes_over_from_a_lost_leader(world: &World) -> Result<()> {
    let shop = Namespace::new(world, "takeover").await?;
    shop.apply(&redis_set("a", 1, 64, 256)).await?;
    shop.apply(&redis_set("b", 1, 64, 256)).await?;
    shop.apply(&split(96, 32)).await?;
    shop.limit_where("a-0", is(96)).await?;

    // Frozen, it neither hands the Lease back nor comes back to take it.
    let leader = world.leader().await?;
    let system = Namespace::existing(world, SYSTEM, world.cluster().client().await?);
    let cgroup = system.cgroup(&leader).await?;
    world.node.run(&format!("echo 1 >{cgroup}/cgroup.freeze")).await?;
    shop.apply(&split(32, 96)).await?;

    let moved = shop.limit_where("b-0", is(96)).await;
    let successor = world.leader().await;
    world.node.run(&format!("echo 1 >{cgroup}/cgroup.kill && echo 0 >{cgroup}/cgroup.freeze")).await?;
    moved?;
    ensure!(successor? != leader, "{leader} still holds the Lease");
    until("the old leader to be back", || system.kubectl(&["rollout", "status", "deployment/tailcache"]))
        .await
        .map(drop)
}
