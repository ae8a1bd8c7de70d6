//! One step of one policy: inventory, plan, apply and status. Nothing here knows about Kubernetes's API.

mod apply;
mod concurrency;
mod discovered;
mod handover;
mod inventory;
pub mod plan;
mod resize;
pub mod snapshot;
mod status;
mod steer;
#[cfg(test)]
mod tests;

pub use discovered::{Discovered, MemoryLimit};
pub use handover::{Handover, Original, Restart};
pub use status::{BackendReport, CacheReport, Need, ObjectiveReport, Report, Reporter, latency};

use self::inventory::{Inventory, SharedInventory};
use crate::api::{Action, Policy, Problem, Secrets, Status};
use crate::cache::{AnyCache, Fence};
use crate::signal::Reader;

/// One policy's connections and memory of its last step.
pub struct Controller {
    signal: Reader,
    inventory: Inventory<AnyCache>,
    shared: SharedInventory,
    reporter: Reporter,
}

impl Controller {
    /// Carries on from `status`, which an earlier process may have left.
    pub fn new(status: Status, fence: Fence) -> Self {
        Self {
            signal: Reader::default(),
            inventory: Inventory::new(&status, fence.clone()),
            shared: SharedInventory::new(&status, fence),
            reporter: Reporter::new(status),
        }
    }

    pub async fn step(
        &mut self,
        policy: &Policy,
        caches: Vec<Discovered>,
        secrets: &Secrets,
    ) -> Result<Report, Problem> {
        // Prometheus may be slow. It goes first so that the caches are written to just after they are read.
        let signal = self.signal.read(policy, secrets).await;
        match policy.action {
            Action::Resize(budget) => {
                self.stop_touching();
                if let Some((cache, other_backend)) = discovered::find_duplicate(&caches) {
                    return Err(status::of_duplicate(policy, cache, other_backend));
                }
                Ok(resize::step(&mut self.inventory, policy, budget, caches, secrets, &signal).await)
            }
            Action::Steer(by) => Ok(steer::step(&mut self.shared, policy, by, caches, secrets, &signal).await),
        }
    }

    /// Keys are touched between steps, so this need not wait for the next one.
    pub fn stop_touching(&mut self) {
        self.shared.stop_keepers();
    }

    /// The status after a step, or after a problem that prevented one.
    pub fn status(&mut self, outcome: Result<&Report, &Problem>, generation: Option<i64>) -> &Status {
        if outcome.is_err_and(|problem| problem.reason.needs_a_person()) {
            self.stop_touching();
        }
        self.reporter.update(outcome, generation)
    }
}
