//! Many small policies beside many pods that are none of their business.

use std::{net::Ipv4Addr, time::Duration};

use anyhow::{Result, ensure};
use k8s_openapi::{apimachinery::pkg::apis::meta::v1::Time, jiff::Timestamp};
use kube::api::{ApiResource, DynamicObject, GroupVersionKind, Patch};
use kube::{Api, ResourceExt};
use serde_json::{Value, json};
use tailcache_harness::{eventually, free_ip};
use tokio::time::{Instant, sleep};

use super::world::{FIRST_PORT, INTERVAL, Plan, World, policy};
use crate::output::table;

const POLICIES: [usize; 2] = [1, 200];
const BACKENDS: usize = 3;
const UNRELATED_PODS: usize = 3000;
const WATCH: Duration = Duration::from_secs(60);

pub async fn run(world: &World) -> Result<()> {
    let namespace = &world.cluster.namespace("policies").await?;
    let plan = |app: String, ip| Plan { name: app.clone(), app, ip, containers: 1 };
    let unrelated: Vec<_> = (0..UNRELATED_PODS).map(|pod| plan(format!("other-{pod}"), Ipv4Addr::LOCALHOST)).collect();
    world.add_pods(namespace, &unrelated).await?;

    let (mut rows, mut made) = (Vec::new(), 0);
    for count in POLICIES {
        let (mut plans, mut policies) = (Vec::new(), Vec::new());
        for index in std::mem::replace(&mut made, count)..count {
            let backends: Vec<_> = (0..BACKENDS).map(|backend| (format!("p{index}-{backend}"), FIRST_PORT)).collect();
            for (app, _) in &backends {
                plans.push(plan(app.clone(), free_ip()?));
            }
            policies.push(policy(&format!("p{index}"), "Policy", &backends));
        }
        world.add_stand_ins(namespace, &plans).await?;
        let list = json!({"apiVersion": "v1", "kind": "List", "items": policies});
        world.cluster.apply_in(namespace, &list.to_string()).await?;
        rows.push(measure(world, namespace, count).await?);
    }
    start_sampling(world, namespace).await?;
    let mut row = measure(world, namespace, made).await?;
    row[0] += ", with sampleKeys";
    rows.push(row);
    let has_curves = |status: &Value| status["backends"][BACKENDS - 1]["missCurve"].is_object();
    ensure!(world.statuses(namespace).await?.iter().all(has_curves), "the operator did not keep the curves");

    let header = ["policies", "peak MiB", "CPU, % of a core", "status writes a policy in 30 s", "busiest tenth, %"];
    println!("Policies of {BACKENDS} caches, beside {UNRELATED_PODS} other pods\n{}\n", table::markdown(header, rows));
    Ok(())
}

/// It would take over an hour to watch every cache, so each backend is given a curve as an earlier leader leaves one.
async fn start_sampling(world: &World, namespace: &str) -> Result<()> {
    let points: Vec<_> = (0..9).map(|index| format!("{}Mi 0.2000 0.1000 0.3000", 8 + 15 * index)).collect();
    let curve = json!({"time": Time(Timestamp::now()), "needed": "64Mi", "measuredUpTo": "64Mi", "points": points});
    let resource = ApiResource::from_gvk_with_plural(
        &GroupVersionKind::gvk("tailcache.dev", "v1alpha1", "TailCachePolicy"),
        "tailcachepolicies",
    );
    let api = Api::<DynamicObject>::namespaced_with(world.cluster.client().await?, namespace, &resource);
    for mut policy in api.list(&Default::default()).await? {
        let (name, mut backends) = (policy.name_any(), policy.data["status"]["backends"].take());
        backends.as_array_mut().into_iter().flatten().for_each(|backend| backend["missCurve"] = curve.clone());
        api.patch_status(&name, &Default::default(), &Patch::Merge(json!({"status": {"backends": backends}}))).await?;
        api.patch(&name, &Default::default(), &Patch::Merge(json!({"spec": {"sampleKeys": true}}))).await?;
    }
    Ok(())
}

async fn measure(world: &World, namespace: &str, count: usize) -> Result<Vec<String>> {
    let operator = world.operator(&world.binary, namespace, &[]).await?;
    eventually("every policy to run", 2 * WATCH, || async {
        sleep(INTERVAL).await;
        let running = operator.metrics().await?.sum("tailcache_policy_condition", &[r#"reason="Rebalancing""#]);
        ensure!(running == count as f64, "{running} of {count} are rebalancing");
        Ok(())
    })
    .await?;

    let (writes, cpu) = (world.status_writes().await?, operator.process.cpu_seconds()?);
    world.stand_ins.take_writes();
    let began = Instant::now();
    // As often as the chart has it scraped.
    for _ in 0..4 {
        sleep(WATCH / 4).await;
        operator.metrics().await?;
    }
    let cpu = (operator.process.cpu_seconds()? - cpu) / began.elapsed().as_secs_f64();
    let resizes = world.stand_ins.take_writes();
    let writes = (world.status_writes().await? - writes) * 30.0 / began.elapsed().as_secs_f64();
    ensure!(resizes.len() >= count * BACKENDS, "only {} limits changed", resizes.len());

    let mut tenths = [0_u32; 10];
    for at in &resizes {
        tenths[(at.duration_since(began.into_std()).div_duration_f64(INTERVAL).fract() * 10.0) as usize] += 1;
    }
    let busiest = f64::from(tenths.into_iter().fold(0, u32::max)) / resizes.len() as f64;
    let peak = operator.process.peak_resident_mib()?;
    operator.stop().await?;
    Ok(vec![
        count.to_string(),
        format!("{peak:.1}"),
        format!("{:.1}", 100.0 * cpu),
        format!("{:.2}", writes / count as f64),
        format!("{:.0}", 100.0 * busiest),
    ])
}
