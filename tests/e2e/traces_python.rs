//! From an application with the stock OpenTelemetry SDK for Python to the memory of its slow backend's Redis.

use std::{process::Command, time::Duration};

use anyhow::{Context, Result, ensure};
use serde_json::json;
use tailcache_harness::{MIB, Process, Prometheus, free_port, http_client};

use crate::support::*;

/// An instance of `tests/python/service.py`.
struct Service {
    url: String,
    process: Process,
}

impl Service {
    /// `exporter` is the environment that tells the SDK where to send spans, and how.
    fn start(name: &str, seconds: f64, callees: &[&Self], exporter: &[(&str, &str)]) -> Result<Self> {
        let (programs, port) = (python_programs("opentelemetry")?, free_port()?);
        let mut command = Command::new(programs.join("opentelemetry-instrument"));
        command.arg(programs.join("python")).arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/python/service.py"));
        command.args([port.to_string(), seconds.to_string()]).args(callees.iter().map(|callee| &callee.url));
        // The user's own proxies and OpenTelemetry settings would send the calls or the spans elsewhere.
        command.env_clear().envs(exporter.iter().copied()).envs([
            ("OTEL_SERVICE_NAME", name),
            ("OTEL_BSP_SCHEDULE_DELAY", "100"),
            ("OTEL_METRICS_EXPORTER", "none"),
            ("OTEL_LOGS_EXPORTER", "none"),
        ]);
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
