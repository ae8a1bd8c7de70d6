mod groups;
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
use crate::api::{Policy, Problem, Reason};
use crate::cache::{Endpoint, LONGEST_WATCH, Watch, Watcher};
use crate::model::curve::Allowance;
use crate::model::groups::Naming;
use crate::printable;

/// How many caches are watched side by side.
const AT_ONCE: usize = 32;

/// Measure how big a Redis or memcached should be
///
/// Watches a sample of each cache's keys, and prints its miss ratio from an eighth of its limit to twice it, with the
/// limit that it should have. It writes nothing, reads no value and shows no key. Exits with 1 if a cache cannot be read.
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  tailcache size redis://localhost:6379\n  tailcache size redis://localhost:6379 --by-prefix\n  tailcache size -n shop --report sizes.html",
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
    /// Also show memory, TTLs and misses for each group of keys. It shows prefixes that ten keys share, with ids masked
    #[arg(long)]
    by_prefix: bool,
    /// The same for the keys that begin with this text. May be repeated [default: the keyPrefixes of a policy]
    #[arg(long, value_name = "TEXT", value_parser = parse_prefix)]
    prefix: Vec<String>,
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
        let file = self.file.map(PolicyFile::load_any).transpose()?;
        let naming = naming(self.by_prefix, self.prefix, file.as_ref().map(|file| &file.policy));
        let found = match file {
            Some(file) => pods::of_policy(file, self.cluster).await?,
            None if self.urls.is_empty() => pods::in_namespace(self.cluster, self.login).await?,
            None => urls::targets(&self.urls, self.login).map_err(|why| Reason::InvalidSpec.because(why))?,
        };
        let report = self.report.as_deref().map(PageFile::open).transpose()?;

        let Targets { targets, mut failures } = found.with_whole_clusters().await;
        failures.iter().for_each(|problem| printable::remark("error", problem));
        let mut watched = Vec::new();
        for (target, outcome) in watch_all(targets, self.duration, naming).await? {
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

/// `None` if nothing about names is to be shown.
fn naming(by_prefix: bool, mut prefixes: Vec<String>, policy: Option<&Policy>) -> Option<Naming> {
    let backends = policy.iter().flat_map(|policy| &policy.backends);
    prefixes.extend(backends.filter_map(|backend| backend.key_prefix.clone()));
    if prefixes.is_empty() { by_prefix.then_some(Naming::Automatic) } else { Some(Naming::Given(prefixes.into())) }
}

/// Says at once when a cache cannot be read.
async fn watch_all(
    targets: Vec<Target>,
    duration: Duration,
    naming: Option<Naming>,
) -> anyhow::Result<Vec<(Target, Result<Watch, Problem>)>> {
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
        let naming = naming.clone().filter(|_| !target.is_for_its_primary);
        let task = tokio::spawn(watch(target.endpoint.clone(), duration, naming, stop.clone()));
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

async fn watch(
    endpoint: Endpoint,
    duration: Duration,
    naming: Option<Naming>,
    stop: impl Future<Output = ()>,
) -> Result<Watch, Problem> {
    let mut stop = std::pin::pin!(stop);
    let allowance = if naming.is_some() { Allowance::BY_PREFIX } else { Allowance::BRIEF };
    let mut watcher = tokio::select! {
        biased;
        () = &mut stop => return Err(Reason::CacheUnreachable.because("the command was stopped before it had been watched")),
        watcher = Watcher::start(&endpoint, allowance, duration, naming) => watcher?,
    };
    while !watcher.is_over() {
        tokio::select! {
            () = &mut stop => break,
            outcome = watcher.advance() => outcome?,
        }
    }
    Ok(watcher.finish())
}

fn parse_prefix(text: &str) -> Result<String, &'static str> {
    match text {
        "" => Err("every key begins with that"),
        _ if text.contains('*') => Err("a prefix is plain text and no pattern, so give only what comes before the *"),
        _ => Ok(text.to_owned()),
    }
}

fn parse_duration(text: &str) -> Result<Duration, &'static str> {
    let allowed = Duration::from_secs(2)..=LONGEST_WATCH;
    let duration = humantime::parse_duration(text).ok().filter(|duration| allowed.contains(duration));
    duration.ok_or("give a time from 2s to 48h, such as 30s or 5m")
}
