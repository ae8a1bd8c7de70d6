//! Reading a program's own metrics.

use anyhow::Result;
use tailcache_harness::http_client;

/// A page of Prometheus's text format.
pub struct Metrics(pub String);

impl Metrics {
    pub async fn scrape(base_url: &str) -> Result<Self> {
        let response = http_client()?.get(format!("{base_url}/metrics")).send().await?;
        Ok(Self(response.error_for_status()?.text().await?))
    }

    /// Over the series of `metric` that have all of `labels`, each written as `key="value"`.
    pub fn sum(&self, metric: &str, labels: &[&str]) -> f64 {
        let samples = self.0.lines().filter_map(|line| line.strip_prefix(metric)?.rsplit_once(' '));
        let wanted = samples.filter(|(found, _)| labels.iter().all(|label| found.contains(label)));
        wanted.filter_map(|(_, value)| value.parse::<f64>().ok()).fold(0.0, |sum, value| sum + value)
    }
}
