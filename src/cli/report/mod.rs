mod json;
mod page;
mod prose;
mod screen;
mod subject;

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use k8s_openapi::jiff::Timestamp;
use reqwest::Url;

use super::cluster::ClusterArgs;
use super::file::{FileArgs, PolicyFile};
use super::output::Output;
use super::page::PageFile;
use super::view::Screen;
use crate::analysis::report::{Findings, Progress};
use crate::api::parse_url;

/// Tell from Prometheus's history whether moving memory would have helped, and what it did
///
/// Finds each stretch in which a policy's service was above its target, the backend that held it up, and whether that
/// backend's cache was evicting. Once the policy has been applied, it also compares before and since. It writes nothing.
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  tailcache report -f policy.yaml --prometheus-url http://localhost:9090\n  \
                  tailcache report storefront -n shop --since 14d --report storefront.html",
    group = clap::ArgGroup::new("subject").args(["policy", "file"]).required(true),
    mut_arg("file", |file| file.required(false)),
)]
pub struct Args {
    /// The name of a policy in the cluster
    policy: Option<String>,
    /// How far back to look
    #[arg(long, value_name = "TIME", default_value = "7d", value_parser = parse_since)]
    since: Duration,
    /// Prometheus as it is reached from here, such as through kubectl port-forward [default: the policy's]
    #[arg(long, value_name = "URL", value_parser = parse_url)]
    prometheus_url: Option<Url>,
    /// When the policy was applied, such as 2026-03-01T09:30:00Z [default: as the operator's metrics have it]
    #[arg(long, value_name = "TIME")]
    applied: Option<Timestamp>,
    /// json prints one line
    #[arg(long, short, value_name = "FORMAT", default_value = "text")]
    output: Output,
    /// Also write a page with plots
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    #[command(flatten)]
    cluster: ClusterArgs,
    #[command(flatten)]
    file: Option<FileArgs>,
}

impl Args {
    pub async fn run(self) -> anyhow::Result<ExitCode> {
        let subject = match self.file {
            Some(file) => subject::in_file(PolicyFile::load_any(file)?, self.cluster, self.prometheus_url).await?,
            None => subject::in_cluster(self.policy.unwrap_or_default(), self.cluster, self.prometheus_url).await?,
        };
        let report = self.report.as_deref().map(PageFile::open).transpose()?;

        let now = Timestamp::now().as_second();
        let period = now - self.since.as_secs() as i64..now;
        let applied = self.applied.map(Timestamp::as_second);
        anyhow::ensure!(applied.is_none_or(|applied| applied < now), "--applied is in the future");
        let style =
            ProgressStyle::with_template("Reading {msg:10} {bar:40} {percent}%").expect("the template is valid");
        let bar = ProgressBar::new(1).with_style(style).with_finish(ProgressFinish::AndClear);
        // What Prometheus cannot answer is no fault of the policy's, which would exit with 2.
        let findings =
            Findings::read(&subject, period, applied, &bar).await.map_err(|it| anyhow::anyhow!(it.message))?;
        drop(bar);

        if let Some(report) = report {
            report.write(&page::write(&findings)?)?;
        }
        Screen::new(self.output).show([json::line(&findings)], || screen::all(&findings))?;
        Ok(ExitCode::SUCCESS)
    }
}

impl Progress for ProgressBar {
    fn begin(&self, stage: &'static str, length: u64) {
        self.set_message(stage);
        self.set_length(length);
        self.set_position(0);
    }

    fn reach(&self, position: u64) {
        self.set_position(position);
    }

    fn advance(&self) {
        self.inc(1);
    }
}

fn parse_since(text: &str) -> Result<Duration, &'static str> {
    let allowed = Duration::from_secs(10)..=Duration::from_hours(24 * 400);
    let duration = humantime::parse_duration(text).ok().filter(|duration| allowed.contains(duration));
    duration.ok_or("give a time from 10s to 400d, such as 12h or 7d")
}
