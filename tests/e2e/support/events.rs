//! Histograms of events whose rates and times a test dictates, in a real Prometheus.

use std::fmt::Write;
use std::time::{Duration, Instant};

use anyhow::Result;
use tailcache_harness::{Exporter, Output, Prometheus};

use super::{Namespace, TAILCACHE};

/// The start of a series with its labels, how many events it has a second, and how long they take in its unit.
pub type Events = (String, f64, f64);

pub async fn publish(events: Vec<Events>) -> Result<(Exporter, Prometheus)> {
    let start = Instant::now();
    let exporter = Exporter::serve(move || {
        let mut counts = std::collections::BTreeMap::<String, f64>::new();
        for (series, rate, latency) in &events {
            for bound in (-9..12).map(|power| 2_f64.powi(power)).chain([f64::INFINITY]) {
                let le = bound.to_string().replace("inf", "+Inf");
                *counts.entry(format!("{series},le={le:?}}}")).or_default() +=
                    if *latency <= bound { *rate } else { 0.0 };
            }
        }
        let (mut page, seconds) = (String::new(), start.elapsed().as_secs_f64());
        counts.iter().for_each(|(series, rate)| _ = writeln!(page, "{series} {}", (rate * seconds).floor()));
        page
    });
    let exporter = exporter.await?;
    let prometheus = Prometheus::start(&[exporter.address()], Duration::from_millis(500)).await?;
    prometheus.scraped(6).await?;
    Ok((exporter, prometheus))
}

/// What `init` prints.
pub async fn draft(namespace: &Namespace, prometheus: &Prometheus) -> Result<String> {
    let mut init = namespace.command(TAILCACHE)?;
    init.args(["init", "-n", namespace.name(), "--prometheus-url", &prometheus.url()]);
    Output::of(init, "").await?.success()
}
