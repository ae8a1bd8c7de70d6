//! From an application with the stock OpenTelemetry SDK for Python to the memory of its slow backend's Redis.

use std::{process::Command, time::Duration};

use anyhow::{Context, Result, ensure};
use futures::future::try_join_all;
use serde_json::{Value, json};
use tailcache_harness::{MIB, Output, Postgres, Process, Prometheus, eventually, free_port, http_client};

use crate::support::*;

/// A program in `tests/python`.
struct Service {
    url: String,
    process: Process,
}

impl Service {
    /// `exporter` is the environment that tells the SDK what to send where, and how.
    fn start(name: &str, seconds: f64, callees: &[&Self], exporter: &[(&str, &str)]) -> Result<Self> {
        let args = [seconds.to_string()].into_iter().chain(callees.iter().map(|callee| callee.url.clone()));
        Self::run("service.py", name, args, exporter)
    }

    fn run(file: &str, name: &str, args: impl Iterator<Item = String>, exporter: &[(&str, &str)]) -> Result<Self> {
        let (programs, port) = (python_programs("opentelemetry")?, free_port()?);
        let mut command = Command::new(programs.join("opentelemetry-instrument"));
        command.arg(programs.join("python")).arg(format!("{}/tests/python/{file}", env!("CARGO_MANIFEST_DIR")));
        command.arg(port.to_string()).args(args);
        // The user's own proxies and OpenTelemetry settings would send the calls or the spans elsewhere.
        command.env_clear().envs([
            ("OTEL_SERVICE_NAME", name),
            ("OTEL_BSP_SCHEDULE_DELAY", "100"),
            ("OTEL_METRICS_EXPORTER", "none"),
            ("OTEL_LOGS_EXPORTER", "none"),
        ]);
        command.envs(exporter.iter().copied());
        Ok(Self { url: format!("http://127.0.0.1:{port}/"), process: Process::spawn(&mut command)? })
    }

    async fn call(&self) -> Result<()> {
        http_client()?.get(&self.url).send().await?.error_for_status()?;
        Ok(())
    }

    /// Calls it, one request after another, until one fails.
    async fn browse(&self) -> Result<()> {
        loop {
            self.call().await?;
        }
    }
}

async fn slow_backend_grows(protocol: &str, compression: Option<&str>) -> Result<()> {
    let receiver = Receiver::start(&["--wait", "1s"]).await?;
    let endpoint = format!("http://{}", if protocol == "grpc" { receiver.grpc } else { receiver.http });
    let mut exporter = vec![("OTEL_EXPORTER_OTLP_PROTOCOL", protocol), ("OTEL_EXPORTER_OTLP_ENDPOINT", &endpoint)];
    exporter.extend(compression.map(|name| ("OTEL_EXPORTER_OTLP_COMPRESSION", name)));
    let catalog = Service::start("catalog", 0.15, &[], &exporter)?;
    let reviews = Service::start("reviews", 0.0, &[], &exporter)?;
    let shop = Service::start("shop", 0.0, &[&catalog, &reviews], &exporter)?;

    let targets = [receiver.listen];
    let (prometheus, slow, fast) =
        tokio::try_join!(Prometheus::start(&targets, Duration::from_millis(500)), full_redis(40), full_redis(40))?;
    for service in [&catalog, &reviews, &shop] {
        service.process.ready(|| service.call()).await?;
    }
    // A wide band, so that a few seconds of requests fill it.
    let objective = json!({
        "metric": "tailcache_request_duration_seconds",
        "matchLabels": {"service_name": "shop"},
        "percentile": 50,
        "window": "5s",
        "minRequests": 1,
    });
    let policy = Policy::new("80Mi")
        .prometheus(&prometheus)
        .objective(objective)
        .backend(by_address("catalog", &slow))
        .backend(by_address("reviews", &fast));

    let mut running = Running::start(&policy, &[])?;
    let grown = running.until(|status| {
        ensure!(status.mib("catalog", "allocated")? > 40.5, "catalog has not grown in {}", status.0);
        status.expect_blame("catalog", 100.0)
    });
    tokio::select! {
        status = grown => drop(status.with_context(|| shop.process.log_tail())?),
        failure = async { tokio::try_join!(shop.browse(), shop.browse(), shop.browse()) } => drop(failure?),
    }

    assert!(slow.limit().await? > 40 * MIB);
    assert!(fast.limit().await? < 40 * MIB);
    // The SDK logs a reply that it does not understand, even if its spans were taken.
    assert!(!shop.process.log().contains("Failed to export"), "{}", shop.process.log_tail());
    Ok(())
}

#[tokio::test]
async fn traces_over_gzipped_grpc_grow_the_slow_backends_cache() -> Result<()> {
    slow_backend_grows("grpc", Some("gzip")).await
}

#[tokio::test]
async fn traces_over_http_protobuf_grow_the_slow_backends_cache() -> Result<()> {
    slow_backend_grows("http/protobuf", None).await
}

/// What the shop's SDK sends.
#[derive(Clone, Copy)]
enum Sent {
    Traces,
    Metrics,
}

/// `trouble` is the query string that makes the database of `reviews` slow, and `status` what the shop then answers.
async fn slow_database_grows_its_redis(sent: Sent, trouble: &str, status: u16) -> Result<()> {
    let (namespace, receiver) = tokio::try_join!(Namespace::new(), Receiver::start(&["--wait", "2s"]))?;
    let pods = try_join_all(["catalog-0", "reviews-0"].map(|name| namespace.redis_pod(name, 40))).await?;
    let caches: Vec<_> = pods.iter().map(|pod| pod.redis("redis")).collect();
    try_join_all(caches.iter().map(|cache| cache.fill(10_000))).await?;
    let databases = try_join_all(["catalog", "reviews"].map(Postgres::start)).await?;
    let prometheus = match sent {
        Sent::Traces => Prometheus::start(&[receiver.listen], Duration::from_millis(500)).await?,
        Sent::Metrics => Prometheus::start_version_3(&[], Duration::from_secs(1), json!({})).await?,
    };

    let backends = caches.iter().zip(&databases);
    let args = backends.flat_map(|(cache, db)| ["--backend".into(), format!("redis://{}", cache.address()), db.url()]);
    let (spans, metrics) = (format!("http://{}", receiver.grpc), format!("{}/api/v1/otlp", prometheus.url()));
    let exporter: &[(&str, &str)] = match sent {
        Sent::Traces => &[("OTEL_EXPORTER_OTLP_ENDPOINT", &spans)],
        Sent::Metrics => &[
            ("OTEL_EXPORTER_OTLP_ENDPOINT", &metrics),
            ("OTEL_EXPORTER_OTLP_PROTOCOL", "http/protobuf"),
            ("OTEL_TRACES_EXPORTER", "none"),
            ("OTEL_METRICS_EXPORTER", "otlp"),
            ("OTEL_METRIC_EXPORT_INTERVAL", "500"),
            ("OTEL_SEMCONV_STABILITY_OPT_IN", "http,database"),
        ],
    };
    let shop = Service::run("shop.py", "shop", args, exporter)?;
    shop.process.ready(|| shop.call()).await?;

    let draft = eventually("init to find both databases", DEADLINE, || async {
        let mut init = namespace.command(TAILCACHE)?;
        init.args(["init", "-n", namespace.name(), "--name", "shop", "--prometheus-url", &prometheus.url()]);
        let draft = Output::of(init, "").await?.success()?;
        let wanted = match sent {
            Sent::Traces => r#"blamedAs: ["postgresql/reviews"]"#,
            Sent::Metrics => "backendLabel: db_namespace",
        };
        ensure!(draft.contains(wanted), "{draft}");
        Ok(draft)
    });
    let mut policy: Value = serde_saphyr::from_str(&draft.await.with_context(|| shop.process.log_tail())?)?;
    policy["spec"]["mode"] = "Apply".into();
    // The shop stores five bytes for a miss, or none, so the drafted strategy would wait for ever for a cache to fill.
    assert_eq!(policy["spec"]["strategy"], "Adaptive");
    policy["spec"]["strategy"] = "RobinHood".into();
    // As the draft's notes ask, since these pods do not say how large their caches are.
    policy["spec"]["budget"]["memory"] = "80Mi".into();
    // The band of P99 would take a thousand requests to fill.
    policy["spec"]["objectives"][0]["percentile"] = 80.into();
    policy["spec"]["objectives"][0]["minRequests"] = 1.into();
    policy["spec"]["interval"] = "1s".into();
    let browse = async || loop {
        let reply = http_client()?.get(format!("{}?{trouble}", shop.url)).send().await?;
        ensure!(reply.status() == status, "the shop answered {}", reply.status());
    };
    let grown = async {
        namespace.apply(&policy).await?;
        let mut command = namespace.command(TAILCACHE)?;
        command.args(["operator", "-n", namespace.name(), "--lease-name", namespace.name()]);
        let _operator = Operator::start(command.args(["--prometheus-url", &prometheus.url()])).await?;
        let has_grown = |status: &Status| {
            ensure!(status.mib("reviews", "allocated")? > 41.0, "reviews has not grown in {}", status.0);
            status.expect_blame("reviews", 100.0)
        };
        namespace.status_where(has_grown).await
    };
    tokio::select! {
        status = grown => drop(status.with_context(|| shop.process.log_tail())?),
        failure = try_join_all((0..3).map(|_| browse())) => drop::<Vec<()>>(failure?),
    }

    assert!(caches[0].limit().await? < 40 * MIB && caches[1].limit().await? > 40 * MIB);
    Ok(())
}

#[tokio::test]
async fn drafted_policy_grows_the_redis_before_a_slow_database() -> Result<()> {
    slow_database_grows_its_redis(Sent::Traces, "slow=reviews", 200).await
}

#[tokio::test]
async fn drafted_policy_grows_it_when_the_slow_queries_are_cancelled() -> Result<()> {
    slow_database_grows_its_redis(Sent::Traces, "slow=reviews&timeout=cancel", 504).await
}

#[tokio::test]
async fn drafted_policy_grows_it_when_the_slow_queries_are_left_running() -> Result<()> {
    slow_database_grows_its_redis(Sent::Traces, "slow=reviews&timeout=abandon", 504).await
}

#[tokio::test]
async fn drafted_policy_grows_it_from_metrics_alone() -> Result<()> {
    slow_database_grows_its_redis(Sent::Metrics, "slow=reviews", 200).await
}
