//! One policy's loop: find its caches, take a step, publish the status.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use tokio::sync::watch;
use tokio::time::{Instant, sleep, sleep_until};
use tracing::{Instrument, error, info, info_span, warn};

use super::clock::Clock;
use super::quota::Quota;
use crate::api::{Problem, Reason};
use crate::control::{Controller, Report};
use crate::operator::context::Context;
use crate::operator::publishing::status::Publisher;
use crate::operator::sizing::Resizer;
use crate::operator::watching::conflicts;
use crate::operator::watching::entry::Entry;
use crate::operator::watching::pods::Finder;
use crate::operator::watching::policies::Policies;
use crate::operator::watching::secrets::Keyring;

/// How often a policy that cannot run makes sure that its status says so.
const IDLE_INTERVAL: Duration = Duration::from_secs(10);
/// A deleted policy is done after so many steps in which nothing has moved,
const QUIET_STEPS: u32 = 3;
/// and waits so long for a cache that is held or a container that is not resized.
const PATIENCE: Duration = Duration::from_mins(10);

struct Task {
    context: Arc<Context>,
    policies: Policies,
    clock: Clock,
    finder: Finder,
    keyring: Keyring,
    quota: Quota,
    controller: Controller,
    resizer: Resizer,
}

pub async fn run(context: Arc<Context>, clock: Clock, mut entry: watch::Receiver<Arc<Entry>>, policies: Policies) {
    sleep_until(clock.start).await;
    loop {
        let first = entry.borrow().clone();
        let span = info_span!("policy", policy = %format_args!("{}/{}", first.namespace, first.name));
        let task = Task {
            policies: policies.clone(),
            clock,
            finder: Finder::new(&context, &first.namespace),
            keyring: Keyring::new(context.client.clone(), &first.namespace),
            quota: Quota::default(),
            controller: Controller::new(first.status.clone(), context.fence.clone()),
            resizer: Resizer::new(context.client.clone(), &first.namespace, context.fence.clone()),
            context: context.clone(),
        };
        // A bug that one policy runs into must neither end the operator nor leave that policy silently dead.
        let outcome = AssertUnwindSafe(task.run(&mut entry)).catch_unwind().instrument(span.clone()).await;
        if outcome.is_ok() || is_deleted(&first) {
            return;
        }
        error!(parent: &span, "the policy's task crashed and will start again; please report this");
        sleep(IDLE_INTERVAL).await;
    }
}

impl Task {
    async fn run(mut self, updates: &mut watch::Receiver<Arc<Entry>>) {
        if let Some(deleted) = self.run_until_deleted(updates).await {
            self.go_back(&deleted).await;
        }
    }

    async fn run_until_deleted(&mut self, updates: &mut watch::Receiver<Arc<Entry>>) -> Option<Arc<Entry>> {
        let first = updates.borrow().clone();
        let mut publisher = Publisher::new(&self.context, &first);
        let meter = self.context.metrics.meter(&first.namespace, &first.name);
        loop {
            let entry = updates.borrow_and_update().clone();
            if is_deleted(&entry) {
                return Some(entry);
            }
            let (began, next) = (Instant::now(), self.next_step(&entry));
            if self.context.fence.is_open() {
                let outcome = self.step(&entry).await;
                let status = self.controller.status(outcome.as_ref(), entry.generation).clone();
                meter.record(outcome.ok(), &status, began.elapsed());
                let stored = updates.borrow().clone();
                let may_publish = self.context.fence.is_open() && !is_deleted(&stored);
                if may_publish && publisher.offer(&stored, &status).await.is_err() {
                    meter.count_api_error();
                }
            } else {
                meter.withdraw();
            }
            tokio::select! {
                () = sleep_until(next) => {}
                changed = updates.changed() => changed.ok()?,
            }
        }
    }

    /// There is no status left to write, so the log tells how it ends.
    async fn go_back(&mut self, entry: &Entry) {
        self.controller.stop_touching();
        let (mut quiet_steps, mut moved_at) = (0, Instant::now());
        loop {
            sleep_until(self.next_step(entry)).await;
            let outcome = self.step(entry).await;
            quiet_steps += 1;
            match outcome {
                Err(problem) if problem.reason == Reason::Conflict => return info!("another policy has taken over"),
                Ok(report) if report.has_moved() => (quiet_steps, moved_at) = (0, Instant::now()),
                _ if quiet_steps < QUIET_STEPS => {}
                Ok(report) if report.is_settled() => return info!("its caches are as far back as they can go"),
                outcome if moved_at.elapsed() > PATIENCE => {
                    let cause = outcome.map_or_else(Some, |report| report.degraded).map(|problem| problem.message);
                    return warn!(cause, "not all of its caches and containers could be returned");
                }
                _ => {}
            }
        }
    }

    fn next_step(&self, entry: &Entry) -> Instant {
        self.clock.after(Instant::now(), entry.policy.as_ref().map_or(IDLE_INTERVAL, |policy| policy.interval))
    }

    async fn step(&mut self, entry: &Entry) -> Result<Report, Problem> {
        let policy = entry.policy.as_ref().map_err(Problem::clone)?;
        entry.refusal.clone().map_or(Ok(()), Err)?;
        self.policies.check_current()?;
        let secrets = self.keyring.fetch(policy).await?;
        let mut found = self.finder.find(policy).await?;
        conflicts::check(entry, &found, self.policies.all.borrow().items().map(Arc::as_ref))?;
        self.quota.hold(found.len())?;
        let followers = self.resizer.survey(policy, &mut found);
        let caches = found.into_iter().map(|found| found.discovered).collect();
        let mut report = self.controller.step(policy, caches, &secrets).await?;
        self.resizer.follow(policy, &followers, &mut report).await;
        Ok(report)
    }
}

fn is_deleted(entry: &Entry) -> bool {
    entry.policy.as_ref().is_ok_and(|policy| policy.is_deleted)
}
