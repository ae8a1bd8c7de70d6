//! The same traffic gives the same blame and latency however it is published and stored.

use std::time::{Duration, SystemTime};

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};
use tailcache_harness::{Exporter, OtlpBuckets, Prometheus, Redis, Traffic, VictoriaMetrics, eventually};

use crate::support::*;

const METRIC: &str = "http_request_duration_seconds";
const MIX: &[(&str, f64)] = &[("a", 70.0), ("b", 30.0)];

fn policy(url: &str, a: &Redis, b: &Redis) -> Policy {
    Policy::new("128Mi").set("prometheus.url", url).backend(by_address("a", a)).backend(by_address("b", b))
}

/// Waits until the plan has the blame and the P99 of [`MIX`], and returns its warnings.
async fn reads_the_mix(policy: &Policy, objective: Value) -> Result<String> {
    let policy = policy.clone().objective(objective.clone());
    eventually(&format!("the blame of {objective}"), DEADLINE, || async {
        let status = plan(&policy).await?;
        status.expect("Ready", true, "Recommending")?;
        status.expect_blame("a", 70.0)?;
        status.expect_blame("b", 30.0)?;
        let latency = status.0["latency"].as_str().and_then(|text| text.strip_suffix("ms")).context("no latency")?;
        ensure!((177.0..=183.0).contains(&latency.parse::<f64>()?), "P99 is 180ms, not {latency}ms");
        Ok(status.0["warnings"].to_string())
    })
    .await
}

/// Publishes the classic histogram of [`MIX`] after `edit` has had each line.
async fn edited(edit: impl Fn(&str) -> String + Send + Sync + 'static) -> Result<Exporter> {
    let traffic = Traffic::new(MIX);
    Exporter::serve(move || traffic.to_string().lines().map(|line| edit(line) + "\n").collect::<String>()).await
}

fn in_milliseconds(line: &str) -> String {
    let line = line.replace("_seconds", "_milliseconds");
    let bound = line.split_once("le=\"").and_then(|(_, rest)| rest.split('"').next()?.parse::<f64>().ok());
    bound.map_or(line.clone(), |le| line.replace(&format!("le=\"{le}\""), &format!("le=\"{}\"", le * 1000.0)))
}

#[tokio::test]
async fn prometheus_histograms_are_read_in_every_form_and_weak_ones_draw_a_warning() -> Result<()> {
    const AWKWARD: &str = r#"C:\new "x"} or vector(1) # é$1"#;
    let native = Exporter::start_native(&Traffic::new(MIX)).await?;
    let millis = edited(in_milliseconds).await?;
    let escaped = AWKWARD.replace('\\', r"\\").replace('"', "\\\"");
    let quoted = edited(move |line| line.replace('{', &format!("{{route=\"{escaped}\","))).await?;
    let coarse = edited(|line| if line.contains("le=\"0.1") && !line.contains("\"0.1\"") { "" } else { line }.into());
    let coarse = coarse.await?;
    let strange = Exporter::start(&Traffic::new(&[("a", 50.0), ("mystery", 25.0), ("none", 25.0)])).await?;
    let targets = [&native, &millis, &quoted, &coarse, &strange].map(Exporter::address);
    let flags = ["--enable-feature=native-histograms"];
    let prometheus = Prometheus::start_with(&targets, Duration::from_millis(500), &flags).await?;
    let (a, b) = tokio::try_join!(Redis::start(64), Redis::start(64))?;
    let policy = policy(&prometheus.url(), &a, &b);
    let of = |exporter: &Exporter| json!({"metric": METRIC, "matchLabels": {"instance": exporter.address()}});
    prometheus.scraped(4).await?;

    assert_eq!(reads_the_mix(&policy, of(&native)).await?, "null");
    assert_eq!(reads_the_mix(&policy, json!({"metric": "http_request_duration_milliseconds"})).await?, "null");
    assert_eq!(reads_the_mix(&policy, json!({"metric": METRIC, "matchLabels": {"route": AWKWARD}})).await?, "null");
    let warnings = reads_the_mix(&policy, of(&coarse)).await?;
    assert!(warnings.contains("too coarse") && warnings.contains("100ms to 200ms"), "{warnings}");

    let status = plan(&policy.clone().objective(of(&strange))).await?;
    status.expect_blame("a", 50.0)?;
    assert!(status.0["warnings"].to_string().contains(r#"blame for \"mystery\" matches no backend"#));

    let counter = plan(&policy.objective(json!({"metric": format!("{METRIC}_count")}))).await?;
    assert!(counter.expect("Ready", false, "NoSignal")?.contains("is not a histogram"));
    Ok(())
}

/// Three minutes of scrapes, the last of them `age` seconds ago.
fn history<Page>(page: impl Fn(&Traffic, SystemTime) -> Page, age: u64) -> Vec<(SystemTime, Page)> {
    const INTERVAL: Duration = Duration::from_secs(15);
    let (traffic, end) = (Traffic::new(MIX), SystemTime::now() - Duration::from_secs(age));
    let scrape = |left| {
        traffic.skip(INTERVAL);
        let time = end - INTERVAL * left;
        (time, page(&traffic, time))
    };
    (0..=12).rev().map(scrape).collect()
}

#[tokio::test]
async fn victoria_metrics_histograms_are_read_behind_its_latency_offset() -> Result<()> {
    let (victoria, a, b) = tokio::try_join!(VictoriaMetrics::start(), Redis::start(64), Redis::start(64))?;
    let policy = policy(&victoria.url(), &a, &b);
    let of = |instance: &str| json!({"metric": METRIC, "matchLabels": {"instance": instance}});
    victoria.import("vmrange", &history(|traffic, _| traffic.vmrange(), 0)).await?;
    victoria.import("classic", &history(|traffic, _| traffic.to_string(), 0)).await?;
    victoria.import("dead", &history(|traffic, _| traffic.vmrange(), 75)).await?;

    assert_eq!(reads_the_mix(&policy, of("vmrange")).await?, "null");
    assert_eq!(reads_the_mix(&policy, of("classic")).await?, "null");
    eventually("a dead exporter to be stale", DEADLINE, || async {
        plan(&policy.clone().objective(of("dead"))).await?.expect("Ready", false, "StaleSignal").map(drop)
    })
    .await?;
    plan(&policy.objective(of("unknown"))).await?.expect("Ready", false, "NoSignal").map(drop)
}

#[tokio::test]
async fn prometheus_3_scrapes_are_read_classic_native_and_with_dots() -> Result<()> {
    let classic = Exporter::start(&Traffic::new(MIX)).await?;
    let native = Exporter::start_native(&Traffic::new(MIX)).await?;
    let dotted = edited(|line| match line.split_once('{') {
        Some((name, rest)) => {
            let rest = rest.replace("blocking_backend", r#""http.route"="/","blocking.backend""#);
            format!("{{{:?},{rest}", name.replace(METRIC, "request.duration"))
        }
        None => String::new(),
    });
    let dotted = dotted.await?;
    let targets = [&classic, &native, &dotted].map(Exporter::address);
    let prometheus = Prometheus::start_version_3(&targets, Duration::from_millis(500), json!({})).await?;
    let (a, b) = tokio::try_join!(Redis::start(64), Redis::start(64))?;
    let policy = policy(&prometheus.url(), &a, &b);
    prometheus.scraped(4).await?;

    for objective in [
        json!({"metric": METRIC, "matchLabels": {"instance": classic.address()}}),
        json!({"metric": METRIC, "matchLabels": {"instance": native.address()}}),
        json!({"metric": "request.duration", "backendLabel": "blocking.backend", "matchLabels": {"http.route": "/"}}),
    ] {
        assert_eq!(reads_the_mix(&policy, objective).await?, "null");
    }
    Ok(())
}

#[tokio::test]
async fn prometheus_3_histograms_from_otlp_are_read_and_a_change_of_bounds_holds() -> Result<()> {
    const BOUNDS: &[f64] = &[0.01, 0.1, 0.15, 0.175, 0.2];
    let (a, b) = tokio::try_join!(Redis::start(64), Redis::start(64))?;
    for (otlp, metric, label) in [
        (json!({}), "http_server_request_duration_seconds", "blocking_backend"),
        (json!({"convert_histograms_to_nhcb": true}), "http_server_request_duration_seconds", "blocking_backend"),
        (json!({"translation_strategy": "NoTranslation"}), "http.server.request.duration", "blocking.backend"),
    ] {
        let prometheus = Prometheus::start_version_3(&[], Duration::from_secs(15), json!({"otlp": otlp})).await?;
        for (service, pod, buckets) in [
            ("explicit", "0", OtlpBuckets::Explicit(BOUNDS)),
            ("exponential", "0", OtlpBuckets::Exponential),
            ("rollout", "old", OtlpBuckets::Explicit(BOUNDS)),
            ("rollout", "new", OtlpBuckets::Explicit(&[0.01, 0.1, 0.16, 0.2])),
        ] {
            let resource = [("service.name", service), ("service.instance.id", pod)];
            for (_, request) in history(|traffic, time| traffic.otlp(&resource, buckets, time), 0) {
                prometheus.push(&request).await?;
            }
        }
        let policy = policy(&prometheus.url(), &a, &b);
        let of = |job: &str| json!({"metric": metric, "backendLabel": label, "matchLabels": {"job": job}});

        assert_eq!(reads_the_mix(&policy, of("explicit")).await?, "null", "{otlp}");
        assert_eq!(reads_the_mix(&policy, of("exponential")).await?, "null", "{otlp}");
        let held = plan(&policy.objective(of("rollout"))).await?;
        assert!(held.expect("Ready", false, "NoSignal")?.contains("mixed bucket layouts"), "{otlp}");
    }
    Ok(())
}
