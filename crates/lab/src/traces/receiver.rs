//! The real `tailcache traces`, and what it and Linux say about it.

use std::{fs, net::SocketAddr, path::Path, process::Command};

use anyhow::{Context, Result};
use tailcache_harness::{Process, free_address, http_client};

use crate::otlp;

/// The unit of the times in /proc.
const TICKS_PER_SECOND: f64 = 100.0;

pub struct Receiver {
    process: Process,
    pub client: otlp::Client,
    pub metrics_address: SocketAddr,
}

/// A page of Prometheus's text format.
pub struct Metrics(String);

impl Receiver {
    pub async fn start(binary: &Path, flags: &[String]) -> Result<Self> {
        let (grpc, http, metrics_address) = (free_address()?, free_address()?, free_address()?);
        let addresses = [format!("--grpc={grpc}"), format!("--http={http}"), format!("--listen={metrics_address}")];
        let process = Process::spawn(Command::new(binary).arg("traces").args(addresses).args(flags))?;
        let receiver = Self { process, client: otlp::Client::new(http)?, metrics_address };
        receiver.process.ready(|| async { receiver.metrics().await.map(drop) }).await?;
        Ok(receiver)
    }

    pub async fn metrics(&self) -> Result<Metrics> {
        let response = http_client()?.get(format!("http://{}/metrics", self.metrics_address)).send().await?;
        Ok(Metrics(response.error_for_status()?.text().await?))
    }

    /// In user and kernel mode, over all its threads.
    pub fn cpu_seconds(&self) -> Result<f64> {
        let stat = self.proc("stat")?;
        let (_, after_name) = stat.rsplit_once(')').context("/proc gives no process name")?;
        let ticks = after_name.split_whitespace().skip(11).take(2).map(str::parse::<f64>);
        Ok(ticks.sum::<Result<f64, _>>()? / TICKS_PER_SECOND)
    }

    pub fn peak_resident_mib(&self) -> Result<f64> {
        let status = self.proc("status")?;
        let kib = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.split_whitespace().next());
        let kib = kib.with_context(|| format!("tailcache has ended. Its log ends:\n{}", self.process.log_tail()))?;
        Ok(kib.parse::<f64>()? / 1024.0)
    }

    fn proc(&self, file: &str) -> Result<String> {
        let path = format!("/proc/{}/{file}", self.process.pid());
        fs::read_to_string(&path).with_context(|| format!("cannot read {path}, which only Linux has"))
    }
}

impl Metrics {
    /// Over the series of `metric` that have all of `labels`, each written as `key="value"`.
    pub fn sum(&self, metric: &str, labels: &[&str]) -> f64 {
        let samples = self.0.lines().filter_map(|line| line.strip_prefix(metric)?.rsplit_once(' '));
        let wanted = samples.filter(|(found, _)| labels.iter().all(|label| found.contains(label)));
        wanted.filter_map(|(_, value)| value.parse::<f64>().ok()).fold(0.0, |sum, value| sum + value)
    }
}
