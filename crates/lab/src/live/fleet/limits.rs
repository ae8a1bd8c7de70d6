//! One policy at every stated limit at once, beside a small one that must not notice.

use std::{fmt::Write, net::Ipv4Addr, time::Duration};

use anyhow::{Context, Result, ensure};
use axum::Router;
use serde_json::{Value, json};
use tailcache_harness::{Traffic, free_ip};
use tokio::{
    net::TcpListener,
    time::{Instant, sleep},
};

use super::world::{FIRST_PORT, INTERVAL, Operator, Plan, World, policy};
use crate::output::table;

const BACKENDS: u16 = 256;
const ALIASES: usize = 64;
const OBJECTIVES: usize = 16;
const SERIES: usize = 20_000;
/// With a cache for each backend, which makes nearly the 10,000 of the limit.
const PODS: u8 = 39;
const WATCH: Duration = Duration::from_secs(60);

pub async fn run(world: &World) -> Result<()> {
    let namespace = &world.cluster.namespace("limits").await?;
    let pod = |index| Plan {
        name: format!("large-{index}"),
        app: "large".into(),
        ip: Ipv4Addr::new(127, 255, 0, 1 + index),
        containers: BACKENDS,
    };
    let small = Plan { name: "small".into(), app: "small".into(), ip: free_ip()?, containers: 2 };
    world.add_stand_ins(namespace, &(0..PODS).map(pod).chain([small]).collect::<Vec<_>>()).await?;

    let backends = |app: &str, count| (0..count).map(|index| (app.to_owned(), FIRST_PORT + index)).collect::<Vec<_>>();
    let store = serve_the_largest_answer().await?;
    let large = at_the_limits(policy("large", "Pod", &backends("large", BACKENDS)), &store);
    world.cluster.apply_in(namespace, &large.to_string()).await?;
    world.cluster.apply_in(namespace, &policy("small", "Policy", &backends("small", 2)).to_string()).await?;

    let operator = world.operator(&world.binary, namespace, &["--prometheus-url", &store]).await?;
    // The first steps also list the pods, and try a write on every cache.
    sleep(INTERVAL * 5).await;
    let before = Totals::of(&operator).await?;
    let (slowest_probe, oldest_lease) = watch(world, &operator).await?;
    let after = Totals::of(&operator).await?;
    for status in world.statuses(namespace).await? {
        let mut conditions = status["conditions"].as_array().into_iter().flatten();
        let ready = conditions.find(|condition| condition["type"] == "Ready").context("a policy has no status")?;
        ensure!(ready["status"] == "True", "a policy is not running: {}", ready["message"]);
    }

    let [large, small] = [0, 1].map(|policy| after.steps[policy] - before.steps[policy]);
    let rows = [
        ("CPU a step of the large policy, s", format!("{:.2}", (after.cpu_seconds - before.cpu_seconds) / large)),
        ("steps of the large policy", large.to_string()),
        ("steps of the small policy", small.to_string()),
        ("its mean step, ms", format!("{:.0}", 1e3 * (after.seconds[1] - before.seconds[1]) / small)),
        ("slowest /healthz, ms", slowest_probe.as_millis().to_string()),
        ("longest between renewals of the Lease, s", format!("{:.1}", oldest_lease.as_secs_f64())),
        ("peak MiB", format!("{:.0}", operator.process.peak_resident_mib()?)),
    ];
    let caches = usize::from(PODS) * usize::from(BACKENDS);
    let table = table::markdown(["in a minute", ""], rows.map(|(what, figure)| [what.to_owned(), figure]));
    println!("{caches} caches of {BACKENDS} backends, and {OBJECTIVES} answers of {SERIES} series\n{table}\n");
    operator.stop().await
}

fn at_the_limits(mut policy: Value, store: &str) -> Value {
    let spec = &mut policy["spec"];
    let objective = |index| json!({"name": format!("o{index}"), "metric": format!("m{index}"), "target": "150ms"});
    spec["objectives"] = (0..OBJECTIVES).map(objective).collect();
    spec["prometheus"] = json!({"url": store});
    for backend in 0..usize::from(BACKENDS) {
        spec["backends"][backend]["container"] = format!("c{backend}").into();
        spec["backends"][backend]["blamedAs"] = (0..ALIASES).map(|alias| format!("{backend}-{alias}")).collect();
    }
    policy
}

/// Answers every query with as many series as one may have, and returns its URL.
async fn serve_the_largest_answer() -> Result<String> {
    let mut result = String::from(r#"{"metric":{"tailcache_check":"age"},"value":[0,"1"]}"#);
    let bounds: Vec<String> = Traffic::BUCKETS.iter().map(f64::to_string).chain(["+Inf".into()]).collect();
    for name in 0..(SERIES - 1) / bounds.len() {
        let (backend, alias) = (name % usize::from(BACKENDS), name / usize::from(BACKENDS));
        for (rank, bound) in bounds.iter().enumerate() {
            // The first backends have the slow requests.
            let count = 1000 + if backend < 8 { 500 * rank } else { 0 };
            let labels = format!(r#"{{"blocking_backend":"{backend}-{alias}","le":"{bound}"}}"#);
            write!(result, r#",{{"metric":{labels},"value":[0,"{count}"]}}"#)?;
        }
    }
    let body = axum::body::Bytes::from(format!(
        r#"{{"status":"success","data":{{"resultType":"vector","result":[{result}]}}}}"#
    ));
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
    let url = format!("http://{}", listener.local_addr()?);
    let routes = Router::new().fallback(move |_query: String| std::future::ready(body.clone()));
    tokio::spawn(async { axum::serve(listener, routes).await });
    Ok(url)
}

/// Returns the slowest answer to the liveness probe, and the longest time between two renewals of the Lease.
async fn watch(world: &World, operator: &Operator) -> Result<(Duration, Duration)> {
    let (end, mut slowest, mut renewals) = (Instant::now() + WATCH, Duration::ZERO, Vec::new());
    while Instant::now() < end {
        let asked = Instant::now();
        operator.check_health().await?;
        slowest = slowest.max(asked.elapsed());
        renewals.push(world.last_renewal().await?);
        sleep(Duration::from_millis(100)).await;
    }
    let longest = renewals.windows(2).map(|pair| pair[1].duration_since(pair[0]).unsigned_abs()).max();
    Ok((slowest, longest.filter(|gap| !gap.is_zero()).context("the Lease was never renewed")?))
}

/// Sums since the operator started, for the large policy and the small one.
struct Totals {
    steps: [f64; 2],
    seconds: [f64; 2],
    cpu_seconds: f64,
}

impl Totals {
    async fn of(operator: &Operator) -> Result<Self> {
        let metrics = operator.metrics().await?;
        let each = |metric| [r#"policy="large""#, r#"policy="small""#].map(|policy| metrics.sum(metric, &[policy]));
        Ok(Self {
            steps: each("tailcache_step_duration_seconds_count"),
            seconds: each("tailcache_step_duration_seconds_sum"),
            cpu_seconds: operator.process.cpu_seconds()?,
        })
    }
}
