//! A primary, its replica and Sentinel under `resizePods`.

use anyhow::{Result, ensure};
use serde_json::{Value, json};

use crate::lifecycle;
use crate::namespace::{FLAT_OUT, Namespace, STEADY, is, redis_set, split, text};
use crate::world::{World, until};

const PAIR: [&str; 2] = ["a-0", "a-1"];

pub async fn pair_survives_a_failover_a_rollout_and_a_restart_with_no_operator(world: &World) -> Result<()> {
    let shop = Namespace::new(world, "sentinel").await?;
    let settings = "maxmemory 32mb\nmaxmemory-policy allkeys-lru\nsave ''\nrepl-diskless-sync-delay 0";
    shop.apply(&configured_by_file("a", 2, settings, &[])).await?;
    shop.apply(&configured_by_file("sentinel", 1, "port 6379", &["--sentinel"])).await?;
    shop.apply(&redis_set("b", 1, 32, 128)).await?;
    shop.ready_pods(4).await?;
    follow(&shop, "a-1", "a-0").await?;
    shop.beside("sentinel-0", &format!("redis-cli SENTINEL MONITOR a {} 6379 1", ip(&shop, "a-0").await?)).await?;
    shop.apply(&split(256, 32)).await?;
    settle(&shop, 128).await?;
    shop.write_to_redis("a-0", STEADY).await?;
    shop.info_where("a-0", "evicted_keys", |keys| keys > 0.0).await?;
    world.node.run("rm /run/writer-*").await?;

    // Each pod is replaced once the other has taken over, which makes that one save its limit of 128Mi.
    for (old, primary) in [("a-0", "a-1"), ("a-1", "a-0")] {
        replies(&shop, "sentinel-0", "SENTINEL FAILOVER a", "OK").await?;
        replies(&shop, primary, "ROLE", "master").await?;
        shop.kubectl(&["delete", "pod", old]).await?;
        shop.ready_pods(4).await?;
        follow(&shop, old, primary).await?;
        settle(&shop, 128).await?;
    }
    shop.apply(&split(64, 224)).await?;
    settle(&shop, 32).await?;
    shop.status_where(|status| status.expect_mib("a", "configuredLimit", 128.0)).await?;

    world.uninstall().await?;
    shop.restart_redis("a-0").await?;
    shop.limit_where("a-0", is(128)).await?;
    replies(&shop, "a-1", "INFO replication", "master_link_status:up").await?;
    shop.write_to_redis("a-0", FLAT_OUT).await?;
    shop.info_where("a-0", "evicted_keys", |keys| keys > 1000.0).await?;
    world.node.run("rm /run/writer-*").await?;
    lifecycle::install(world).await
}

/// A set whose servers have their settings in a file that they can write, and that outlasts a restart.
fn configured_by_file(name: &str, replicas: u32, settings: &str, arguments: &[&str]) -> Value {
    let mut set = redis_set(name, replicas, 0, 256);
    let pod = &mut set["spec"]["template"]["spec"];
    let redis = &mut pod["containers"][0];
    redis["command"] = json!(["redis-server", "/data/redis.conf"]);
    redis["args"] = json!(arguments);
    pod["initContainers"] = json!([{
        "name": "configure",
        "image": "localhost/idle:test",
        "command": ["busybox", "sh", "-c", format!("echo \"protected-mode no\n{settings}\" >/data/redis.conf")],
        "volumeMounts": redis["volumeMounts"],
        "securityContext": redis["securityContext"],
    }]);
    set
}

async fn ip(shop: &Namespace<'_>, pod: &str) -> Result<String> {
    Ok(text(&shop.pod(pod).await?["status"]["podIP"]))
}

async fn follow(shop: &Namespace<'_>, replica: &str, primary: &str) -> Result<()> {
    replies(shop, replica, &format!("REPLICAOF {} 6379", ip(shop, primary).await?), "OK").await?;
    replies(shop, replica, "INFO replication", "master_link_status:up").await
}

/// Sends a command until its reply has these words.
async fn replies(shop: &Namespace<'_>, pod: &str, command: &str, words: &str) -> Result<()> {
    until(&format!("{pod} to answer {command} with {words}"), || async {
        let reply = shop.beside(pod, &format!("redis-cli {command}")).await?;
        ensure!(reply.contains(words), "{reply}");
        Ok(())
    })
    .await
}

async fn settle(shop: &Namespace<'_>, mib: u32) -> Result<()> {
    for pod in PAIR {
        shop.limit_where(pod, is(mib)).await?;
        shop.container_settles(pod, |_| true).await?;
    }
    Ok(())
}
