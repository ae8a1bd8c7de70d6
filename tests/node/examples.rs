//! Each file in examples/ that runs caches, with smaller sizes and this node's images.

use std::fs;

use anyhow::{Context, Result, ensure};
use serde_json::json;
use tailcache_harness::MIB;

use crate::namespace::{FLAT_OUT, Load, Namespace, STEADY, is, redis_set};
use crate::status::Status;
use crate::world::{ROOT, World, until};

/// Applies an example with every size divided, and waits for its pods. Prometheus blames `catalog`.
async fn apply<'a>(
    world: &'a World,
    name: &'static str,
    divisor: u64,
    pods: usize,
) -> Result<(Namespace<'a>, Vec<String>)> {
    let example = fs::read_to_string(format!("{ROOT}/examples/{name}.yaml"))?
        .replace("docker.io/library/redis:7.4", "localhost/redis:test")
        .replace("docker.io/library/memcached:1.6", "localhost/memcached:test")
        .replace("registry.example.com/storefront:1.0", "localhost/idle:test");
    let smaller = |word: &str| {
        let size = word.trim_end_matches(|c: char| !c.is_alphanumeric());
        let in_mib = |unit: &str, mib: u64| Some(size.strip_suffix(unit)?.parse::<u64>().ok()? * mib / divisor);
        let megabytes = size.strip_prefix("--memory-limit=").and_then(|number| number.parse::<u64>().ok());
        let smaller = (in_mib("Gi", 1024).or(in_mib("Mi", 1)).map(|mib| format!("{mib}Mi")))
            .or(in_mib("mb", 1).map(|mib| format!("{mib}mb")))
            .or(megabytes.map(|mib| format!("--memory-limit={}", mib / divisor)));
        smaller.map_or_else(|| word.to_owned(), |smaller| word.replacen(size, &smaller, 1))
    };
    let namespace = Namespace::new(world, name).await?;
    world.traffic.blame(&[("catalog", 0.9), ("reviews", 0.1)]);
    namespace.apply(&example.split_inclusive([' ', '\n']).map(smaller).collect::<String>()).await?;
    let pods = namespace.ready_pods(pods).await?;
    Ok((namespace, pods))
}

fn is_healthy(status: &Status, reason: &str) -> Result<()> {
    status.expect("Ready", true, reason)?;
    status.expect("Degraded", false, "AsExpected")?;
    status.expect_blame("catalog", 90.0)
}

pub async fn recommend(world: &World) -> Result<()> {
    let (shop, pods) = apply(world, "recommend", 4, 2).await?;
    shop.write_to_redis("catalog-cache-0", FLAT_OUT).await?;

    let recommends = |status: &Status| {
        ensure!(status.mib("catalog", "projected")? > 80.0, "{}", status.0);
        is_healthy(status, "Recommending")
    };
    shop.status_where(recommends).await?;

    for pod in &pods {
        shop.limit_where(pod, is(64)).await?;
    }
    let shown = shop.plugin().await?;
    ensure!(shown.contains("Recommending") && shown.contains("1/1"), "{shown}");
    Ok(())
}

pub async fn redis_per_backend(world: &World) -> Result<()> {
    let (shop, pods) = apply(world, "redis-per-backend", 8, 4).await?;
    shop.status_where(|status| is_healthy(status, "Rebalancing")).await?;
    let catalog = ["catalog-cache-0", "catalog-cache-1"];
    for pod in catalog {
        shop.write_to_redis(pod, FLAT_OUT).await?;
    }

    // Each starts with 64Mi. The first pod may have more for a while, until the second is there to take its part.
    for pod in catalog.into_iter().rev() {
        shop.info_where(pod, "maxmemory", |limit| limit > (65 * MIB) as f64).await?;
    }
    shop.info_where("reviews-cache-0", "maxmemory", |limit| limit < (63 * MIB) as f64).await?;

    shop.kubectl(&["patch", "tailcache/storefront", "--type=merge", "-p", r#"{"spec": {"suspend": true}}"#]).await?;
    shop.status_where(|status| is_healthy(status, "Suspended")).await?;
    let mut limits = Vec::new();
    for pod in &pods {
        limits.push(shop.info(pod, "maxmemory").await? / f64::from(1 << 20));
    }
    ensure!((255.0..=256.0).contains(&limits.iter().sum::<f64>()), "{pods:?} have {limits:?} MiB");
    Ok(())
}

pub async fn memcached_sidecars(world: &World) -> Result<()> {
    let (shop, pods) = apply(world, "memcached-sidecars", 4, 2).await?;
    let limit = async |port: u16| {
        let ask = format!("sh -c 'printf \"stats\\r\\nquit\\r\\n\" | nc 127.0.0.1 {port}'");
        let stats = shop.beside(&pods[0], &ask).await?;
        let limit = stats.lines().find_map(|line| line.strip_prefix("STAT limit_maxbytes ")).context("no limit")?;
        anyhow::Ok(limit.trim().parse::<u64>()? >> 20)
    };
    shop.write_to(&pods[0], "memcached 11211", FLAT_OUT).await?;

    until("memory to move", || async {
        let limits = [limit(11211).await?, limit(11212).await?, limit(11213).await?];
        ensure!(limits[0] > 65 && limits[2] < 64 && limits.iter().sum::<u64>() <= 192, "the limits are {limits:?} MiB");
        Ok(())
    })
    .await?;
    shop.status_where(|status| is_healthy(status, "Rebalancing")).await.map(drop)
}

pub async fn shared_redis(world: &World) -> Result<()> {
    let (shop, pods) = apply(world, "shared-redis", 8, 1).await?;
    shop.write_to_redis(&pods[0], FLAT_OUT).await?;

    shop.info_where(&pods[0], "hyperbolic_evictions", |keys| keys > 100.0).await?;
    shop.status_where(|status| is_healthy(status, "Rebalancing")).await?;
    until("the blamed backend's keys to cost most", || async {
        let classes = shop.beside(&pods[0], "redis-cli HYPERBOLIC.CLASSES").await?;
        let words: Vec<&str> = classes.lines().collect();
        // In order of prefix: catalog, recs, reviews.
        let costs: Vec<f64> =
            words.windows(2).filter(|pair| pair[0] == "cost").flat_map(|pair| pair[1].parse()).collect();
        ensure!(costs.len() == 3 && costs[0] > 1.0 && costs[1] < 1.0, "{costs:?}");
        Ok(())
    })
    .await
}

pub async fn stock_redis(world: &World) -> Result<()> {
    let (shop, pods) = apply(world, "stock-redis", 16, 1).await?;
    let pod = &pods[0];
    let store = r#"for n = 1, 100 do redis.call("SET", ARGV[1] .. n, n, "EX", 3600) end"#;
    for prefix in ["session:", "unprotected:"] {
        shop.beside(pod, &format!("redis-cli EVAL '{store}' 0 {prefix}")).await?;
    }
    shop.status_where(|status| is_healthy(status, "Rebalancing")).await?;

    // The cache holds some 2,400 of these, so it turns over in about half a minute.
    shop.write_to_redis(pod, Load(20_000, 100, 1)).await?;
    shop.info_where(pod, "evicted_keys", |keys| keys > 2500.0).await?;

    let count = async |prefix: &str| anyhow::Ok(shop.beside(pod, "redis-cli KEYS '*'").await?.matches(prefix).count());
    let (logins, others) = (count("session:").await?, count("unprotected:").await?);
    ensure!(logins == 100 && others < 20, "it has {logins} logins, and {others} keys that are as old");
    let shown = shop.plugin().await?;
    ensure!(shown.contains("Other keys have"), "{shown}");
    Ok(())
}

/// The test resizes the container as a VerticalPodAutoscaler would.
pub async fn follow_container(world: &World) -> Result<()> {
    let (shop, pod) = (Namespace::new(world, "follow-container").await?, "catalog-cache-0");
    shop.apply(&redis_set("catalog-cache", 1, 32, 256)).await?;
    shop.ready_pods(1).await?;
    shop.apply(&fs::read_to_string(format!("{ROOT}/examples/follow-container.yaml"))?).await?;
    shop.limit_where(pod, is(192)).await?;
    shop.write_to_redis(pod, STEADY).await?;

    for (container, cache) in [(384, 288), (192, 144)] {
        let memory = json!({"memory": format!("{container}Mi")});
        let patch =
            json!({"spec": {"containers": [{"name": "redis", "resources": {"limits": memory, "requests": memory}}]}});
        shop.kubectl(&["patch", "pod", pod, "--subresource=resize", "-p", &patch.to_string()]).await?;
        shop.limit_where(pod, is(cache)).await?;
        shop.container_settles(pod, is(container)).await?;
    }
    let is_healthy = |status: &Status| {
        status.expect("Ready", true, "Rebalancing").and(status.expect("Degraded", false, "AsExpected")).map(drop)
    };
    shop.status_where(is_healthy).await.map(drop)
}
