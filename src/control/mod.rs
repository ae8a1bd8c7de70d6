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
mod steer;
mod summary;
mod target;

use std::time::Duration;

pub use report::{BackendReport, CacheReport, ObjectiveReport, Report};
pub use target::{Enclosure, Target};

use self::balancer::Balancer;
use self::steer::Steerer;
use crate::api::{Policy, Problem, Secrets, Status};
use crate::cache::{Fence, Server};
use crate::signal::Reader;

/// How many caches are read at once.
const CONCURRENCY: usize = 256;
/// How far ahead the status looks.
const PROJECTION: Duration = Duration::from_secs(10 * 60);

/// One policy's connections and memory of its last step.
pub struct Controller {
    signal: Reader,
    balancer: Balancer<Server>,
    steerer: Steerer,
    reporter: conditions::Reporter,
}

impl Controller {
    /// Carries on from `status`, which an earlier process may have left.
    pub fn new(status: Status, fence: Fence) -> Self {
        Self {
            signal: Reader::default(),
            balancer: Balancer::new(&status, fence.clone()),
            steerer: Steerer::new(fence),
            reporter: conditions::Reporter::new(status),
        }
    }

    pub async fn step(&mut self, policy: &Policy, targets: &[Target], secrets: &Secrets) -> Result<Report, Problem> {
        // Prometheus may be slow. It goes first so that the caches are written to just after they are read.
        let signal = self.signal.read(policy, secrets).await;
        if policy.steers() {
            return Ok(self.steerer.step(policy, targets, secrets, signal).await);
        }
        target::check_distinct(policy, targets)?;
        Ok(self.balancer.step(policy, targets, secrets, signal).await)
    }

    /// The status after a step, or after a problem that prevented one.
    pub fn status(&mut self, outcome: Result<&Report, &Problem>, generation: Option<i64>) -> &Status {
        self.reporter.update(outcome, generation)
    }
}
