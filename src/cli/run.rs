use std::num::NonZeroU64;
use std::process::ExitCode;

use tokio::time::MissedTickBehavior;
use tracing::warn;

use super::file::{FileArgs, PolicyFile};
use super::output::Output;
use super::stop::stop_signal;
use super::view::{self, Screen};
use crate::api::{Policy, Status, Strategy};
use crate::cache::Fence;
use crate::control::{Controller, Discovered};

/// Run a policy from a file, with no cluster
///
/// Takes a step at once and then every interval, and shows blame and memory after each. Problems are reported and
/// retried. Stopping leaves the limits as they are. The file is read once, so start it anew after an edit.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  tailcache run -f policy.yaml\n  tailcache run -f policy.yaml --steps 10 -o json")]
pub struct Args {
    #[command(flatten)]
    file: FileArgs,
    /// Stop after this many steps [default: run until interrupted]
    #[arg(long, value_name = "N")]
    steps: Option<NonZeroU64>,
    /// json prints the policy's status, one line a step
    #[arg(long, short, value_name = "FORMAT", default_value = "text")]
    output: Output,
}

impl Args {
    pub async fn run(self) -> anyhow::Result<ExitCode> {
        let file = PolicyFile::load(self.file)?;
        let Policy { strategy, backends, .. } = &file.policy;
        if *strategy == Strategy::Static && backends.len() > 1 && backends[0].weight.is_none() {
            warn!(
                "with no weights, Static keeps today's proportions; to get earlier limits back, give them as weights"
            );
        }
        let stop = stop_signal()?;
        tokio::select! {
            result = steps(&file, self.steps.map_or(u64::MAX, u64::from), Screen::new(self.output)) => result?,
            () = stop => {}
        }
        Ok(ExitCode::SUCCESS)
    }
}

async fn steps(file: &PolicyFile, count: u64, mut screen: Screen) -> anyhow::Result<()> {
    let mut secrets = file.secrets()?;
    let mut controller = Controller::new(Status::default(), Fence::default());
    let mut clock = tokio::time::interval(file.policy.interval);
    clock.set_missed_tick_behavior(MissedTickBehavior::Delay);

    for step in 1..=count {
        clock.tick().await;
        match file.secrets() {
            Ok(current) => secrets = current,
            Err(problem) => warn!("{problem}; using the credentials read before"),
        }
        let outcome = controller.step(&file.policy, Discovered::addressed(&file.policy), &secrets).await;
        let status = controller.status(outcome.as_ref(), None);
        screen.show([status], || view::policy(&format!("{}, step {step}", file.name), status))?;
    }
    Ok(())
}
