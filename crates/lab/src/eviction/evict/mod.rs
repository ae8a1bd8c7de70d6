//! `tailcache-lab evict`: eviction policies compared on one cache.

#[cfg(test)]
mod tests;

use std::fs;
use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::ArgGroup;
use comfy_table::{Table, presets};
use serde::Serialize;
use tailcache::internal::chart::{Axis, COLORS, Chart, Kind, Panel, Series};

use super::policy::{Policy, Setup};
use super::replay::{Misses, Requests};
use super::trace;
use super::workload::{Costs, Shape, Workload};
use crate::output::{Format, name, or_all, progress};
use crate::parallel::in_parallel;

#[derive(clap::Args)]
#[command(group = ArgGroup::new("source").required(true))]
pub struct Options {
    /// Replay this key trace: a big-endian 32-bit key for each request, plain or packed with xz
    #[arg(long, value_name = "FILE", group = "source")]
    trace: Option<PathBuf>,
    /// Draw requests from this workload in place of a trace
    #[arg(long, group = "source")]
    workload: Option<Workload>,
    /// One or more, with commas between [default: all]
    #[arg(long, value_delimiter = ',')]
    policy: Vec<Policy>,
    /// How many objects the cache holds. Several, with commas between, give a curve
    #[arg(long, value_name = "N", value_delimiter = ',', required = true, value_parser = size)]
    size: Vec<usize>,
    #[arg(long, default_value = "equal")]
    costs: Costs,
    /// For hyperbolic: fix β, the share of a request with which an object enters. 1 is plain n/t [default: adaptive]
    #[arg(long, value_parser = beta)]
    beta: Option<f64>,
    #[command(flatten)]
    shape: Shape,
    /// The same seed gives the same result
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// JSON is one object a line, for each policy and size
    #[arg(long, short, value_name = "FORMAT", default_value = "text")]
    output: Format,
    /// Also draw the curves as SVG
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
}

fn size(text: &str) -> Result<usize, &'static str> {
    text.parse().ok().filter(|size| *size > 0).ok_or("must be a whole number of objects, at least 1")
}

fn beta(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|beta| *beta > 0.0 && *beta <= 1.0).ok_or("must be above 0 and at most 1")
}

/// One policy at one size.
#[derive(Serialize)]
struct Point {
    policy: String,
    size: usize,
    requests: usize,
    #[serde(flatten)]
    misses: Misses,
    /// Where β ended.
    #[serde(skip_serializing_if = "Option::is_none")]
    beta: Option<f64>,
}

/// Every policy at every size.
struct Curves {
    subject: String,
    costs: Costs,
    /// For each policy, its points by rising size.
    curves: Vec<Vec<Point>>,
}

pub fn run(options: Options) -> Result<()> {
    let curves = Curves::measure(&options)?;
    writeln!(io::stdout(), "{}", curves.render(options.output)?).context("cannot print the result")?;
    if let Some(path) = &options.plot {
        fs::write(path, curves.svg()?).with_context(|| format!("cannot write {}", path.display()))?;
    }
    Ok(())
}

impl Options {
    /// What to call the source, and its keys.
    fn source(&self) -> Result<(String, Vec<u32>)> {
        if let Some(path) = &self.trace {
            return Ok((path.file_name().unwrap_or_default().to_string_lossy().into_owned(), trace::read(path)?));
        }
        let workload = self.workload.context("give --trace or --workload")?;
        Ok((name(&workload), workload.generate(self.shape, self.seed)?))
    }
}

impl Curves {
    fn measure(options: &Options) -> Result<Self> {
        let Options { costs, beta, seed, .. } = *options;
        let policies = or_all(&options.policy);
        let mut sizes = options.size.clone();
        sizes.sort_unstable();
        sizes.dedup();
        ensure!(beta.is_none() || policies.contains(&Policy::Hyperbolic), "--beta is only for the policy hyperbolic");
        ensure!(options.plot.is_none() || sizes.len() > 1, "--plot needs at least two sizes, as in --size 1000,3000");

        let (source, keys) = options.source()?;
        let requests = Requests::new(keys, costs);
        let keys = requests.distinct_keys();
        let runs: Vec<_> = policies.iter().flat_map(|&policy| sizes.iter().map(move |&size| (policy, size))).collect();
        let bar = progress::bar(runs.len());
        let mut points = in_parallel(&runs, |&(policy, size)| {
            // Room for more keys than there are changes nothing.
            let mut cache = policy.cache(Setup { size: size.min(keys), keys, beta, seed });
            let misses = requests.replay(&mut *cache, size);
            bar.inc(1);
            Point { policy: name(&policy), size, requests: requests.count(), misses, beta: cache.beta() }
        })
        .into_iter();
        bar.finish_and_clear();

        let curves = policies.iter().map(|_| points.by_ref().take(sizes.len()).collect()).collect();
        Ok(Self { subject: format!("{source}, {} requests for {keys} keys", requests.count()), costs, curves })
    }

    fn render(&self, output: Format) -> Result<String> {
        if output == Format::Json {
            let lines: Result<Vec<_>, _> = self.curves.iter().flatten().map(serde_json::to_string).collect();
            return Ok(lines?.join("\n"));
        }
        let mut text = format!("{}\n\nMiss ratio\n{}", self.subject, self.table(|misses| misses.miss_ratio));
        if self.costs != Costs::Equal {
            text += &format!("\n\nCost of misses, against no cache\n{}", self.table(|misses| misses.cost_ratio));
        }
        Ok(text)
    }

    /// A row for each size, and a column for each policy.
    fn table(&self, figure: fn(Misses) -> f64) -> String {
        let mut table = Table::new();
        table.load_preset(presets::NOTHING);
        table.add_row(std::iter::once("size").chain(self.curves.iter().map(|curve| &*curve[0].policy)));
        for (row, Point { size, .. }) in self.curves[0].iter().enumerate() {
            let figures = self.curves.iter().map(|curve| format!("{:.4}", figure(curve[row].misses)));
            table.add_row(std::iter::once(size.to_string()).chain(figures));
        }
        table.trim_fmt()
    }

    /// With equal costs, the cost of misses is the miss ratio.
    fn svg(&self) -> Result<String> {
        let point = |point: &Point| (point.size as f64, point.misses.cost_ratio);
        let curves = self.curves.iter().map(|curve| (curve[0].policy.clone(), curve.iter().map(point).collect()));
        let figure = if self.costs == Costs::Equal { "miss ratio" } else { "cost of misses, against no cache" };
        let series = curves.zip(COLORS).map(|((name, points), color)| Series { name, color, points }).collect();
        let panels = vec![Panel { title: self.subject.clone(), series, ..Panel::default() }];
        Chart { panels, axis: Axis::Objects, y_label: figure.into(), kind: Kind::Lines { target_ms: None } }.svg()
    }
}
