//! One policy over many pods, each with ten caches and a budget of its own.

use std::{net::Ipv4Addr, path::Path, time::Duration};

use anyhow::{Result, ensure};
use futures::future::try_join_all;
use tailcache_harness::{Container, Pod, PodTemplate, eventually};
use tokio::time::{Instant, sleep};

use super::world::{CACHE_MIB, FIRST_PORT, INTERVAL, Operator, Plan, World, policy};
use crate::output::table;

const PODS: [usize; 3] = [100, 300, 1000];
const CACHES: u16 = 10;
const APP: &str = "storefront";
/// As many as this process can hold the other end of, beside its listeners, with 20,000 open files.
const MANY_KEPT: usize = 9000;
const STEPS: u32 = 4;

pub async fn run(world: &World, real_pods: usize, against: Option<&Path>) -> Result<()> {
    let namespace = &world.cluster.namespace("pods").await?;
    let backends: Vec<_> = (0..CACHES).map(|index| (APP.to_owned(), FIRST_PORT + index)).collect();
    world.cluster.apply_in(namespace, &policy(APP, "Pod", &backends).to_string()).await?;
    let mut real = Vec::new();
    for index in 0..real_pods {
        let redis = |index| Container::redis(&format!("c{index}"), CACHE_MIB).port(FIRST_PORT + index);
        let pod = PodTemplate::new(&format!("real-{index}")).label("app", APP);
        real.push(world.cluster.run_pod(namespace, (0..CACHES).map(redis).fold(pod, PodTemplate::container)).await?);
    }

    let (mut rows, mut made) = (Vec::new(), real_pods);
    for pods in PODS {
        // Claiming each address, as the harness would, takes a file descriptor more than there are.
        let ip = |index: usize| Ipv4Addr::new(127, 255, (index / 250) as u8, (1 + index % 250) as u8);
        let plan = |index| Plan { name: format!("light-{index}"), app: APP.into(), ip: ip(index), containers: CACHES };
        let plans: Vec<_> = (std::mem::replace(&mut made, pods)..pods).map(plan).collect();
        world.add_stand_ins(namespace, &plans).await?;
        rows.push(measure(world, &world.binary, namespace, &real, pods, None).await?);
    }
    // In turns, and only now: the API server is still busy with new pods for a while.
    for (other, binary) in against.into_iter().flat_map(|other| [(true, other), (false, &world.binary)].repeat(2)) {
        let mut row = measure(world, binary, namespace, &real, made, None).await?;
        row[0].extend(other.then(|| format!(", by {}", binary.display())));
        rows.push(row);
    }
    rows.push(measure(world, &world.binary, namespace, &real, made, Some(MANY_KEPT)).await?);

    let header = [
        "pods",
        "kept connections",
        "step, s",
        "CPU a step, s",
        "stand-ins resized a step",
        "queries a step",
        "peak MiB",
        "peak files",
        "status, bytes",
    ];
    println!("One policy, {CACHES} caches a pod; {real_pods} pods run real Redis\n{}\n", table::markdown(header, rows));
    Ok(())
}

async fn measure(
    world: &World,
    binary: &Path,
    namespace: &str,
    real: &[Pod],
    pods: usize,
    kept: Option<usize>,
) -> Result<Vec<String>> {
    // Only a full cache earns memory.
    try_join_all(real.iter().map(|pod| pod.redis("c0").fill(16_000))).await?;
    let flag = kept.map(|kept| format!("--kept-connections={kept}"));
    let operator = world.operator(binary, namespace, flag.as_deref().as_slice()).await?;
    // The first steps also list the pods, and try a write on every cache.
    let before = after_steps(world, &operator, 2.0).await?;
    world.stand_ins.take_writes();

    // Scraping this many series takes the operator a while, so it is left alone meanwhile.
    let (end, mut files) = (Instant::now() + INTERVAL * STEPS - INTERVAL / 2, 0);
    while Instant::now() < end {
        files = operator.process.open_files()?.max(files);
        sleep(Duration::from_millis(20)).await;
    }
    let after = after_steps(world, &operator, before.steps + f64::from(STEPS)).await?;
    let resizes = world.stand_ins.take_writes().len() as f64;
    ensure!(after.errors == before.errors, "{} reads of a cache failed", after.errors - before.errors);

    let steps = after.steps - before.steps;
    let status = world.statuses(namespace).await?.remove(0);
    let row = vec![
        pods.to_string(),
        kept.map_or("default".to_owned(), |kept| kept.to_string()),
        format!("{:.2}", (after.seconds - before.seconds) / steps),
        format!("{:.2}", (after.cpu_seconds - before.cpu_seconds) / steps),
        format!("{:.0}", resizes / steps),
        format!("{:.1}", (after.queries - before.queries) / steps),
        format!("{:.0}", operator.process.peak_resident_mib()?),
        files.to_string(),
        status.to_string().len().to_string(),
    ];
    operator.stop().await?;
    eprintln!("{pods} pods: {} s a step", row[2]);
    Ok(row)
}

/// Sums since the operator started.
struct Totals {
    steps: f64,
    seconds: f64,
    cpu_seconds: f64,
    errors: f64,
    queries: f64,
}

async fn after_steps(world: &World, operator: &Operator, steps: f64) -> Result<Totals> {
    eventually("the operator's steps", Duration::from_secs(120), || async {
        sleep(Duration::from_secs(1)).await;
        let metrics = operator.metrics().await?;
        let totals = Totals {
            steps: metrics.sum("tailcache_step_duration_seconds_count", &[]),
            seconds: metrics.sum("tailcache_step_duration_seconds_sum", &[]),
            cpu_seconds: operator.process.cpu_seconds()?,
            errors: metrics.sum("tailcache_errors_total", &[r#"source="cache""#]),
            queries: world.queries().await?,
        };
        ensure!(totals.steps >= steps, "it has taken {} of {steps}", totals.steps);
        Ok(totals)
    })
    .await
}
