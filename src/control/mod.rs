//! One step of one policy: observe, decide, apply, report. Nothing here knows about Kubernetes's API.

mod apply;
mod balancer;
mod brakes;
mod conditions;
mod decide;
#[cfg(test)]
mod faults;
mod holds;
mod ledger;
mod market;
mod opening;
mod pool;
mod record;
mod report;
mod target;

pub use report::{BackendReport, CacheMemory, ObjectiveReport, Report};
pub use target::{Enclosure, Target};

use self::balancer::Balancer;
use crate::api::{Policy, Problem, Secrets, Status};
use crate::cache::{Fence, Server};
use crate::signal::Reader;

/// One policy's connections and memory of its last step.
pub struct Controller {
    signal: Reader,
    balancer: Balancer<Server>,
    reporter: conditions::Reporter,
}

impl Controller {
    /// Carries on from `status`, which an earlier process may have left.
    pub fn new(status: Status, fence: Fence) -> Self {
        Self {
            signal: Reader::default(),
            balancer: Balancer::new(&status, fence),
            reporter: conditions::Reporter::new(status),
        }
    }

    pub async fn step(&mut self, policy: &Policy, targets: &[Target], secrets: &Secrets) -> Result<Report, Problem> {
        target::check_distinct(policy, targets)?;
        // Prometheus may be slow. It goes first so that the caches are written to just after they are read.
        let signal = self.signal.read(policy, secrets).await;
        Ok(self.balancer.step(policy, targets, secrets, signal).await)
    }

    /// The status after a step, or after a problem that prevented one.
    pub fn status(&mut self, outcome: Result<&Report, &Problem>, generation: Option<i64>) -> &Status {
        self.reporter.update(outcome, generation)
    }
}
