mod finding;
mod json;
mod page;
mod pods;
mod prose;
mod screen;
mod target;
mod urls;

use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use futures::{StreamExt, stream};
use indicatif::{ProgressBar, ProgressStyle};

use self::finding::Findings;
use self::target::{Target, Targets};
use self::urls::Login;
use super::cluster::ClusterArgs;
use super::file::{FileArgs, PolicyFile};
use super::output::Output;
use super::page::PageFile;
use super::view::Screen;
use crate::api::{Problem, Reason};
use crate::cache::{LONGEST_WATCH, Watch};
use crate::printable;

/// How many caches are watched side by side.
const AT_ONCE: usize = 32;

/// Measure how big a Redis or memcached should be
///
/// Watches a sample of each cache's keys, and prints its miss ratio from an eighth of its limit to twice it, with the
/// limit that it should have. It writes nothing, reads no value and shows no key. Exits with 1 if a cache cannot be read.
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  tailcache size redis://localhost:6379\n  tailcache size -n shop --report sizes.html",
    group = clap::ArgGroup::new("caches").args(["urls", "namespace", "file"]).required(true).multiple(true),
    mut_arg("file", |file| file.required(false)),
    mut_arg("namespace", |it| it.help("Find the caches in this namespace, and reach them by port-forward")),
)]
pub struct Args {
    /// redis://HOST:PORT, rediss://HOST:PORT or memcached://HOST:PORT. One node stands for all of a Redis Cluster
    #[arg(value_name = "URL", conflicts_with_all = ["namespace", "file"])]
    urls: Vec<String>,
    /// How long to watch
    #[arg(long, value_name = "TIME", default_value = "30s", value_parser = parse_duration)]
    duration: Duration,
    /// json prints a line for each cache
    #[arg(long, short, value_name = "FORMAT", default_value = "text")]
    output: Output,
    /// Also write a page with the curves
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    #[command(flatten)]
    cluster: ClusterArgs,
    #[command(flatten)]
    file: Option<FileArgs>,
    #[command(flatten, next_help_heading = "Logging in")]
    login: Login,
}

impl Args {
    pub async fn run(self) -> anyhow::Result<ExitCode> {
        let found = match self.file {
            Some(file) => pods::of_policy(PolicyFile::load_any(file)?, self.cluster).await?,
            None if self.urls.is_empty() => pods::in_namespace(self.cluster, self.login).await?,
            None => urls::targets(&self.urls, self.login).map_err(|why| Reason::InvalidSpec.because(why))?,
        };
        let report = self.report.as_deref().map(PageFile::open).transpose()?;

        let Targets { targets, mut failures } = found.with_whole_clusters().await;
        failures.iter().for_each(|problem| printable::remark("error", problem));
        let mut watched = Vec::new();
        for (target, outcome) in watch(targets, self.duration).await {
            match outcome {
                Ok(watch) => watched.push((target, watch)),
                Err(problem) => failures.push(problem),
            }
        }
        let findings = Findings::new(watched);

        if let Some(report) = report {
            report.write(&page::write(&findings, &failures)?)?;
        }
        Screen::new(self.output).show(json::lines(&findings), || screen::all(&findings))?;
        Ok(if failures.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
    }
}

/// Says at once when a cache cannot be read.
async fn watch(targets: Vec<Target>, duration: Duration) -> Vec<(Target, Result<Watch, Problem>)> {
    const TICK: Duration = Duration::from_millis(200);
    let whole = duration * targets.len().div_ceil(AT_ONCE) as u32;
    let style = ProgressStyle::with_template("Watching {bar:40} {eta} left").expect("the template is valid");
    let bar = ProgressBar::new(whole.div_duration_f64(TICK) as u64).with_style(style);
    let advance = async {
        let mut ticks = tokio::time::interval(TICK);
        loop {
            ticks.tick().await;
            bar.inc(1);
        }
    };
    let watch = |target: Target| async {
        let endpoint = target.endpoint.clone();
        let task = tokio::spawn(async move { Watch::of(&endpoint, duration, Arc::default()).await });
        let outcome = task.await.expect("a watch does not panic").map_err(|problem| problem.about(&target.name));
        outcome.as_ref().inspect_err(|problem| bar.suspend(|| printable::remark("error", problem))).ok();
        (target, outcome)
    };
    let outcomes = tokio::select! {
        outcomes = stream::iter(targets).map(watch).buffered(AT_ONCE).collect() => outcomes,
        never = advance => never,
    };
    bar.finish_and_clear();
    outcomes
}

fn parse_duration(text: &str) -> Result<Duration, &'static str> {
    let allowed = Duration::from_secs(2)..=LONGEST_WATCH;
    let duration = humantime::parse_duration(text).ok().filter(|duration| allowed.contains(duration));
    duration.ok_or("give a time from 2s to 24h, such as 30s or 5m")
}
