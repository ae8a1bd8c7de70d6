//! The commands of docs/getting-started.md as they are written, but for the block that names the reader's own cluster.

use std::{env, fs, path::Path, process::Command};

use anyhow::{Context, Result, ensure};
use serde_json::json;
use tailcache_harness::{Node, Output, Process};

use crate::namespace::{FLAT_OUT, Namespace, STEADY, is, redis_set};
use crate::world::{ROOT, World, until};

const CACHE_MIB: u32 = 96;

pub async fn commands_run_as_written(world: &World) -> Result<()> {
    let shop = prepare(world).await?;
    let page = fs::read_to_string(format!("{ROOT}/docs/getting-started.md"))?;
    let mut blocks = page.split("```sh\n").skip(1).filter_map(|rest| rest.split("```").next());
    ensure!(blocks.next().is_some_and(|first| first.starts_with("IMAGE=")), "the first block has changed");

    let home = tempfile::tempdir()?;
    let (mut _second_terminal, mut has_moved) = (None, false);
    for block in blocks {
        if block.contains("port-forward") {
            let forward = Process::spawn(&mut shell(world, home.path(), &format!("exec {block}"))?)?;
            until("the port", || async { forward.stdout().find("Forwarding").context(forward.log()) }).await?;
            _second_terminal = Some(forward);
            continue;
        }
        let printed = Output::of(shell(world, home.path(), block)?, "").await?.success()?;
        println!("$ {}\n{printed}", block.trim_end().replace('\n', "\n$ "));
        has_moved |= shop.info("catalog-0", "maxmemory").await? > f64::from((CACHE_MIB + 1) << 20);
    }

    ensure!(has_moved, "catalog never grew");
    shop.limit_where("catalog-0", is(CACHE_MIB)).await?;
    shop.limit_where("reviews-0", is(CACHE_MIB)).await?;
    world.operator_is_gone().await
}

/// What the page takes for granted: full caches in `shop`, and a Prometheus in `monitoring`.
async fn prepare(world: &World) -> Result<Namespace<'_>> {
    world.cluster().kubectl(&["delete", "crd", "tailcachepolicies.tailcache.dev", "--ignore-not-found"]).await?;
    world.traffic.blame(&[("catalog", 0.9), ("reviews", 0.1)]);

    // Prometheus runs outside the node, so a pod passes connections on to it.
    let monitoring = Namespace::new(world, "monitoring").await?;
    let mut relay = redis_set("prometheus", 1, 0, 64);
    let container = &mut relay["spec"]["template"]["spec"]["containers"][0];
    let command = format!("busybox nc -ll -p 9090 -e /bin/busybox nc {}", Node::FORWARDED.replace(':', " "));
    container["command"] = json!(command.split(' ').collect::<Vec<_>>());
    (container["image"], container["args"]) = (json!("localhost/idle:test"), json!([]));
    let spec = json!({"clusterIP": "None", "selector": {"app": "prometheus"}, "ports": [{"port": 9090}]});
    let service =
        json!({"apiVersion": "v1", "kind": "Service", "metadata": {"name": "prometheus-operated"}, "spec": spec});
    monitoring.apply(&relay).await?;
    monitoring.apply(&service).await?;

    let shop = Namespace::new(world, "shop").await?;
    for name in ["catalog", "reviews"] {
        shop.apply(&redis_set(name, 1, CACHE_MIB, 256)).await?;
    }
    let pods = shop.ready_pods(2).await?;
    for pod in &pods {
        shop.write_to_redis(pod, FLAT_OUT).await?;
    }
    for pod in &pods {
        shop.info_where(pod, "evicted_keys", |keys| keys > 0.0).await?;
        shop.write_to_redis(pod, STEADY).await?;
    }
    monitoring.ready_pods(1).await?;
    Ok(shop)
}

/// Runs a block with the reader's variables set. What it installs or writes goes to `home`.
fn shell(world: &World, home: &Path, block: &str) -> Result<Command> {
    let mut shell = world.cluster().command("bash");
    shell.args(["-ec", block]).current_dir(if block.contains("helm install") { Path::new(ROOT) } else { home });
    shell.env("IMAGE", "localhost/tailcache").env("PROMETHEUS", format!("http://{}", Node::FORWARDED));
    let path = format!("{}/bin:{}:{}", home.display(), world.cluster().tools().display(), env::var("PATH")?);
    shell.env("CARGO_INSTALL_ROOT", home).env("PATH", path);
    // Cargo sets these for a test, and a build that sees them starts over.
    for (name, _) in env::vars().filter(|(name, _)| name.starts_with("CARGO_PKG") || name.starts_with("CARGO_MANIFEST"))
    {
        shell.env_remove(name);
    }
    Ok(shell)
}
