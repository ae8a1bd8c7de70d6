use std::num::NonZeroU64;
use std::process::ExitCode;

use tokio::time::MissedTickBehavior;
use tracing::warn;

use super::file::{FileArgs, PolicyFile};
use super::output::Output;
use super::stop::stop_signal;
use super::view::{self, Screen};
use crate::api::{Action, Backend, BackendStatus, Bytes, Location, Policy, Quantity, Status, SteerBy, Strategy};
use crate::cache::Fence;
use crate::cache::redis::classes::Cost;
use crate::control::{Controller, Discovered, Handover};
use crate::printable;

/// Run a policy from a file, with no cluster
///
/// Takes a step at once and then every interval, and shows blame and memory after each. Problems are reported and
/// retried. Stopping leaves the limits as they are, and says how to get the first ones back. The file is read once, so start it anew after an edit.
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
        let Policy { strategy, backends, action, .. } = &file.policy;
        if *strategy == Strategy::Static
            && matches!(action, Action::Resize(_))
            && backends.len() > 1
            && backends[0].weight.is_none()
        {
            warn!(
                "with no weights, Static keeps today's proportions; to get earlier limits back, give them as weights"
            );
        }
        let (stop, mut last) = (stop_signal()?, Status::default());
        tokio::select! {
            result = steps(&file, self.steps.map_or(u64::MAX, u64::from), Screen::new(self.output), &mut last) => result?,
            () = stop => way_back(&file.policy, &last).iter().for_each(|text| eprintln!("{text}")),
        }
        Ok(ExitCode::SUCCESS)
    }
}

async fn steps(file: &PolicyFile, count: u64, mut screen: Screen, last: &mut Status) -> anyhow::Result<()> {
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
        last.clone_from(status);
        screen.show([status], || view::policy(&format!("{}, step {step}", file.name), status))?;
    }
    Ok(())
}

/// Nothing stores what the caches were first found with, so this is the last chance to tell.
fn way_back(policy: &Policy, status: &Status) -> Option<String> {
    let backends = policy.backends.iter().zip(&status.backends);
    let (cure, lines): (_, Vec<String>) = match policy.action {
        Action::Resize(_) => {
            let limits: Vec<_> = backends.flat_map(|(backend, status)| first_limits(backend, status)).collect();
            let total = Quantity::exact(limits.iter().filter_map(|(_, limit)| *limit).sum());
            let weight = |(name, limit): &(String, Option<Bytes>)| match limit {
                Some(limit) => format!("  {name}: weight: {}", limit.fraction_of(Bytes::mib(1))),
                None => format!("  {name}: leave it out, and if it had no limit, send it `CONFIG SET maxmemory 0`"),
            };
            let cure =
                format!("run the policy with `strategy: Static`, `budget: {{memory: {total}}}` and these weights");
            (cure, limits.iter().map(weight).collect())
        }
        // The server forgets the touches by itself.
        Action::Steer(SteerBy::Touch) => return None,
        Action::Steer(SteerBy::Module) => {
            let command = |(backend, status): (&Backend, &BackendStatus)| {
                let prefix = printable::json(backend.key_prefix.as_ref()?);
                Some(match Handover::load(status).initial_cost? {
                    Cost::None => format!("  HYPERBOLIC.FORGET {prefix}"),
                    cost => format!("  HYPERBOLIC.CLASS {prefix} {cost}"),
                })
            };
            ("send these to each server".to_owned(), backends.filter_map(command).collect())
        }
    };
    (policy.writes() && !lines.is_empty()).then(|| {
        format!(
            "Stopped, and the caches stay as they are. To restore the original settings, {cure}:\n{}",
            lines.join("\n")
        )
    })
}

/// For the backend as a whole, or for each cache if they differ, since `Static` splits a share evenly. A limit is `None` if
/// there was none, or it could not be read.
fn first_limits(backend: &Backend, status: &BackendStatus) -> Vec<(String, Option<Bytes>)> {
    let Location::Addresses(addresses) = &backend.location else { return Vec::new() };
    let originals = Handover::load(status).originals;
    let limits: Vec<_> = addresses.iter().map(|address| originals.of(&address.to_string())?.limit).collect();
    if limits.iter().all(|limit| *limit == limits[0]) {
        return vec![(printable::line(&backend.name).to_string(), limits.into_iter().sum())];
    }
    addresses.iter().map(|address| format!("{address}, in a backend of its own")).zip(limits).collect()
}
