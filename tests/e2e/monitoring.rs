//! The operator's metrics in a real Prometheus, and the alerts, dashboard, example and manual that rely on them.

use std::{collections::BTreeSet, fs, path::Path, process::Command, time::Duration};

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};
use tailcache_harness::{Container, Exporter, Output, PodTemplate, Prometheus, Traffic, eventually, hyperbolic_module};

use crate::support::size::{Keys, while_reading};
use crate::support::*;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");
const ALERTS: &str = "helm/tailcache/files/alerts.yaml";
const DASHBOARD: &str = "helm/tailcache/files/dashboard.json";
const AUTOSCALER: &str = "examples/autoscaler.yaml";
const MANUAL: &str = "docs/monitoring.md";
/// The target labels that the Prometheus Operator adds.
const OVERWRITTEN: [&str; 7] = ["container", "endpoint", "instance", "job", "namespace", "pod", "service"];
/// The panels that only a steering policy fills, and what they show for backends with weights of 3 and 1.
const STEERING_PANELS: [(&str, [f64; 2]); 2] = [("Shares", [0.75, 0.25]), ("Costs", [1.5, 0.5])];

#[tokio::test]
async fn alerts_pass_their_unit_tests_and_each_is_tested_and_documented() -> Result<()> {
    let mut tests = String::new();
    for file in fs::read_dir(Path::new(ROOT).join("tests/alerts"))? {
        let path = file?.path();
        promtool(&["test", "rules", &path.to_string_lossy()], "").await?;
        tests += &fs::read_to_string(path)?;
    }

    let rules: Value = serde_saphyr::from_str(&read(ALERTS)?)?;
    for rule in list(&rules["groups"][0]["rules"])? {
        let alert = text(&rule["alert"])?;
        ensure!(tests.contains(&format!("alertname: {alert}")), "{alert} has no test");
        ensure!(read(MANUAL)?.contains(alert), "{alert} is not in {MANUAL}");
    }
    Ok(())
}

#[tokio::test]
async fn a_scraped_operator_feeds_the_dashboard_and_the_autoscaler_until_its_policies_go() -> Result<()> {
    let namespace = Namespace::new().await?;
    let with_module =
        Container::redis("redis", 16).args(["--loadmodule".into(), hyperbolic_module()?.to_string_lossy()]);
    let roomy = Container::redis("redis", 64).memory_limit(160);
    let (_shared, catalog, reviews, operator) = tokio::try_join!(
        namespace.pod(PodTemplate::new("shared-0").label("app", "shared").container(with_module)),
        namespace.redis_pod("catalog-0", 64),
        namespace.pod(PodTemplate::new("reviews-0").label("app", "reviews").container(roomy)),
        namespace.operator_with(&["--prometheus-url", "*"]),
    )?;
    let exporter = Exporter::start(&Traffic::new(&[("catalog", 80.0), ("reviews", 20.0)])).await?;
    let prometheus = Prometheus::start(&[exporter.address(), operator.address()], Duration::from_millis(500)).await?;
    let caches = [catalog.redis("redis"), reviews.redis("redis")];
    for cache in caches {
        Keys::of(cache, 24_000).write().await?;
    }
    // P99 is 180ms. The name has what the text format must escape.
    let missed = Policy::new("128Mi")
        .prometheus(&prometheus)
        .objective(json!({"name": r#"a "b" \c"#, "metric": "http_request_duration_seconds", "window": "5s"}))
        .set("objectives.0.target", "150ms")
        .backend(by_label("catalog", "catalog", "redis"))
        .backend(by_label("reviews", "reviews", "redis"));
    let trial = missed.clone().set("mode", "Recommend");
    let sampled = missed.set("sampleKeys", true).set("backends.1.resizePods", true);
    namespace.apply(&trial.clone().named("met").set("objectives.0.target", "300ms")).await?;
    namespace.apply(&trial.named("blind").set("objectives.0.metric", "misspelt_seconds")).await?;
    let mut steering = Policy::steering().named("steering").set("strategy", "Static");
    for (name, weight) in [("a", 3), ("b", 1)] {
        let mut backend = by_label(name, "shared", "redis");
        (backend["keyPrefix"], backend["weight"]) = (format!("{name}:").into(), weight.into());
        steering = steering.backend(backend);
    }
    namespace.apply(&steering).await?;
    let mut keys = by_label("keys", "catalog", "redis");
    keys["keyPrefix"] = "key".into();
    let touching = Policy::steering().named("touching").set("strategy", "Static").set("steerBy", "Touch");
    namespace.apply(&touching.backend(keys)).await?;

    for (title, expected) in STEERING_PANELS {
        let panel = panels()?.into_iter().find(|panel| panel["title"] == title).context(title)?;
        let query = fill(text(&panel["targets"][0]["expr"])?, namespace.name(), "steering");
        expect_values(&prometheus, &format!("sort_desc({query})"), &expected).await?;
    }
    let queries = dashboard_queries(namespace.name())?;
    let page = eventually("data for the dashboard", DEADLINE, || async {
        for cache in caches {
            cache.command::<()>(&["GET", "absent"]).await?;
        }
        for query in &queries {
            let samples = prometheus.query(query).await?;
            ensure!(samples.iter().any(|sample| sample.value.is_finite()), "{query} gives {samples:?}");
        }
        let page = operator.get("/metrics").await?;
        ensure!(page.contains("tailcache_backend_hit_ratio{"), "the last step saw no lookups");
        ensure!(page.contains("tailcache_shared_hit_ratio{"), "the last step under Touch saw no lookups");
        Ok(page)
    });
    // A first watch that ended before the load began would leave no curve for a minute.
    let page = async {
        namespace.apply(&sampled).await?;
        page.await
    };
    let page = while_reading(&caches.map(|cache| (Keys::of(cache, 100), 1200)), page).await?;
    promtool(&["check", "metrics"], &page).await?;
    expect_names_agree(&page)?;
    for label in OVERWRITTEN {
        ensure!(!["{", ","].iter().any(|before| page.contains(&format!("{before}{label}="))), "{label} is in\n{page}");
    }

    let scaler: Value = serde_saphyr::from_str(&read(AUTOSCALER)?)?;
    let query = text(&scaler["spec"]["triggers"][1]["metadata"]["query"])?.replace("shop", namespace.name());
    for (policy, backend, expected) in [
        ("shop", "catalog", &[0.8][..]),
        ("shop", "reviews", &[0.5]),
        ("met", "catalog", &[0.0]),
        ("blind", "catalog", &[]),
    ] {
        expect_values(&prometheus, &query.replace("storefront", policy).replace("catalog", backend), expected).await?;
    }

    // The alerts' unit tests make their series up, so the real ones must be shown to have the same labels.
    let rules: Value = serde_saphyr::from_str(&read(ALERTS)?)?;
    for (alert, policy) in [("TailcacheObjectiveMissed", "shop"), ("TailcacheSignalLost", "blind")] {
        let rule = list(&rules["groups"][0]["rules"])?.iter().find(|rule| rule["alert"] == alert).context(alert)?;
        let query = format!(r#"count(({}) and on (policy) {{policy="{policy}"}})"#, text(&rule["expr"])?);
        expect_values(&prometheus, &query, &[1.0]).await?;
    }

    namespace.kubectl(&["delete", "tailcache", "shop", "blind"]).await?;
    expect_values(&prometheus, r#"group by (policy) ({policy=~"shop|blind"})"#, &[]).await?;
    expect_values(&prometheus, r#"group({policy="met"}) + sum(tailcache_leader)"#, &[2.0]).await
}

/// Every query but those of [`STEERING_PANELS`], as Grafana would send it for a policy that has its figures.
fn dashboard_queries(namespace: &str) -> Result<Vec<String>> {
    let dashboard: Value = serde_json::from_str(&read(DASHBOARD)?)?;
    let mut queries = Vec::new();
    for variable in list(&dashboard["templating"]["list"])?.iter().filter(|variable| variable["type"] == "query") {
        let arguments = text(&variable["query"])?.strip_prefix("label_values(").and_then(|rest| rest.strip_suffix(')'));
        let (series, label) = arguments.and_then(|both| both.rsplit_once(", ")).context("not label_values")?;
        queries.push(format!(r#"{series} and {{{label}!=""}}"#));
    }
    for panel in panels()?.iter().filter(|panel| STEERING_PANELS.iter().all(|(title, _)| panel["title"] != *title)) {
        for target in list(&panel["targets"])? {
            queries.push(text(&target["expr"])?.to_owned());
        }
    }
    let policy = |query: &str| if query.contains("tailcache_shared_") { "touching" } else { "shop" };
    Ok(queries.iter().map(|query| fill(query, namespace, policy(query))).collect())
}

fn panels() -> Result<Vec<Value>> {
    list(&serde_json::from_str::<Value>(&read(DASHBOARD)?)?["panels"]).cloned()
}

fn fill(query: &str, namespace: &str, policy: &str) -> String {
    query.replace("$namespace", namespace).replace("$policy", policy).replace("$__rate_interval", "5s")
}

/// Fails if a file names a metric that is not on the page, or the manual leaves one out.
fn expect_names_agree(page: &str) -> Result<()> {
    let served = metric_names(page);
    for file in [ALERTS, DASHBOARD, AUTOSCALER] {
        let content = read(file)?;
        let unknown = &metric_names(&content) - &served;
        ensure!(unknown.is_empty(), "{file} names {unknown:?}, which the operator does not serve");
    }
    assert_eq!(metric_names(&read(MANUAL)?), served, "{MANUAL} and /metrics differ");
    Ok(())
}

fn metric_names(text: &str) -> BTreeSet<&str> {
    let words = text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
    let names = words.filter(|word| word.starts_with("tailcache_"));
    names
        .map(|name| ["_bucket", "_sum", "_count"].iter().find_map(|end| name.strip_suffix(end)).unwrap_or(name))
        .collect()
}

async fn expect_values(prometheus: &Prometheus, query: &str, expected: &[f64]) -> Result<()> {
    eventually(&format!("{query} to give {expected:?}"), DEADLINE, || async {
        let samples = prometheus.query(query).await?;
        let is_close = samples.iter().zip(expected).all(|(sample, expected)| (sample.value - expected).abs() < 0.02);
        ensure!(samples.len() == expected.len() && is_close, "it gives {samples:?}");
        Ok(())
    })
    .await
}

async fn promtool(args: &[&str], input: &str) -> Result<()> {
    let mut command = Command::new("promtool");
    command.args(args);
    Output::of(command, input).await?.success().map(drop)
}

fn read(file: &str) -> Result<String> {
    fs::read_to_string(Path::new(ROOT).join(file)).with_context(|| format!("cannot read {file}"))
}

fn list(value: &Value) -> Result<&Vec<Value>> {
    value.as_array().filter(|items| !items.is_empty()).with_context(|| format!("{value} lists nothing"))
}

fn text(value: &Value) -> Result<&str> {
    value.as_str().with_context(|| format!("{value} is not a string"))
}
