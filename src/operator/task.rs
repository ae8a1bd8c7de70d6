//! One policy's loop: find its caches, take a step, publish the status.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use kube::api::{Patch, PatchParams};
use kube::core::DeserializeGuard;
use kube::{Api, Resource};
use serde_json::json;
use tokio::sync::watch;
use tokio::time::{Instant, sleep, sleep_until};
use tracing::{Instrument, error, info_span, warn};

use super::events::Announcer;
use super::metrics::Meter;
use super::mirror::View;
use super::pods::Finder;
use super::reconcile::Entry;
use super::secrets::Keyring;
use super::{Context, call, claims};
use crate::api::{Problem, Status, TailCachePolicy};
use crate::control::{Controller, Report};

/// How often a policy that cannot run makes sure that its status says so.
const IDLE_INTERVAL: Duration = Duration::from_secs(10);

struct Task {
    context: Arc<Context>,
    policies: watch::Receiver<View<Entry>>,
    finder: Finder,
    keyring: Keyring,
    controller: Controller,
    announcer: Announcer,
    meter: Meter,
}

pub async fn run(
    context: Arc<Context>,
    mut entry: watch::Receiver<Arc<Entry>>,
    policies: watch::Receiver<View<Entry>>,
) {
    loop {
        let first = entry.borrow().clone();
        let span = info_span!("policy", policy = %format_args!("{}/{}", first.namespace, first.name));
        let task = Task {
            policies: policies.clone(),
            finder: Finder::new(context.client.clone(), &first.namespace),
            keyring: Keyring::new(context.client.clone(), &first.namespace),
            controller: Controller::new(first.status.clone(), context.fence.clone()),
            announcer: Announcer::new(&context, &first),
            meter: context.metrics.meter(&first.namespace, &first.name),
            context: context.clone(),
        };
        // A bug that one policy runs into must neither end the operator nor leave that policy silently dead.
        if AssertUnwindSafe(task.run(&mut entry)).catch_unwind().instrument(span.clone()).await.is_ok() {
            return;
        }
        error!(parent: &span, "the policy's task crashed and will start again; please report this");
        sleep(IDLE_INTERVAL).await;
    }
}

impl Task {
    async fn run(mut self, updates: &mut watch::Receiver<Arc<Entry>>) {
        loop {
            let entry = updates.borrow_and_update().clone();
            let began = Instant::now();
            let next = began + entry.policy.as_ref().map_or(IDLE_INTERVAL, |policy| policy.interval);
            if self.context.fence.is_open() {
                let outcome = self.step(&entry).await;
                let status = self.controller.status(outcome.as_ref(), entry.generation).clone();
                self.meter.record(outcome.ok(), &status, began.elapsed());
                let stored = updates.borrow().clone();
                if status != stored.status && self.context.fence.is_open() {
                    self.publish(&entry, &status).await;
                }
            }
            tokio::select! {
                () = sleep_until(next) => {}
                changed = updates.changed() => if changed.is_err() { return },
            }
        }
    }

    async fn step(&mut self, entry: &Entry) -> Result<Report, Problem> {
        let policy = entry.policy.as_ref().map_err(Problem::clone)?;
        let secrets = self.keyring.fetch(policy).await?;
        let found = self.finder.find(policy).await?;
        claims::check(entry, &found, self.policies.borrow().items().map(Arc::as_ref))?;
        let targets: Vec<_> = found.into_iter().map(|found| found.target).collect();
        self.controller.step(policy, &targets, &secrets).await
    }

    async fn publish(&mut self, entry: &Entry, status: &Status) {
        let api = Api::<DeserializeGuard<TailCachePolicy>>::namespaced(self.context.client.clone(), &entry.namespace);
        // Server-side apply drops the fields that are left out, and the UID keeps it off a namesake created since.
        let patch = Patch::Apply(json!({
            "apiVersion": TailCachePolicy::api_version(&()),
            "kind": TailCachePolicy::kind(&()),
            "metadata": {"uid": entry.uid},
            "status": status,
        }));
        match call(api.patch_status(&entry.name, &PatchParams::apply("tailcache").force(), &patch)).await {
            Ok(_) => self.announcer.announce(status).await,
            Err(error) => {
                warn!(%error, "cannot write the status; retrying at the next step");
                self.meter.count_api_error();
            }
        }
    }
}
