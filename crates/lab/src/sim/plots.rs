//! Plots of simulated runs.

use anyhow::Result;
use tailcache::internal::Bytes;
use tailcache::internal::chart::{Axis, COLORS, Chart, GREY, Kind, Panel, Series};

use super::outcome::{Frame, Outcome};

/// At most this many points in a series keep a file small.
const POINTS: usize = 270;

/// A run, and what to call it. Runs that are plotted together have the same backends, memory and target.
pub type Run<'a> = (&'a str, &'a Outcome);

/// One line for each run.
pub fn p99(title: &str, runs: &[Run]) -> Result<String> {
    let line = |(&(name, outcome), color): (&Run, _)| Series {
        name: name.to_owned(),
        color,
        points: over_time(outcome, highest, |frame| frame.p99_ms),
    };
    let panel =
        Panel { title: title.to_owned(), series: runs.iter().zip(COLORS).map(line).collect(), ..Panel::default() };
    latency_chart(vec![panel], runs[0].1).svg()
}

/// One panel for each run, with the P99 of the requests that each backend blocked. Latencies do not add up, so it is
/// for runs with no more backends than there are colours.
pub fn p99_by_backend(runs: &[Run]) -> Result<String> {
    let panels = panels(runs, highest, |frame, backend| 1000.0 * frame.latencies[backend].as_secs_f64());
    latency_chart(panels, runs[0].1).svg()
}

/// One panel for each run.
pub fn blame(runs: &[Run]) -> Result<String> {
    let panels = panels(runs, mean, |frame, backend| 100.0 * frame.blame[backend]);
    Chart { panels, axis: Axis::Minutes, y_label: "blame (%)".into(), kind: Kind::Stack { total: 100.0 } }.svg()
}

/// One panel for each run.
pub fn memory(runs: &[Run]) -> Result<String> {
    let total = Bytes(runs[0].1.memory_bytes);
    let mut units = [("GiB", Bytes::mib(1024)), ("MiB", Bytes::mib(1))].into_iter();
    let (name, unit) = units.find(|(_, unit)| total >= *unit).unwrap_or(("KiB", Bytes::kib(1)));
    let panels = panels(runs, mean, |frame, backend| frame.memory[backend].fraction_of(unit));
    Chart {
        panels,
        axis: Axis::Minutes,
        y_label: format!("memory ({name})"),
        kind: Kind::Stack { total: total.fraction_of(unit) },
    }
    .svg()
}

fn latency_chart(panels: Vec<Panel>, outcome: &Outcome) -> Chart {
    Chart {
        panels,
        axis: Axis::Minutes,
        y_label: "P99 (ms)".into(),
        kind: Kind::Lines { target_ms: Some(outcome.target_ms) },
    }
}

/// A series for each backend that matters, and one for all the others.
fn panels(runs: &[Run], merge: Merge, value: impl Fn(&Frame, usize) -> f64) -> Vec<Panel> {
    let (featured, others) = by_interest(runs);
    let panel = |&(title, outcome): &Run| {
        let series = |name, color, backends: &[usize]| {
            let points = over_time(outcome, merge, |frame| backends.iter().map(|&b| value(frame, b)).sum());
            Series { name, color, points }
        };
        let named =
            featured.iter().zip(COLORS).map(|(&b, color)| series(label(&outcome.backends[b].name), color, &[b]));
        let rest = (!others.is_empty()).then(|| series(format!("{} more", others.len()), GREY, &others));
        Panel { title: title.to_owned(), series: named.chain(rest).collect(), ..Panel::default() }
    };
    runs.iter().map(panel).collect()
}

/// The backends that get a colour, which are those with the most blame and the widest swings of memory, and the rest.
fn by_interest(runs: &[Run]) -> (Vec<usize>, Vec<usize>) {
    let interest_in = |outcome: &Outcome, backend: usize| {
        let blame: Vec<f64> = outcome.frames.iter().map(|frame| frame.blame[backend]).collect();
        let sizes = || outcome.frames.iter().map(|frame| frame.memory[backend]);
        let swing = sizes().max().unwrap_or_default() - sizes().min().unwrap_or_default();
        mean(&blame) + swing.fraction_of(Bytes(outcome.memory_bytes))
    };
    let count = runs[0].1.backends.len();
    let interest: Vec<f64> = (0..count).map(|b| runs.iter().map(|run| interest_in(run.1, b)).sum()).collect();
    let mut featured: Vec<usize> = (0..count).collect();
    featured.sort_by(|&a, &b| interest[b].total_cmp(&interest[a]));
    let others = featured.split_off(COLORS.len().min(count));
    featured.sort_unstable();
    (featured, others)
}

/// The scenarios only number their backends.
fn label(name: &str) -> String {
    if name.parse::<u8>().is_ok() { format!("backend {name}") } else { name.to_owned() }
}

/// Makes one point of neighbouring frames. Latencies take the highest, so that no violation is hidden.
type Merge = fn(&[f64]) -> f64;

fn highest(values: &[f64]) -> f64 {
    values.iter().copied().fold(0.0, f64::max)
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len().max(1) as f64
}

fn over_time(outcome: &Outcome, merge: Merge, value: impl Fn(&Frame) -> f64) -> Vec<(f64, f64)> {
    let point =
        |frames: &[Frame]| (frames[frames.len() - 1].minutes, merge(&frames.iter().map(&value).collect::<Vec<_>>()));
    outcome.frames.chunks(outcome.frames.len().div_ceil(POINTS).max(1)).map(point).collect()
}
