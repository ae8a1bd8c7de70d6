//! Writing a policy's status: news at once, and mere figures at a pace that an API server can bear for a fleet.

use std::time::Duration;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Condition;
use kube::api::{Patch, PatchParams};
use kube::core::DeserializeGuard;
use kube::{Api, Resource};
use serde_json::json;
use tokio::time::Instant;
use tracing::warn;

use super::events::Announcer;
use super::reconcile::Entry;
use super::{CallError, Context, call_in_turn};
use crate::api::{BackendStatus, READY, Status, TailCachePolicy};

/// The least time between writes that change only figures.
const PACE: Duration = Duration::from_secs(30);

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
        let is_fresh = self.written.is_some_and(|at| at.elapsed() < PACE);
        if *status == stored.status || is_fresh && gist(status) == gist(&stored.status) {
            return Ok(());
        }
        // Server-side apply drops the fields that are left out, and the UID keeps it off a namesake created since.
        let patch = Patch::Apply(json!({
            "apiVersion": TailCachePolicy::api_version(&()),
            "kind": TailCachePolicy::kind(&()),
            "metadata": {"uid": stored.uid},
            "status": status,
        }));
        call_in_turn(self.api.patch_status(&stored.name, &PatchParams::apply("tailcache").force(), &patch))
            .await
            .inspect_err(|error| warn!(%error, "cannot write the status; retrying at the next step"))?;
        self.written = Some(Instant::now());
        self.announcer.announce(status).await;
        Ok(())
    }
}

/// What cannot wait: the conditions, apart from the figures in their messages, and the limits first found, which are
/// stored nowhere else.
fn gist(status: &Status) -> Status {
    let condition = |condition: &Condition| {
        // While all is well, the message only describes the last step.
        let is_well = condition.type_ == READY && status.is(READY);
        let message = condition.message.replace(|c: char| is_well || c.is_ascii_digit() || c == '.', "");
        Condition { message, ..condition.clone() }
    };
    let backend =
        |backend: &BackendStatus| BackendStatus { initial: backend.initial.clone(), ..BackendStatus::default() };
    Status {
        observed_generation: status.observed_generation,
        conditions: status.conditions.iter().map(condition).collect(),
        backends: status.backends.iter().map(backend).collect(),
        ..Status::default()
    }
}
