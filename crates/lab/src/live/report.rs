//! `tailcache-lab report`: the time and memory that `tailcache report` takes over two weeks of twenty backends.

use std::path::PathBuf;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use serde_json::{Value, json};
use tailcache_harness::{History, Process, Prometheus};

use super::demo;
use crate::output::table;

const BACKENDS: usize = 20;

#[derive(clap::Args)]
pub struct Options {
    /// The command to measure [default: the one beside this program]
    #[arg(long, value_name = "PATH")]
    tailcache: Option<PathBuf>,
    /// Keep the page of the last run here
    #[arg(long, value_name = "FILE.html")]
    page: Option<PathBuf>,
}

pub async fn run(options: Options) -> Result<()> {
    let binary = options.tailcache.map_or_else(demo::binary, Ok)?;
    // Each is in the first 14 hours of its day.
    let hour = |n: i64| 24 * (n % 14) + 4 + 4 * (n / 14);
    let plant = |history: History, n: i64| history.with(Some((n * n % 7) as usize), hour(n), 10 + n * 37 % 110);
    let mut history = (0..30).fold(History::calm(14, BACKENDS, 60).with_quiet_nights(), plant);
    history.incidents.sort_by_key(|incident| incident.time.start);
    let prometheus = Prometheus::start_filled(&history, &[]).await?;

    let folder = tempfile::tempdir()?;
    let (file, page) = (folder.path().join("policy.yaml"), options.page.unwrap_or(folder.path().join("page.html")));
    let mut rows = Vec::new();
    for (signal, calls) in
        [("label", Value::Null), ("calls", json!({"metric": "calls_seconds", "backendLabel": "callee"}))]
    {
        std::fs::write(&file, policy(&prometheus, calls).to_string())?;
        let mut command = Command::new(&binary);
        command.args(["report", "--since", "14d", "-o", "json", "-f"]).arg(&file).arg("--report").arg(&page);
        let (start, process, mut peak) = (Instant::now(), Process::spawn(&mut command)?, 0.0);
        while let Ok(so_far) = process.peak_resident_mib() {
            peak = so_far;
            tokio::time::sleep(Duration::from_millis(2)).await;
        }
        let seconds = start.elapsed().as_secs_f64();

        let report: Value = serde_json::from_str(&process.stdout()).with_context(|| process.log_tail())?;
        let episodes = report["episodes"].as_array().context("it lists no episodes")?;
        let planted = history.incidents.iter().map(|incident| format!("db{}", incident.backend.unwrap_or_default()));
        let right = episodes.iter().zip(planted).filter(|(episode, planted)| episode["bottleneck"] == *planted).count();
        let counts = [history.incidents.len(), episodes.len(), right].map(|count| count.to_string());
        rows.push([[signal.to_owned(), format!("{seconds:.1}"), format!("{peak:.0}")], counts].concat());
    }
    let header = ["blame from", "seconds", "peak MiB", "planted", "found", "right bottleneck"];
    table::print("14 days and quiet nights of 20 backends, scraped once a minute", &header, 1, rows);
    Ok(())
}

fn policy(prometheus: &Prometheus, calls: Value) -> Value {
    let backend = |i| json!({"name": format!("db{i}"), "addresses": [format!("127.0.0.1:{}", 1000 + i)], "redis": {}});
    json!({
        "apiVersion": "tailcache.dev/v1alpha1",
        "kind": "TailCachePolicy",
        "metadata": {"name": "shop"},
        "spec": {
            "prometheus": {"url": prometheus.url()},
            "objectives": [{"metric": "http_request_duration_seconds", "target": "200ms", "calls": calls}],
            "budget": {"memory": "2Gi"},
            "backends": (0..BACKENDS).map(backend).collect::<Vec<_>>(),
        },
    })
}
