//! One policy's loop: find its caches, take a step, publish the status.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use tokio::sync::watch;
use tokio::time::{Instant, sleep, sleep_until};
use tracing::{Instrument, error, info_span};

use super::clock::Clock;
use crate::api::Problem;
use crate::control::{Controller, Report};
use crate::operator::context::Context;
use crate::operator::publishing::metrics::PolicyMetrics;
use crate::operator::publishing::status::Publisher;
use crate::operator::sizing::Resizer;
use crate::operator::watching::conflicts;
use crate::operator::watching::entry::Entry;
use crate::operator::watching::pods::Finder;
use crate::operator::watching::policies::Policies;
use crate::operator::watching::secrets::Keyring;

/// How often a policy that cannot run makes sure that its status says so.
const IDLE_INTERVAL: Duration = Duration::from_secs(10);

struct Task {
    context: Arc<Context>,
    policies: Policies,
    finder: Finder,
    keyring: Keyring,
    controller: Controller,
    resizer: Resizer,
    publisher: Publisher,
    meter: PolicyMetrics,
}

pub async fn run(context: Arc<Context>, clock: Clock, mut entry: watch::Receiver<Arc<Entry>>, policies: Policies) {
    sleep_until(clock.start).await;
    loop {
        let first = entry.borrow().clone();
        let span = info_span!("policy", policy = %format_args!("{}/{}", first.namespace, first.name));
        let task = Task {
            policies: policies.clone(),
            finder: Finder::new(&context, &first.namespace),
            keyring: Keyring::new(context.client.clone(), &first.namespace),
            controller: Controller::new(first.status.clone(), context.fence.clone()),
            resizer: Resizer::new(context.client.clone(), &first.namespace, context.fence.clone()),
            publisher: Publisher::new(&context, &first),
            meter: context.metrics.meter(&first.namespace, &first.name),
            context: context.clone(),
        };
        // A bug that one policy runs into must neither end the operator nor leave that policy silently dead.
        if AssertUnwindSafe(task.run(clock, &mut entry)).catch_unwind().instrument(span.clone()).await.is_ok() {
            return;
        }
        error!(parent: &span, "the policy's task crashed and will start again; please report this");
        sleep(IDLE_INTERVAL).await;
    }
}

impl Task {
    async fn run(mut self, clock: Clock, updates: &mut watch::Receiver<Arc<Entry>>) {
        loop {
            let entry = updates.borrow_and_update().clone();
            let began = Instant::now();
            let next = clock.after(began, entry.policy.as_ref().map_or(IDLE_INTERVAL, |policy| policy.interval));
            if self.context.fence.is_open() {
                let outcome = self.step(&entry).await;
                let status = self.controller.status(outcome.as_ref(), entry.generation).clone();
                self.meter.record(outcome.ok(), &status, began.elapsed());
                let stored = updates.borrow().clone();
                if self.context.fence.is_open() && self.publisher.offer(&stored, &status).await.is_err() {
                    self.meter.count_api_error();
                }
            } else {
                self.meter.withdraw();
            }
            tokio::select! {
                () = sleep_until(next) => {}
                changed = updates.changed() => if changed.is_err() { return },
            }
        }
    }

    async fn step(&mut self, entry: &Entry) -> Result<Report, Problem> {
        let policy = entry.policy.as_ref().map_err(Problem::clone)?;
        entry.refusal.clone().map_or(Ok(()), Err)?;
        self.policies.check_current()?;
        let secrets = self.keyring.fetch(policy).await?;
        let mut found = self.finder.find(policy).await?;
        conflicts::check(entry, &found, self.policies.all.borrow().items().map(Arc::as_ref))?;
        let followers = self.resizer.survey(policy, &mut found);
        let caches = found.into_iter().map(|found| found.discovered).collect();
        let mut report = self.controller.step(policy, caches, &secrets).await?;
        self.resizer.follow(policy, &followers, &mut report).await;
        Ok(report)
    }
}
