//! A policy's status on one screen, for a person.

use std::fmt::{Display, Write as _};
use std::io::{self, Write as _};
use std::ops::Range;

use comfy_table::{CellAlignment, Table, presets};
use console::{Term, measure_text_width, style};
use k8s_openapi::jiff::Timestamp;
use serde::Serialize;

use super::output::Output;
use crate::api::{
    BackendStatus, Bytes, DEGRADED, OBJECTIVE_MET, ObjectiveStatus, Quantity, READY, SharedRedisStatus, Status,
};
use crate::printable;

const BAR_WIDTH: usize = 10;
/// Of a paragraph.
const WIDTH: usize = 80;

/// Standard output. On a terminal each text replaces the last; otherwise they follow one another.
pub struct Screen {
    output: Output,
    term: Term,
    rows_shown: usize,
}

impl Screen {
    pub fn new(output: Output) -> Self {
        Self { output, term: Term::stdout(), rows_shown: 0 }
    }

    /// Prints a line of JSON for each of `objects`, or else `text`.
    pub fn show(
        &mut self,
        objects: impl IntoIterator<Item: Serialize>,
        text: impl FnOnce() -> String,
    ) -> io::Result<()> {
        if self.output == Output::Json {
            return objects.into_iter().try_for_each(|object| writeln!(self.term, "{}", printable::json(object)));
        }
        let text = text();
        let (height, width) = self.term.size();
        if self.term.is_term() && self.rows_shown < height.into() {
            self.term.clear_last_lines(self.rows_shown)?;
        } else if self.rows_shown > 0 {
            writeln!(self.term)?;
        }
        self.rows_shown = text.lines().map(|line| measure_text_width(line).div_ceil(width.into()).max(1)).sum();
        self.term.write_all(text.as_bytes())
    }
}

pub fn policy(title: &str, status: &Status) -> String {
    let status = &printable::fields(status);
    let mut text = format!("{}  {}\n", bold(title), headline(status));
    for objective in &status.objectives {
        text.extend(latency(objective, status));
    }
    if status.backends.iter().any(|backend| backend.target.is_some()) {
        let _ = writeln!(text, "\n{}", limits(&status.backends));
    } else if status.backends.iter().any(|backend| backend.cost.is_some()) {
        let _ = writeln!(text, "\n{}", costs(&status.backends));
    } else if status.backends.iter().any(|backend| backend.share_percent.or(backend.blame_percent).is_some()) {
        let _ = writeln!(text, "\n{}", shares(&status.backends));
        text.extend(status.shared_redis.as_ref().map(shared_redis));
    }
    if status.backends.iter().any(|backend| backend.miss_ratio.is_some()) {
        let _ = writeln!(text, "\n{}", forecast(&status.backends));
    }
    if status.backends.iter().any(|backend| backend.containers.is_some()) {
        let _ = writeln!(text, "\n{}", containers(&status.backends));
    }
    let notes = notes(status);
    if !notes.is_empty() {
        let _ = writeln!(text, "\n{}", notes.join("\n"));
    }
    text
}

/// In place of figures that would pass for live ones.
pub fn stale_policy(title: &str, status: &Status, reported: Timestamp) -> String {
    let status = &printable::fields(status);
    let heading = format!("{}  {}", bold(title), style("Stale").red());
    let mut text = format!(
        "{heading}: nobody is running this policy, and its figures are old; check that an operator is up, and serves \
         its namespace and labels\n"
    );
    let limits = status.backends.iter().filter_map(|backend| {
        Some(format!("{} {}", backend.name, backend.target.as_ref().or(backend.allocated.as_ref())?))
    });
    let limits = limits.collect::<Vec<_>>().join(", ");
    let _ =
        writeln!(text, "Last report: {reported}{}{limits}", if limits.is_empty() { "" } else { ", with limits of " });
    text
}

fn headline(status: &Status) -> String {
    match status.condition(READY) {
        None => format!(
            "{}: no operator has reported on it; check that one serves its namespace and labels",
            style("Waiting").yellow()
        ),
        Some(ready) if status.is(READY) => format!("{}: {}", style(&ready.reason).green(), ready.message),
        Some(ready) => format!("{}: {}", style(&ready.reason).red(), ready.message),
    }
}

fn latency(objective: &ObjectiveStatus, status: &Status) -> Option<String> {
    let measured = objective.latency.as_ref()?;
    let verdict = match &objective.target {
        None => String::new(),
        Some(target) if objective.met == Some(false) => format!(", {} the target of {target}", style("above").red()),
        Some(target) if status.is(OBJECTIVE_MET) => format!(", {} the target of {target}", style("within").green()),
        Some(target) => format!(", {} the target of {target}", style("within").yellow()),
    };
    let forecast = objective.projected_latency.as_ref().map(|latency| format!("; projected, about {latency}"));
    Some(format!(
        "Latency of {}: {}{verdict}{}\n",
        objective.name,
        style(measured).bold(),
        forecast.unwrap_or_default()
    ))
}

fn limits(backends: &[BackendStatus]) -> String {
    let total: Bytes = backends.iter().map(|backend| bytes(&backend.allocated)).sum();
    table(backends, ["MEMORY", "", "USED", "NEXT", "IN 10 MIN"], |backend| {
        let arrow = match bytes(&backend.target).cmp(&bytes(&backend.allocated)) {
            std::cmp::Ordering::Greater => '↑',
            std::cmp::Ordering::Less => '↓',
            std::cmp::Ordering::Equal => '=',
        };
        [
            figure(&backend.allocated),
            bar(bytes(&backend.allocated).fraction_of(total)),
            figure(&backend.used),
            format!("{} {arrow}", figure(&backend.target)),
            figure(&backend.projected),
        ]
    })
}

fn forecast(backends: &[BackendStatus]) -> String {
    let ratio = |ratio: Option<f64>| figure(&ratio.map(|ratio| format!("{:.1}%", ratio * 100.0)));
    let rows = backends.iter().map(|BackendStatus { name, miss_ratio, projected_miss_ratio, projection, .. }| {
        let range = projection.as_ref().map(|it| {
            let basis = if it.extrapolated { "extrapolated" } else { "measured" };
            format!("{} to {}, {basis}", ratio(Some(it.low)), ratio(Some(it.high)))
        });
        [name.clone(), ratio(*miss_ratio), ratio(*projected_miss_ratio), figure(&range)]
    });
    columns(["BACKEND", "MISSES", "PROJECTED", "RANGE"], 1..3, rows)
}

fn containers(backends: &[BackendStatus]) -> String {
    let resized = || backends.iter().filter(|backend| backend.containers.is_some());
    let total =
        |of: fn(&BackendStatus) -> &Option<Quantity>| resized().map(|it| bytes(of(it))).sum::<Bytes>().to_string();
    let rows = resized().map(|it| [it.name.clone(), figure(&it.containers), figure(&it.projected_containers)]);
    let in_all = ["in all".to_owned(), total(|it| &it.containers), total(|it| &it.projected_containers)];
    columns(["BACKEND", "CONTAINERS", "PROJECTED"], 1..3, rows.chain([in_all]))
}

/// A table whose columns of `figures` are aligned right.
pub fn columns<const N: usize>(
    titles: [&str; N],
    figures: Range<usize>,
    rows: impl IntoIterator<Item = [String; N]>,
) -> String {
    let mut table = Table::new();
    table.load_preset(presets::NOTHING).set_header(titles);
    table.add_rows(rows.into_iter().map(|row| row.map(printable::line)));
    for (index, column) in table.column_iter_mut().enumerate() {
        column.set_padding((0, 2));
        column.set_cell_alignment(if figures.contains(&index) { CellAlignment::Right } else { CellAlignment::Left });
    }
    table.trim_fmt()
}

pub fn bold(text: impl Display) -> String {
    style(printable::line(text)).bold().to_string()
}

/// Lines after the first are indented.
pub fn wrapped(text: &str, indent: usize) -> String {
    let (mut lines, mut line) = (Vec::new(), String::new());
    for word in printable::line(text).split(' ') {
        if !line.is_empty() && indent + line.chars().count() + 1 + word.chars().count() > WIDTH {
            lines.push(std::mem::take(&mut line));
        }
        line += &format!("{}{word}", if line.is_empty() { "" } else { " " });
    }
    lines.push(line);
    lines.join(&format!("\n{:indent$}", ""))
}

fn costs(backends: &[BackendStatus]) -> String {
    table(backends, ["SHARE", "", "USED", "COST", "IN 10 MIN"], |backend| {
        [
            percent(backend.share_percent),
            bar(backend.share_percent.unwrap_or_default() / 100.0),
            figure(&backend.used),
            figure(&backend.cost),
            percent(backend.projected_share_percent),
        ]
    })
}

fn shares(backends: &[BackendStatus]) -> String {
    table(backends, ["HAS", "", "USED", "SHARE", "IN 10 MIN"], |backend| {
        [
            percent(backend.used_percent),
            bar(backend.used_percent.unwrap_or_default() / 100.0),
            figure(&backend.used),
            percent(backend.share_percent),
            percent(backend.projected_share_percent),
        ]
    })
}

fn shared_redis(status: &SharedRedisStatus) -> String {
    let SharedRedisStatus { other_keys, other_keys_percent, hit_percent, touched_percent } = status;
    let hits = hit_percent.map(|hits| format!(" {hits:.0}% of the clients' lookups hit.")).unwrap_or_default();
    let touched = match *touched_percent > 0.0 {
        true => format!("Keys with {touched_percent}% of the memory are being touched, which Redis counts as hits."),
        false => "Few or no keys are being touched.".to_owned(),
    };
    let amount = if *other_keys_percent >= 0.5 { format!(" ({other_keys})") } else { String::new() };
    format!("\nOther keys have {other_keys_percent:.0}% of the memory{amount}.{hits}\n{touched}\n")
}

/// Each backend's name and blame, then its `cells` under `titles`, then its caches.
fn table(backends: &[BackendStatus], titles: [&str; 5], cells: impl Fn(&BackendStatus) -> [String; 5]) -> String {
    let mut table = Table::new();
    table.load_preset(presets::NOTHING);
    table.set_header([["BACKEND", "BLAME", ""].as_slice(), &titles, &["CACHES"]].concat());
    for backend in backends {
        let BackendStatus { name, blame_percent, ready_caches, caches, .. } = backend;
        let blame = [name.clone(), percent(*blame_percent), bar(blame_percent.unwrap_or_default() / 100.0)];
        table.add_row([blame.as_slice(), &cells(backend), &[format!("{ready_caches}/{caches}")]].concat());
    }
    for (index, column) in table.column_iter_mut().enumerate() {
        let is_followed_by_bar = matches!(index, 1 | 3);
        column.set_padding((0, if is_followed_by_bar { 1 } else { 2 }));
        column.set_cell_alignment(if index == 0 { CellAlignment::Left } else { CellAlignment::Right });
    }
    table.trim_fmt()
}

/// What is wrong, each with its cure.
fn notes(status: &Status) -> Vec<String> {
    let of_backends =
        status.backends.iter().filter_map(|backend| Some((backend.name.clone(), backend.message.clone()?)));
    let mut notes: Vec<(String, String)> = of_backends.collect();
    if let Some(degraded) = status.condition(DEGRADED).filter(|_| status.is(DEGRADED)) {
        let is_repeated = status.backends.iter().any(|backend| backend.reason.as_ref() == Some(&degraded.reason));
        let message = if is_repeated { "some caches are held or capped" } else { &degraded.message };
        notes.insert(0, (degraded.reason.clone(), message.to_owned()));
    }
    if status.objectives.iter().any(|objective| objective.blame_estimated) {
        notes.push(("Blame".to_owned(), "estimated from the service's calls".to_owned()));
    }
    if let Some(advice) = &status.advice {
        notes.push(("Advice".to_owned(), advice.clone()));
    }
    if let Some(budget) = &status.recommended_budget {
        notes.push(("Budget".to_owned(), format!("{budget} would have lost almost no hits in the last day's samples")));
    }
    notes.extend(status.warnings.iter().map(|warning| ("Warning".to_owned(), warning.clone())));
    if bytes(&status.unallocated) > Bytes::ZERO {
        notes.push((
            "Unallocated".to_owned(),
            format!(
                "{} of the budget is unused, because the caches cannot take it or do not need it",
                bytes(&status.unallocated)
            ),
        ));
    }
    notes.into_iter().map(|(subject, message)| format!("{}: {message}", style(subject).yellow())).collect()
}

fn figure(value: &Option<impl ToString>) -> String {
    value.as_ref().map_or("-".to_owned(), ToString::to_string)
}

fn percent(value: Option<f64>) -> String {
    figure(&value.map(|percent| format!("{percent:.0}%")))
}

fn bar(fraction: f64) -> String {
    let filled = ((fraction * BAR_WIDTH as f64).round() as usize).min(BAR_WIDTH);
    "█".repeat(filled) + &"·".repeat(BAR_WIDTH - filled)
}

fn bytes(quantity: &Option<Quantity>) -> Bytes {
    quantity.as_ref().and_then(|quantity| quantity.bytes().ok()).unwrap_or_default()
}
