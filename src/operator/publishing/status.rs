//! Writing a policy's status: news at once, and mere figures at a pace that an API server can bear for a fleet.

use std::time::Duration;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use k8s_openapi::jiff::Timestamp;
use kube::api::{Patch, PatchParams};
use kube::core::DeserializeGuard;
use kube::{Api, Resource};
use serde_json::json;
use tokio::time::Instant;
use tracing::warn;

use super::events::Announcer;
use crate::api::{DEGRADED, READY, Status, TailCachePolicy};
use crate::call::{CallError, call_in_turn};
use crate::control::Handover;
use crate::operator::context::Context;
use crate::operator::watching::entry::Entry;

/// The least time between writes that change only figures.
const PACE: Duration = Duration::from_secs(30);
/// The same for a write that gives another cause for what is wrong.
const PACE_OF_CAUSES: Duration = Duration::from_secs(10);
/// A status that has not changed is written this often, to show that somebody is running the policy.
const HEARTBEAT: Duration = Duration::from_secs(60);

/// With a status that is older than this, nobody is running a policy that has this interval.
pub fn stale_after(interval: Duration) -> Duration {
    /// For a slow step, or a change of leader.
    const MARGIN: Duration = Duration::from_secs(30);
    interval.saturating_mul(2).saturating_add(HEARTBEAT + MARGIN)
}

pub struct Publisher {
    api: Api<DeserializeGuard<TailCachePolicy>>,
    announcer: Announcer,
    written: Option<Instant>,
}

impl Publisher {
    pub fn new(context: &Context, entry: &Entry) -> Self {
        let api = Api::namespaced(context.client.clone(), &entry.namespace);
        Self { api, announcer: Announcer::new(context, entry), written: None }
    }

    /// Writes `status` in place of the `stored` one, if that is due.
    pub async fn offer(&mut self, stored: &Entry, status: &Status) -> Result<(), CallError> {
        self.announcer.moves.follow(status);
        let known = Status { last_step_time: None, ..stored.status.clone() };
        let wait = wait(&known, status);
        if self.written.is_some_and(|at| at.elapsed() < wait) {
            return Ok(());
        }

        self.write(stored, status, Timestamp::from_second(Timestamp::now().as_second()).ok().map(Time)).await
    }

    pub async fn write(
        &mut self,
        stored: &Entry,
        status: &Status,
        last_step_time: Option<Time>,
    ) -> Result<(), CallError> {
        let status = &Status { last_step_time, ..status.clone() };
        self.patch(stored, status).await.inspect_err(|error| {
            warn!(%error, "cannot write the status; if the CRD lacks a field, run `tailcache crd | kubectl apply -f -`");
        })?;
        self.written = Some(Instant::now());
        self.announcer.announce(status).await;
        Ok(())
    }

    async fn patch(&self, stored: &Entry, status: &Status) -> Result<(), CallError> {
        // Server-side apply drops the fields that are left out, and the UID keeps it off a namesake created since.
        let patch = Patch::Apply(json!({
            "apiVersion": TailCachePolicy::api_version(&()),
            "kind": TailCachePolicy::kind(&()),
            "metadata": {"uid": stored.uid},
            "status": status,
        }));
        call_in_turn(self.api.patch_status(&stored.name, &PatchParams::apply("tailcache").force(), &patch))
            .await
            .map(drop)
    }
}

/// How long after the last write a `new` status is to replace the `stored` one.
fn wait(stored: &Status, new: &Status) -> Duration {
    fn verdicts(status: &Status) -> Vec<[&String; 3]> {
        status.conditions.iter().map(|condition| [&condition.type_, &condition.status, &condition.reason]).collect()
    }
    fn handovers(status: &Status) -> Vec<(&String, Handover)> {
        status.backends.iter().map(|backend| (&backend.name, Handover::load(backend).urgent())).collect()
    }
    fn causes(status: &Status) -> [Option<&String>; 2] {
        let message = |kind| status.condition(kind).map(|condition| &condition.message);
        [message(READY).filter(|_| !status.is(READY)), message(DEGRADED)]
    }

    if stored.observed_generation != new.observed_generation
        || verdicts(stored) != verdicts(new)
        || handovers(stored) != handovers(new)
    {
        Duration::ZERO
    } else if causes(stored) != causes(new) {
        PACE_OF_CAUSES
    } else if stored != new {
        PACE
    } else {
        HEARTBEAT
    }
}
