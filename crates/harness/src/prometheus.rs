//! A real Prometheus.

use std::{collections::BTreeMap, fs, io::BufWriter, net::SocketAddr, path::PathBuf, process::Command, time::Duration};

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::history::History;
use crate::http::http_client;
use crate::net::free_address;
use crate::process::{Output, Process, installed};
use crate::wait::eventually;

/// The system's own, which is 2.42 on Debian 12.
const SYSTEMS: &str = "prometheus";

/// A `prometheus` with an empty database.
pub struct Prometheus {
    process: Process,
    command: Command,
    address: SocketAddr,
    targets: usize,
    _data: TempDir,
}

/// One series of a query's answer.
#[derive(Clone, Debug)]
pub struct Sample {
    pub labels: BTreeMap<String, String>,
    pub value: f64,
}

impl Prometheus {
    /// Starts one that scrapes `/metrics` of each target, and labels its series `instance="<target>"`.
    ///
    /// It answers queries when this returns, but begins to scrape some five seconds later: see
    /// [`scraped`](Self::scraped).
    pub async fn start(targets: &[SocketAddr], interval: Duration) -> Result<Self> {
        Self::start_with(targets, interval, &[]).await
    }

    /// Like [`start`](Self::start), with more command-line flags.
    pub async fn start_with(targets: &[SocketAddr], interval: Duration, flags: &[&str]) -> Result<Self> {
        Self::start_from(SYSTEMS.into(), scraping(targets, interval), targets.len(), flags).await
    }

    /// Starts one that scrapes nothing, and takes samples by remote write.
    pub async fn start_receiver() -> Result<Self> {
        Self::start_from(SYSTEMS.into(), json!({}), 0, &["--web.enable-remote-write-receiver"]).await
    }

    /// Starts one that scrapes nothing, and has a `history` already.
    pub async fn start_filled(history: &History, flags: &[&str]) -> Result<Self> {
        let data = folder()?;
        let samples = tempfile::NamedTempFile::new()?;
        history.write(&mut BufWriter::new(samples.as_file()))?;
        let mut command = Command::new("promtool");
        // It reads the file once for each block.
        command.args(["tsdb", "create-blocks-from", "--max-block-duration=1000h", "openmetrics"]);
        command.arg(samples.path()).arg(data.path().join("data"));
        Output::of(command, "").await?.success()?;
        Self::start_in(data, SYSTEMS.into(), json!({}), 0, flags).await
    }

    /// Like [`start`](Self::start), and sends its samples on to `receiver`. `queue` is remote write's `queue_config`.
    pub async fn start_sender(
        targets: &[SocketAddr],
        interval: Duration,
        receiver: &Self,
        queue: Value,
    ) -> Result<Self> {
        let mut config = scraping(targets, interval);
        config["remote_write"] = json!([{"url": format!("{}/api/v1/write", receiver.url()), "queue_config": queue}]);
        Self::start_from(SYSTEMS.into(), config, targets.len(), &[]).await
    }

    /// Like [`start`](Self::start), for Prometheus 3. It also scrapes native histograms, and takes remote write and
    /// OTLP. `settings` are further top-level keys of its configuration.
    pub async fn start_version_3(targets: &[SocketAddr], interval: Duration, settings: Value) -> Result<Self> {
        let mut config = scraping(targets, interval);
        config["global"]["scrape_native_histograms"] = true.into();
        for (key, value) in settings.as_object().context("settings must be an object")? {
            config[key] = value.clone();
        }
        let flags = ["--web.enable-otlp-receiver", "--web.enable-remote-write-receiver"];
        Self::start_from(installed("prometheus-3/prometheus")?, config, targets.len(), &flags).await
    }

    /// Sends it an OTLP export request for metrics.
    pub async fn push(&self, request: &Value) -> Result<()> {
        let post = http_client()?.post(format!("{}/api/v1/otlp/v1/metrics", self.url()));
        let reply = post.header("content-type", "application/json").body(request.to_string()).send().await?;
        ensure!(reply.status().is_success(), "Prometheus refused the metrics: {}", reply.text().await?);
        Ok(())
    }

    async fn start_from(program: PathBuf, config: Value, targets: usize, flags: &[&str]) -> Result<Self> {
        Self::start_in(folder()?, program, config, targets, flags).await
    }

    async fn start_in(data: TempDir, program: PathBuf, config: Value, targets: usize, flags: &[&str]) -> Result<Self> {
        let address = free_address()?;
        fs::write(data.path().join("prometheus.yml"), config.to_string())?;
        let mut command = Command::new(program);
        command
            .current_dir(data.path())
            .args(["--config.file=prometheus.yml", "--storage.tsdb.path=data"])
            .arg(format!("--web.listen-address={address}"))
            .args(flags);
        let process = launch(&mut command).await?;
        Ok(Self { process, command, address, targets, _data: data })
    }

    /// Kills it and starts it again on the same address, with the samples that it had.
    pub async fn restart(&mut self) -> Result<()> {
        self.process.kill();
        self.process = launch(&mut self.command).await?;
        Ok(())
    }

    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// The base URL of its API.
    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    /// The process, to freeze, thaw or kill it, or to read its log.
    pub fn process(&self) -> &Process {
        &self.process
    }

    /// Waits until every target has been scraped `times` times. A rate needs two.
    pub async fn scraped(&self, times: u32) -> Result<()> {
        let query = format!("sum_over_time(up[1h]) >= {times}");
        eventually("Prometheus to scrape its targets", Duration::from_secs(90), || async {
            let done = self.query(&query).await?.len();
            ensure!(done == self.targets, "{done} of {} were scraped {times} times", self.targets);
            Ok(())
        })
        .await
    }

    /// Evaluates PromQL that gives an instant vector.
    pub async fn query(&self, promql: &str) -> Result<Vec<Sample>> {
        let url = reqwest::Url::parse_with_params(&format!("{}/api/v1/query", self.url()), [("query", promql)])?;
        let reply: Value = serde_json::from_slice(&http_client()?.get(url).send().await?.bytes().await?)?;
        let series = reply["data"]["result"].as_array().with_context(|| format!("{promql} failed: {reply}"))?;
        series.iter().map(Sample::parse).collect()
    }
}

impl Sample {
    fn parse(series: &Value) -> Result<Self> {
        let value = series["value"][1].as_str().with_context(|| format!("not a sample: {series}"))?;
        Ok(Self { labels: serde_json::from_value(series["metric"].clone())?, value: value.parse()? })
    }
}

fn folder() -> std::io::Result<TempDir> {
    tempfile::Builder::new().prefix("tailcache-prometheus-").tempdir()
}

fn scraping(targets: &[SocketAddr], interval: Duration) -> Value {
    json!({
        "global": {"scrape_interval": format!("{}ms", interval.as_millis())},
        "scrape_configs": [{"job_name": "harness", "static_configs": [{"targets": targets}]}],
    })
}

async fn launch(command: &mut Command) -> Result<Process> {
    let process = Process::spawn(command)?;
    // The log is the one probe that needs no password or certificate.
    let is_ready = || ["Listening on", "ready to receive web requests"].iter().all(|line| process.log().contains(line));
    process.ready(|| async { is_ready().then_some(()).context("it has not said that it is ready") }).await?;
    Ok(process)
}
