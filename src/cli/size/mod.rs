mod json;
mod page;
mod pods;
mod prose;
mod screen;
mod urls;

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use futures::{FutureExt, StreamExt, stream};
use indicatif::{ProgressBar, ProgressStyle};

use self::urls::Login;
use super::cluster::ClusterArgs;
use super::file::{FileArgs, PolicyFile};
use super::output::Output;
use super::page::PageFile;
use super::stop::stop_signal;
use super::view::Screen;
use crate::analysis::size::{Findings, Target, Targets};
use crate::api::{Problem, Reason};
use crate::cache::{Endpoint, LONGEST_WATCH, Watch, Watcher};
use crate::model::curve::Allowance;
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
    /// How long to watch. Ctrl-C ends the watch early, with what it has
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
        for (target, outcome) in watch_all(targets, self.duration).await? {
            match outcome {
                Ok(watch) => watched.push((target, watch)),
                Err(_) if target.is_for_its_primary => {}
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
async fn watch_all(targets: Vec<Target>, duration: Duration) -> anyhow::Result<Vec<(Target, Result<Watch, Problem>)>> {
    const TICK: Duration = Duration::from_millis(200);
    let stop = stop_signal()?.shared();
    let whole = duration * targets.len().div_ceil(AT_ONCE) as u32;
    let style = ProgressStyle::with_template("Watching {bar:30} {eta} left. Ctrl-C shows what it has.");
    let bar = ProgressBar::new(whole.div_duration_f64(TICK) as u64).with_style(style.expect("the template is valid"));
    let advance = async {
        let mut ticks = tokio::time::interval(TICK);
        loop {
            ticks.tick().await;
            bar.inc(1);
        }
    };
    let watch = |target: Target| async {
        let task = tokio::spawn(watch(target.endpoint.clone(), duration, stop.clone()));
        let outcome = task.await.expect("a watch does not panic").map_err(|problem| target.explain(&problem));
        if let (Err(problem), false) = (&outcome, target.is_for_its_primary) {
            bar.suspend(|| printable::remark("error", problem));
        }
        (target, outcome)
    };
    let outcomes = tokio::select! {
        outcomes = stream::iter(targets).map(watch).buffered(AT_ONCE).collect() => outcomes,
        never = advance => never,
    };
    bar.finish_and_clear();
    Ok(outcomes)
}

async fn watch(endpoint: Endpoint, duration: Duration, stop: impl Future<Output = ()>) -> Result<Watch, Problem> {
    let mut stop = std::pin::pin!(stop);
    let mut watcher = tokio::select! {
        biased;
        () = &mut stop => return Err(Reason::CacheUnreachable.because("the command was stopped before it had been watched")),
        watcher = Watcher::start(&endpoint, Allowance::BRIEF, duration) => watcher?,
    };
    while !watcher.is_over() {
        tokio::select! {
            () = &mut stop => break,
            outcome = watcher.advance() => outcome?,
        }
    }
    Ok(watcher.so_far())
}

fn parse_duration(text: &str) -> Result<Duration, &'static str> {
    let allowed = Duration::from_secs(2)..=LONGEST_WATCH;
    let duration = humantime::parse_duration(text).ok().filter(|duration| allowed.contains(duration));
    duration.ok_or("give a time from 2s to 48h, such as 30s or 5m")
}
