//! What only a real kubelet and real cgroups show of `resizePods`.

use anyhow::{Context, Result, ensure};
use serde_json::json;
use tailcache_harness::MIB;

use crate::namespace::{Load, Namespace, is, redis_set, split};
use crate::status::{Status, mib};
use crate::world::World;

/// Prints how far each pod's memory rose over its cache's limit, which is the measurement behind the least headroom.
pub async fn least_headroom_holds_a_change_of_value_size(world: &World) -> Result<()> {
    let shop = Namespace::new(world, "headroom").await?;
    shop.apply(&redis_set("a", 1, 32, 512)).await?;
    shop.apply(&redis_set("b", 1, 128, 512)).await?;
    shop.ready_pods(2).await?;
    // The small cache has the least headroom, and the large one what the manual advises for such a workload.
    let mut policy = split(32, 128);
    policy["spec"]["budget"]["headroomPercent"] = 50.into();
    shop.apply(&policy).await?;

    for (pod, limit) in [("a-0", 32), ("b-0", 128)] {
        let container = shop.container_settles(pod, |mib| mib < 512.0).await?;
        for (size, count) in [(20_000, 1000), (200_000, 100), (20_000, 1000), (200_000, 100)] {
            let before = shop.info(pod, "total_net_input_bytes").await?;
            shop.write_to_redis(pod, Load(size, count, 0)).await?;
            shop.info_where(pod, "total_net_input_bytes", |bytes| bytes > before + (2 * limit * MIB) as f64).await?;
        }
        world.node.run("rm /run/writer-*").await?;
        let peak: u64 = world.node.run(&format!("cat {}/memory.peak", shop.cgroup(pod).await?)).await?.parse()?;
        println!(
            "  a cache of {limit}Mi in a container of {container}Mi peaked {}Mi over its limit",
            peak / MIB - limit
        );
    }
    Ok(())
}

pub async fn shrink_that_page_cache_blocks_is_taken_back(world: &World) -> Result<()> {
    let shop = Namespace::new(world, "page-cache").await?;
    // Redis 8 drops the page cache of a snapshot by itself, and that of an append-only file each time that it syncs it.
    let mut logging = redis_set("a", 1, 32, 384);
    let arguments = logging["spec"]["template"]["spec"]["containers"][0]["args"].as_array_mut();
    let never_rewritten = ["--appendonly", "yes", "--auto-aof-rewrite-percentage", "0", "--appendfsync", "no"];
    arguments.context("it has no arguments")?.extend(never_rewritten.map(Into::into));
    shop.apply(&logging).await?;
    shop.apply(&redis_set("b", 1, 32, 128)).await?;
    shop.ready_pods(2).await?;
    shop.write_to_redis("a-0", Load(20_000, 500, 0)).await?;
    shop.info_where("a-0", "aof_current_size", |bytes| bytes > (140 * MIB) as f64).await?;
    world.node.run("rm /run/writer-*").await?;
    shop.kubelet_sees_in_use("a-0", 160 * MIB).await?;

    shop.apply(&split(32, 32)).await?;

    let names_page_cache = |status: &Status| {
        let message = status.backend("a")?["message"].to_string();
        ensure!(message.contains("page cache"), "{message}");
        status.expect("Degraded", false, "AsExpected").map(drop)
    };
    shop.status_where(names_page_cache).await?;
    shop.container_settles("a-0", |mib| mib > 160.0).await?;

    shop.beside("a-0", "redis-cli BGREWRITEAOF").await?;
    shop.container_settles("a-0", |mib| mib <= 160.0).await.map(drop)
}

pub async fn sidecars_and_pods_with_pod_level_resources_are_resized(world: &World) -> Result<()> {
    let shop = Namespace::new(world, "shapes").await?;
    let mut sidecar = redis_set("a", 1, 32, 128);
    let pod = &mut sidecar["spec"]["template"]["spec"];
    let mut redis = pod["containers"][0].take();
    redis["restartPolicy"] = "Always".into();
    pod["containers"] =
        json!([{"name": "app", "image": "localhost/idle:test", "securityContext": redis["securityContext"]}]);
    pod["initContainers"] = json!([redis]);
    let mut pod_level = redis_set("b", 1, 32, 128);
    pod_level["spec"]["template"]["spec"]["resources"] =
        json!({"requests": {"memory": "128Mi"}, "limits": {"memory": "512Mi"}});
    shop.apply(&sidecar).await?;
    shop.apply(&pod_level).await?;
    shop.ready_pods(2).await?;

    shop.apply(&split(160, 160)).await?;

    for pod in ["a-0", "b-0"] {
        shop.limit_where(pod, is(160)).await?;
        let granted = shop.container_settles(pod, |mib| mib >= 224.0).await?;
        let limits = world.node.run(&format!("cat {}/*/memory.max", shop.cgroup(pod).await?)).await?;
        ensure!(limits.lines().any(|limit| limit == (granted as u64 * MIB).to_string()), "{pod} has {limits}");
    }
    shop.status_where(|status| status.expect("Degraded", false, "AsExpected").map(drop)).await.map(drop)
}

pub async fn deleted_policy_leaves_its_caches_and_pods_as_they_were_found(world: &World) -> Result<()> {
    let shop = Namespace::new(world, "deleted").await?;
    shop.apply(&redis_set("a", 1, 64, 128)).await?;
    shop.apply(&redis_set("b", 1, 128, 512)).await?;
    shop.ready_pods(2).await?;
    shop.apply(&split(160, 32)).await?;
    shop.limit_where("a-0", is(160)).await?;
    shop.container_settles("b-0", |mib| mib < 512.0).await?;
    shop.write_to_redis("a-0", Load(20_000, 1000, 0)).await?;
    shop.info_where("a-0", "evicted_keys", |keys| keys > 0.0).await?;
    world.node.run("rm /run/writer-*").await?;

    shop.kubectl(&["delete", "tailcache", "shop"]).await?;

    for (pod, limit, container) in [("a-0", 64, 128), ("b-0", 128, 512)] {
        shop.limit_where(pod, is(limit)).await?;
        shop.container_settles(pod, is(container)).await?;
    }
    Ok(())
}

/// `a` is full of keys that nobody has read for two days, but for fifty.
pub async fn requests_fall_with_the_memory_that_dead_keys_give_up(world: &World) -> Result<()> {
    let shop = Namespace::new(world, "least").await?;
    let mut set = redis_set("a", 1, 32, 320);
    set["spec"]["template"]["spec"]["containers"][0]["resources"]["requests"] = json!({"memory": "320Mi"});
    shop.apply(&set).await?;
    shop.ready_pods(1).await?;
    shop.beside("a-0", "redis-cli CONFIG SET maxmemory 160mb").await?;
    let fill = "redis.call([[SET]], 1, string.rep([[x]], 20000)) local value = redis.call([[DUMP]], 1) \
                for i = 2, 7500 do redis.call([[RESTORE]], i, 0, value, [[IDLETIME]], 200000) end";
    shop.beside("a-0", &format!("redis-cli EVAL '{fill}' 0")).await?;
    world.traffic.blame(&[("a", 1.0)]);

    let mut policy = split(160, 0);
    let spec = &mut policy["spec"];
    spec["backends"] = json!([spec["backends"][0]]);
    spec["strategy"] = "Adaptive".into();
    spec["sampleKeys"] = true.into();
    spec["budget"]["min"] = "48Mi".into();
    spec["objectives"] = json!([{"metric": "http_request_duration_seconds", "target": "1s", "window": "20s"}]);
    // With fewer keys in use, the sample may have none of them, and then nothing is given up.
    let read = "redis-cli -r 40 -i 1 EVAL 'for i = 1, 2000 do redis.call([[STRLEN]], i % 500 + 1) end' 0";
    let gives_up = async {
        shop.apply(&policy).await?;
        shop.limit_where("a-0", is(48)).await
    };
    tokio::try_join!(gives_up, shop.beside("a-0", read))?;

    let container = shop.container_settles("a-0", |mib| mib <= 208.0).await?;
    let request = mib(&shop.pod("a-0").await?["status"]["containerStatuses"][0]["resources"]["requests"]["memory"])?;
    println!("  the cache went from 160Mi to 48Mi, and its request from 320Mi to {request}Mi");
    ensure!(request == container && shop.info("a-0", "keyspace_misses").await? < 100.0, "it requests {request}Mi");
    Ok(())
}
