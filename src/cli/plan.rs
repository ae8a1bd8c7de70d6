use std::mem;
use std::process::ExitCode;

use super::file::{FileArgs, PolicyFile};
use super::output::Output;
use super::view::{self, Screen};
use crate::api::{Mode, READY, Status};
use crate::cache::Fence;
use crate::control::{Controller, Discovered};

const ONLY_A_PLAN: &str =
    "\nA plan only recommends. This policy's mode is Apply, so `tailcache run` would act on it.\n";

/// Show what one step of a policy would do, without writing anything
///
/// Reads Prometheus and the caches, and prints what it sees, what it would do and what is wrong. Exits with 1 if the
/// policy would not be Ready.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  tailcache plan -f policy.yaml")]
pub struct Args {
    #[command(flatten)]
    file: FileArgs,
    /// json prints the policy's status
    #[arg(long, short, value_name = "FORMAT", default_value = "text")]
    output: Output,
}

impl Args {
    pub async fn run(self) -> anyhow::Result<ExitCode> {
        let mut file = PolicyFile::load(self.file)?;
        let mode = mem::replace(&mut file.policy.mode, Mode::Recommend);
        // One step is too short for a sample.
        file.policy.sample_keys = false;
        let fence = Fence::default();
        fence.close();

        let mut controller = Controller::new(Status::default(), fence);
        let outcome = controller.step(&file.policy, Discovered::addressed(&file.policy), &file.secrets()?).await;
        let status = controller.status(outcome.as_ref(), None);
        let footer = if mode == Mode::Apply && status.is(READY) { ONLY_A_PLAN } else { "" };
        Screen::new(self.output).show([status], || view::policy(&file.name, status) + footer)?;
        Ok(if status.is(READY) { ExitCode::SUCCESS } else { ExitCode::FAILURE })
    }
}
