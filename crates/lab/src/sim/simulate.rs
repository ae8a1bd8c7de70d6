//! `tailcache-lab simulate`: one scenario or trace under one strategy.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use comfy_table::{Table, presets};
use serde::Serialize;
use tailcache::internal::Bytes;

use super::harm::Harm;
use super::outcome::Outcome;
use super::replay::{self, Assumptions, Replay, Trace};
use super::report::report;
use super::scenario::ScenarioName;
use super::settings::StrategyName;
use super::tuning::Tuning;
use crate::output::{Format, name, progress};

#[derive(clap::Args)]
pub struct Options {
    #[arg(long, default_value = "spikes")]
    scenario: ScenarioName,
    /// Replay this request trace in place of a scenario: JSON lines, plain or packed with xz
    #[arg(long, value_name = "FILE", conflicts_with_all = ["scenario", "stretch"])]
    trace: Option<PathBuf>,
    #[arg(long, default_value = "robinhood")]
    strategy: StrategyName,
    /// The same seed gives the same result
    #[arg(long, default_value_t = 1)]
    seed: u64,
    #[command(flatten)]
    tuning: Tuning,
    #[arg(long, short, value_name = "FORMAT", default_value = "text")]
    output: Format,
    /// Also write an HTML page with plots of P99, blame and memory over time
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
    #[command(flatten)]
    assumptions: Assumptions,
}

/// A finished simulation.
#[derive(Serialize)]
struct Run {
    /// The scenario or the trace.
    #[serde(skip)]
    subject: String,
    /// What was assumed of a trace, and what follows from that.
    #[serde(skip)]
    notes: Vec<String>,
    #[serde(flatten)]
    outcome: Outcome,
    harm: Harm,
}

pub fn run(options: Options) -> Result<()> {
    let run = match &options.trace {
        Some(path) => run_trace(path, &options)?,
        None => run_scenario(&options),
    };
    println!("{}", run.render(options.output)?);
    if let Some(path) = &options.report {
        let title = format!("{} under {}, seed {}", run.subject, name(&options.strategy), options.seed);
        let page = report(&title, &run.summary(), &run.table(), &run.outcome)?;
        fs::write(path, page).with_context(|| format!("cannot write {}", path.display()))?;
    }
    Ok(())
}

fn run_scenario(options: &Options) -> Run {
    let scenario = options.tuning.scenario(options.scenario, options.seed);
    let bar = progress::bar(2 * scenario.setup.ticks);
    let [outcome, untouched] = [options.strategy, StrategyName::Static]
        .map(|strategy| scenario.run(options.tuning.settings(strategy), &|| bar.inc(1)));
    bar.finish_and_clear();
    Run { subject: name(&options.scenario), notes: Vec::new(), harm: Harm::new(&outcome, &untouched), outcome }
}

fn run_trace(path: &Path, options: &Options) -> Result<Run> {
    let Options { strategy, tuning, seed, .. } = *options;
    replay::check(strategy)?;
    let trace = Trace::read(path)?.with_sizes_times(options.assumptions.size_factor)?;
    let replay = Replay::new(&trace, &options.assumptions, seed)?;
    let memory = tuning.memory(replay.setup.memory);
    let warning = replay::warning(&trace, memory);
    if let Some(warning) = warning.as_ref().filter(|_| options.output == Format::Json) {
        eprintln!("{warning}");
    }
    let notes = std::iter::once(replay.describe()).chain(warning).collect();
    let bar = progress::bar(4 * replay.setup.ticks);
    let [outcome, untouched] =
        [strategy, StrategyName::Static].map(|strategy| replay.run(memory, tuning.settings(strategy), &|| bar.inc(1)));
    bar.finish_and_clear();
    let subject = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
    Ok(Run { subject, notes, harm: Harm::new(&outcome, &untouched), outcome })
}

impl Run {
    fn render(&self, output: Format) -> Result<String> {
        if output == Format::Json {
            return Ok(serde_json::to_string(self)?);
        }
        let mut table = Table::new();
        table.load_preset(presets::NOTHING).add_rows(self.table());
        Ok(format!("{}\n\n{}", self.summary().join("\n"), table.trim_fmt()))
    }

    fn summary(&self) -> Vec<String> {
        let Outcome { violation_percent, p99_ms, target_ms, moved_bytes, memory_bytes, .. } = self.outcome;
        let results = [
            format!(
                "P99 was above {target_ms} ms {violation_percent:.1}% of the time, and {p99_ms:.0} ms over the whole run."
            ),
            format!("{} of memory moved within {}.", Bytes(moved_bytes), Bytes(memory_bytes)),
            self.harm.to_string(),
        ];
        let periods = self.outcome.periods.iter().map(|period| format!("{} {:.0} ms", period.name, period.p99_ms));
        let periods = periods.reduce(|all, next| format!("{all}, {next}")).map(|all| format!("P99 by period: {all}."));
        self.notes.iter().cloned().chain(results).chain(periods).collect()
    }

    /// A header, and a row for each backend.
    fn table(&self) -> Vec<[String; 4]> {
        let rows = self.outcome.backends.iter().map(|backend| {
            let (hits, peak) = (100.0 * backend.hit_ratio, Bytes(backend.peak_bytes));
            [backend.name.clone(), format!("{hits:.1}%"), format!("{:.0} ms", backend.p99_ms), peak.to_string()]
        });
        let header = ["backend", "hit ratio", "P99 when blocking", "most memory"].map(String::from);
        std::iter::once(header).chain(rows).collect()
    }
}

#[cfg(test)]
mod tests {
    use clap::Parser;

    use super::*;
    use crate::Command;

    fn parse(args: &[&str]) -> Result<Options> {
        match Command::try_parse_from([&["tailcache-lab", "simulate"], args].concat())? {
            Command::Simulate(options) => Ok(options),
            _ => unreachable!(),
        }
    }

    #[test]
    fn json_has_the_promised_figures() -> Result<()> {
        let trace = tempfile::NamedTempFile::new()?;
        fs::write(&trace, r#"{"d": [{"a": {"S": [10, 10], "U": ["x", "y"], "C": [1, 0]}}]}"#)?;
        let options = parse(&["--trace", &trace.path().to_string_lossy(), "--minutes", "1", "--output", "json"])?;

        let json: serde_json::Value =
            serde_json::from_str(&run_trace(trace.path(), &options)?.render(options.output)?)?;

        for figure in ["violationPercent", "p99Ms", "movedBytes"] {
            assert!(json[figure].is_number(), "no {figure} in {json}");
        }
        assert_eq!(json["harm"]["misses"], 1.0);
        Ok(())
    }

    #[test]
    fn flags_of_a_replay_do_not_go_with_a_scenario() {
        assert!(parse(&["--scenario", "ramp"]).is_ok());
        assert!(parse(&["--rate", "10"]).is_err());
        assert!(parse(&["--scenario", "ramp", "--rate", "10"]).is_err());
        assert!(parse(&["--scenario", "ramp", "--trace", "requests.jsonl"]).is_err());
    }
}
