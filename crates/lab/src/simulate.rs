//! `tailcache-lab simulate`: one scenario under one strategy.

use anyhow::Result;
use clap::ValueEnum;
use comfy_table::{Table, presets};
use tailcache::internal::Bytes;

use crate::progress;
use crate::sim::{Outcome, Scenario, ScenarioName, Settings, StrategyName};

#[derive(clap::Args)]
pub struct Options {
    #[arg(long, default_value = "spikes")]
    scenario: ScenarioName,
    #[arg(long, default_value = "robinhood")]
    strategy: StrategyName,
    /// The same seed gives the same result
    #[arg(long, default_value_t = 1)]
    seed: u64,
    #[command(flatten)]
    tuning: Tuning,
    #[arg(long, short, value_name = "FORMAT", default_value = "text")]
    output: Output,
}

/// Departures from a scenario's and a strategy's own settings.
#[derive(clap::Args, Clone, Copy)]
pub struct Tuning {
    /// The cache memory, as a percentage of the scenario's
    #[arg(long, value_name = "PERCENT", default_value_t = 100, value_parser = clap::value_parser!(u32).range(10..=1000))]
    memory_percent: u32,
    /// The tax for each step [default: 1, or a baseline's best]
    #[arg(long, value_name = "PERCENT", value_parser = positive)]
    tax_percent: Option<f64>,
    /// For cliffhanger, fair and lama: the power to which a backend's need is raised [default: the best]
    #[arg(long, value_name = "POWER", value_parser = positive)]
    sharpness: Option<f64>,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Output {
    Text,
    Json,
}

impl Tuning {
    pub fn scenario(self, name: ScenarioName, seed: u64) -> Scenario {
        let mut scenario = Scenario::new(name, seed);
        scenario.setup.memory = scenario.setup.memory * self.memory_percent as usize / 100;
        scenario
    }

    pub fn settings(self, strategy: StrategyName) -> Settings {
        let usual = Settings::new(strategy);
        let tax = self.tax_percent.map_or(usual.tax, |percent| percent / 100.0);
        Settings { tax, sharpness: self.sharpness.unwrap_or(usual.sharpness), ..usual }
    }
}

fn positive(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|value| *value > 0.0 && *value <= 100.0).ok_or("must be above 0 and at most 100")
}

pub fn run(options: Options) -> Result<()> {
    let scenario = options.tuning.scenario(options.scenario, options.seed);
    let bar = progress::bar(scenario.setup.ticks);
    let outcome = scenario.run(options.tuning.settings(options.strategy), &|| bar.inc(1));
    bar.finish_and_clear();
    match options.output {
        Output::Json => println!("{}", serde_json::to_string(&outcome)?),
        Output::Text => println!("{}", summary(&outcome)),
    }
    Ok(())
}

fn summary(outcome: &Outcome) -> String {
    let Outcome { violation_percent, p99_ms, target_ms, .. } = outcome;
    let mut table = Table::new();
    table.load_preset(presets::NOTHING).set_header(["backend", "hit ratio", "P99 when blocking", "most memory"]);
    for backend in &outcome.backends {
        let (hits, peak) = (100.0 * backend.hit_ratio, Bytes(backend.peak_bytes));
        table.add_row([
            backend.name.clone(),
            format!("{hits:.1}%"),
            format!("{:.0} ms", backend.p99_ms),
            peak.to_string(),
        ]);
    }
    format!(
        "P99 was above {target_ms} ms {violation_percent:.1}% of the time, and {p99_ms:.0} ms over the whole run.\n\
         {} of memory moved within {}.\n\n{}",
        Bytes(outcome.moved_bytes),
        Bytes(outcome.memory_bytes),
        table.trim_fmt()
    )
}
