//! A service whose latencies and buckets a test dictates.

use std::{
    fmt::Write,
    sync::LazyLock,
    time::{Duration, Instant},
};

use anyhow::Result;
use serde_json::json;
use tailcache_harness::{Exporter, Prometheus};

use super::Policy;

/// Those that the documentation recommends, in seconds.
pub static FINE_BOUNDS: LazyLock<Vec<f64>> = LazyLock::new(|| (0..36).map(|i| 0.002 * 1.19_f64.powi(i)).collect());

/// The page of a service at each scrape. Each backend blocks so many requests a second, which take so many seconds.
pub fn histogram_of(backends: &[(&'static str, f64, f64)], bounds: &[f64]) -> impl Fn() -> String + use<> {
    let (backends, bounds, start) = (backends.to_vec(), bounds.to_vec(), Instant::now());
    move || {
        let mut page = String::new();
        for (name, rate, latency) in &backends {
            let requests = (rate * start.elapsed().as_secs_f64()).floor();
            for bound in bounds.iter().chain(&[f64::INFINITY]) {
                let le = bound.to_string().replace("inf", "+Inf");
                let count = if latency <= bound { requests } else { 0.0 };
                _ = writeln!(
                    page,
                    "http_request_duration_seconds_bucket{{blocking_backend={name:?},le={le:?}}} {count}"
                );
            }
        }
        page
    }
}

/// A service and the Prometheus that scrapes it.
pub struct Service {
    pub prometheus: Prometheus,
    exporter: Option<Exporter>,
}

impl Service {
    /// Each backend blocks so many of every thousand requests, which all take so many seconds.
    pub async fn start(blamed: &[(&'static str, u32)], seconds: f64) -> Result<Self> {
        let backends: Vec<_> = blamed.iter().map(|&(name, count)| (name, f64::from(count) * 100.0, seconds)).collect();
        let exporter = Exporter::serve(histogram_of(&backends, &FINE_BOUNDS)).await?;
        let prometheus = Prometheus::start(&[exporter.address()], Duration::from_millis(500)).await?;
        prometheus.scraped(6).await?;
        Ok(Self { prometheus, exporter: Some(exporter) })
    }

    /// One whose requests take twice as long as the [target](Self::with_a_target).
    pub async fn in_trouble(blamed: &[(&'static str, u32)]) -> Result<Self> {
        Self::start(blamed, 0.2).await
    }

    /// Gives a policy its histogram for an objective.
    pub fn watched_by(&self, policy: Policy) -> Policy {
        policy
            .prometheus(&self.prometheus)
            .objective(json!({"metric": "http_request_duration_seconds", "window": "3s"}))
    }

    pub fn with_a_target(&self, policy: Policy) -> Policy {
        self.watched_by(policy).set("objectives.0.target", "100ms")
    }

    /// The signal is lost from then on.
    pub fn stop(&mut self) {
        self.exporter = None;
    }
}
