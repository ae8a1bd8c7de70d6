//! A signal that cannot be trusted holds the memory where it is, says why, and recovers with no help.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed},
    },
    time::{Duration, SystemTime},
};

use anyhow::{Context, Result, ensure};
use futures::future::try_join_all;
use serde_json::json;
use tailcache_harness::{Exporter, Prometheus, Redis, Traffic, free_address, stamped};

use crate::support::*;

const MIX: &[(&str, f64)] = &[("a", 100.0), ("b", 0.0)];

struct Fault {
    reason: &'static str,
    words: &'static str,
    /// What the service publishes, given whether it is broken.
    page: fn(&Traffic, bool) -> String,
}

const FAULTS: [Fault; 8] = [
    Fault { reason: "NoSignal", words: "has no series of", page: |traffic, broken| swap(traffic, broken, "http_", "") },
    Fault {
        reason: "NoSignal",
        words: "no series has the label blocking_backend",
        page: |traffic, broken| swap(traffic, broken, "blocking_backend", "backend"),
    },
    Fault {
        reason: "NoSignal",
        words: "NaN",
        page: |traffic, broken| {
            let not_a_number = |line: &str| Some(format!("{}}} NaN\n", line.split_once('}')?.0));
            let page = traffic.to_string();
            if broken { page.lines().filter_map(not_a_number).collect() } else { page }
        },
    },
    Fault {
        reason: "NoSignal",
        words: "mixed bucket layouts",
        page: |traffic, broken| {
            traffic.to_string() + &swap(traffic, broken, "\"0.175\"", "\"0.18\"").replace('{', "{pod=\"new\",")
        },
    },
    Fault {
        reason: "StaleSignal",
        words: "its series have ended",
        page: |traffic, broken| if broken { String::new() } else { traffic.to_string() },
    },
    // Samples that bring their own time, as those of remote write do, are never marked as ended.
    Fault {
        reason: "StaleSignal",
        words: "its newest sample is old",
        page: |traffic, broken| if broken { String::new() } else { stamped(&traffic.to_string(), SystemTime::now()) },
    },
    Fault {
        reason: "StaleSignal",
        words: "was reset",
        page: |traffic, broken| if broken { Traffic::new(MIX).to_string() } else { traffic.to_string() },
    },
    Fault {
        reason: "TooFewRequests",
        words: "fewer than 10 requests",
        page: |traffic, broken| {
            traffic.blame(if broken { &[] } else { MIX });
            traffic.to_string()
        },
    },
];

fn swap(traffic: &Traffic, broken: bool, from: &str, to: &str) -> String {
    traffic.to_string().replace(from, if broken { to } else { from })
}

/// Only recommends, so that many can share two caches, and each step shows what it would have moved.
fn policy(a: &Redis, b: &Redis) -> Policy {
    Policy::new("128Mi").set("mode", "Recommend").backend(by_address("a", a)).backend(by_address("b", b))
}

/// Waits for a step that moves the whole tax. Until a fault has left the window, steps may be smaller.
async fn moves(run: &mut Running) -> Result<()> {
    let whole_step = async {
        while run.until_ready_is(true, "Recommending", "").await?.expect_mib("a", "target", 64.64).is_err() {}
        Ok(())
    };
    tokio::time::timeout(DEADLINE, whole_step).await.context("no step moved the whole tax")?
}

async fn holds(run: &mut Running, reason: &str, words: &str) -> Result<()> {
    run.until_ready_is(reason == "TooFewRequests", reason, words).await?.expect_mib("a", "target", 64.0)
}

#[tokio::test]
async fn bad_data_holds_says_which_it_is_and_recovers() -> Result<()> {
    let mut services = Vec::new();
    for Fault { page, .. } in FAULTS {
        let (traffic, is_broken) = (Traffic::new(MIX), Arc::new(AtomicBool::new(false)));
        services.push((is_broken.clone(), Exporter::serve(move || page(&traffic, is_broken.load(Relaxed))).await?));
    }
    let targets: Vec<_> = services.iter().map(|(_, exporter)| exporter.address()).collect();
    let prometheus = Prometheus::start(&targets, Duration::from_millis(500)).await?;
    let (a, b) = tokio::try_join!(full_redis(64), full_redis(64))?;
    let policy = policy(&a, &b).prometheus(&prometheus).objective(json!({"metric": "http_request_duration_seconds"}));
    prometheus.scraped(4).await?;

    let cases = FAULTS.iter().zip(&services).map(async |(fault, (is_broken, exporter))| {
        let policy = (policy.clone().set("objectives.0.window", "6s"))
            .set("objectives.0.matchLabels.instance", exporter.address().to_string());
        let mut run = Running::start(&policy, &[])?;
        moves(&mut run).await.context(fault.words)?;
        is_broken.store(true, Relaxed);
        holds(&mut run, fault.reason, fault.words).await?;
        is_broken.store(false, Relaxed);
        moves(&mut run).await.context(fault.words)
    });
    try_join_all(cases).await.map(drop)
}

#[tokio::test]
async fn partial_and_oversized_answers_hold_and_recover() -> Result<()> {
    let (a, b) = tokio::try_join!(full_redis(64), full_redis(64))?;
    let with = |key: &str, value| {
        let mut reply = Stub::blame();
        reply[key] = value;
        reply
    };
    let series = Stub::blame()["data"]["result"][0].take();
    let cases = [
        // As Thanos and VictoriaMetrics say that a store did not answer.
        (with("warnings", json!(["no store matched"])), "PrometheusUnavailable", "partial"),
        (
            with("data", json!({"resultType": "vector", "result": [series], "warnings": [{}]})),
            "PrometheusUnavailable",
            "partial",
        ),
        (with("isPartial", json!(true)), "PrometheusUnavailable", "partial"),
        (with("padding", json!(" ".repeat(4 << 20))), "PrometheusUnavailable", "over the limit of 4 MiB"),
        (with("data", json!({"resultType": "vector", "result": vec![series; 20_001]})), "NoSignal", "over 20000"),
        (with("data", json!({"resultType": "vector", "result": []})), "NoSignal", "is empty"),
        (with("data", json!({"resultType": "scalar", "result": [0, "1"]})), "NoSignal", "instant vector"),
    ];
    let cases = cases.iter().map(async |(reply, reason, words)| {
        let stub = Stub::start().await?;
        stub.answer(200, reply);
        let policy = policy(&a, &b).set("prometheus.url", stub.url()).objective(json!({"query": "slow"}));
        let mut run = Running::start(&policy, &[])?;
        let held = run.until_ready_is(false, reason, words).await?;
        ensure!(held.0["bottleneck"].is_null(), "{held:?}");
        stub.answer(200, Stub::blame());
        run.until_ready_is(true, "Recommending", "").await?.expect_blame("a", 100.0)
    });
    try_join_all(cases).await.map(drop)
}

#[tokio::test]
async fn servers_that_take_no_connection_point_to_the_page_on_stacks() -> Result<()> {
    let (nobody, a) = (free_address()?, full_redis(64).await?);
    let policy =
        (Policy::new("128Mi").set("prometheus.url", format!("http://{nobody}")).objective(blame(&[("a", 100)])))
            .backend(by_address("a", &a))
            .backend(json!({"name": "b", "addresses": [nobody], "redis": {}}));

    let status = plan(&policy).await?;

    assert!(status.expect("Ready", false, "PrometheusUnavailable")?.contains("docs/stacks.md"));
    expect_held(&status, "CacheUnreachable", "docs/stacks.md")
}

#[tokio::test]
async fn histogram_that_has_every_request_in_one_bucket_holds() -> Result<()> {
    let in_seconds = histogram_of(&[("a", 980.0, 0.01), ("b", 20.0, 0.9)], &[0.0, 5.0, 10.0, 25.0]);
    let in_millis = histogram_of(&[("a", 980.0, 20.0), ("b", 20.0, 900.0)], &FINE_BOUNDS);
    let (too_wide, too_low) = tokio::try_join!(Exporter::serve(in_seconds), Exporter::serve(in_millis))?;
    let prometheus = Prometheus::start(&[too_wide.address(), too_low.address()], Duration::from_millis(500)).await?;
    let (a, b) = tokio::try_join!(full_redis(64), full_redis(64))?;
    let objective = json!({"metric": "http_request_duration_seconds", "window": "5s"});
    let policy = policy(&a, &b).prometheus(&prometheus).objective(objective);
    prometheus.scraped(6).await?;

    for (service, words) in [(too_wide, "one bucket from 0ns to 5s"), (too_low, "beyond the last bucket")] {
        let policy = policy.clone().set("objectives.0.matchLabels.instance", service.address().to_string());
        holds(&mut Running::start(&policy, &[])?, "NoSignal", words).await?;
    }
    Ok(())
}

#[tokio::test]
async fn worker_processes_that_answer_in_turns_hold_and_are_named() -> Result<()> {
    // The older worker has counted an incident of `b` that is long over.
    let (old, young) = (Traffic::new(&[("a", 0.0), ("b", 100.0)]), Traffic::new(MIX));
    old.skip(Duration::from_secs(600));
    old.blame(MIX);
    // Each answers five scrapes in a row, so that some windows have no fall in them.
    let scrapes = AtomicUsize::new(0);
    let page = move || [&old, &young][scrapes.fetch_add(1, Relaxed) / 5 % 2].to_string();
    let exporter = Exporter::serve(page).await?;
    let prometheus = Prometheus::start(&[exporter.address()], Duration::from_millis(400)).await?;
    let (a, b) = tokio::try_join!(full_redis(64), full_redis(64))?;
    let objective = json!({"metric": "http_request_duration_seconds", "window": "2s"});
    prometheus.scraped(18).await?;

    let mut run = Running::start(&policy(&a, &b).prometheus(&prometheus).objective(objective), &[])?;

    for _ in 0..6 {
        let status = run.step().await?;
        assert!(status.expect("Ready", false, "StaleSignal")?.contains("several worker processes"));
        status.expect_mib("b", "target", 64.0)?;
    }
    Ok(())
}

#[tokio::test]
async fn query_that_is_over_the_servers_limits_finds_prometheus_unavailable() -> Result<()> {
    let prometheus = Prometheus::start_with(&[], Duration::from_secs(1), &["--query.max-samples=1"]).await?;
    let (a, b) = tokio::try_join!(full_redis(64), full_redis(64))?;

    let status = plan(&policy(&a, &b).prometheus(&prometheus).objective(blame(&[("a", 70), ("b", 30)]))).await?;

    assert!(status.expect("Ready", false, "PrometheusUnavailable")?.contains("too many samples"));
    Ok(())
}
