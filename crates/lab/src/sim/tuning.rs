//! The flags that `simulate` and `compare` share.

use tailcache::internal::Bytes;

use super::buckets::Layout;
use super::scenario::{Scenario, ScenarioName};
use super::settings::{DEFAULT_MIN_PERCENT, Settings, StrategyName};
use super::signal::Published;

/// Departures from a scenario's and a strategy's own settings.
#[derive(clap::Args, Clone, Copy)]
pub struct Tuning {
    /// The cache memory, as a percentage of the scenario's or the replay's
    #[arg(long, value_name = "PERCENT", default_value_t = 100, value_parser = clap::value_parser!(u32).range(10..=1000))]
    memory_percent: u32,
    /// Makes a scenario's changes, and its run, take this many times as long
    #[arg(long, value_name = "FACTOR", default_value_t = 1, value_parser = clap::value_parser!(u8).range(1..=20))]
    stretch: u8,
    /// Every backend's floor, as a percentage of its share by weight
    #[arg(long, value_name = "PERCENT", default_value_t = DEFAULT_MIN_PERCENT, value_parser = percentage)]
    min_percent: f64,
    /// What the service publishes
    #[arg(long, default_value = "blocking")]
    signal: Published,
    /// Whose default buckets it has [default: the scenario's]
    #[arg(long)]
    buckets: Option<Layout>,
    /// As sampleKeys
    #[arg(long)]
    sample_keys: bool,
    /// As budget.min, in percent of the memory
    #[arg(long, value_name = "PERCENT", value_parser = percentage)]
    least_percent: Option<f64>,
    /// The tax for each step [default: 1, or a baseline's best]
    #[arg(long, value_name = "PERCENT", value_parser = positive)]
    tax_percent: Option<f64>,
    /// For cliffhanger, fair and lama: the power to which a backend's need is raised [default: the best]
    #[arg(long, value_name = "POWER", value_parser = positive)]
    sharpness: Option<f64>,
}

impl Tuning {
    pub fn scenario(self, name: ScenarioName, seed: u64) -> Scenario {
        let mut scenario = Scenario::new(name, seed);
        scenario.setup.memory = self.memory(scenario.setup.memory);
        if let Some(layout) = self.buckets {
            (scenario.setup.buckets, scenario.setup.call_buckets) = (layout.of_requests(), Some(layout.of_calls()));
        }
        scenario.stretch(self.stretch.into());
        scenario
    }

    pub fn memory(self, usual: Bytes) -> Bytes {
        (usual * self.memory_percent as usize / 100).min(Bytes::MAX)
    }

    pub fn settings(self, strategy: StrategyName) -> Settings {
        let usual = Settings::new(strategy);
        let tax = self.tax_percent.map_or(usual.tax, |percent| percent / 100.0);
        Settings {
            signal: self.signal,
            tax,
            floor: self.min_percent / 100.0,
            sample_keys: self.sample_keys,
            least: self.least_percent.map(|percent| percent / 100.0),
            sharpness: self.sharpness.unwrap_or(usual.sharpness),
            ..usual
        }
    }
}

fn percentage(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|value| (0.0..=100.0).contains(value)).ok_or("must be from 0 to 100")
}

fn positive(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|value| *value > 0.0 && *value <= 100.0).ok_or("must be above 0 and at most 100")
}
