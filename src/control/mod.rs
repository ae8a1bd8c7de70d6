//! One step of one policy: observe, plan, apply, report. Nothing here knows about Kubernetes's API.

mod concurrency;
mod discovered;
mod resize;
mod status;
mod steer;
mod strategy;
mod tracked;

pub use discovered::{Discovered, MemoryLimit};
pub use resize::{layout, plan};
pub use status::{
    BackendReport, CacheReport, Handover, Need, ObjectiveReport, Original, Originals, Report, Reporter, Restart,
    latency,
};

use self::resize::Resizing;
use self::steer::Steering;
use crate::api::{Action, Policy, Problem, Secrets, Status};
use crate::cache::{AnyCache, Fence};
use crate::signal::Reader;

/// One policy's connections and memory of its last step.
pub struct Controller {
    signal: Reader,
    resizing: Resizing<AnyCache>,
    steering: Steering,
    reporter: Reporter,
}

impl Controller {
    /// Carries on from `status`, which an earlier process may have left.
    pub fn new(status: Status, fence: Fence) -> Self {
        Self {
            signal: Reader::default(),
            resizing: Resizing::new(&status, fence.clone()),
            steering: Steering::new(&status, fence),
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
                discovered::check_distinct(policy, &caches)?;
                Ok(self.resizing.step(policy, budget, caches, secrets, &signal).await)
            }
            Action::Steer => Ok(self.steering.step(policy, caches, secrets, &signal).await),
        }
    }

    /// The status after a step, or after a problem that prevented one.
    pub fn status(&mut self, outcome: Result<&Report, &Problem>, generation: Option<i64>) -> &Status {
        self.reporter.update(outcome, generation)
    }
}
