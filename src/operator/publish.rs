//! Writing a policy's status: news at once, and mere figures at a pace that an API server can bear for a fleet.

use std::time::Duration;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::{Condition, Time};
use k8s_openapi::jiff::Timestamp;
use kube::api::{Patch, PatchParams};
use kube::core::DeserializeGuard;
use kube::{Api, Resource};
use serde_json::json;
use tokio::time::Instant;
use tracing::warn;

use super::call::{CallError, call_in_turn};
use super::context::Context;
use super::entry::Entry;
use super::events::Announcer;
use crate::api::{BackendStatus, OBJECTIVE_MET, READY, Status, TailCachePolicy, verdict_and_advice};

/// The least time between writes that change only figures.
const PACE: Duration = Duration::from_secs(30);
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
    /// The cluster has the first release's CRD, as when the chart does not install it.
    is_crd_old: bool,
}

impl Publisher {
    pub fn new(context: &Context, entry: &Entry) -> Self {
        let api = Api::namespaced(context.client.clone(), &entry.namespace);
        Self { api, announcer: Announcer::new(context, entry), written: None, is_crd_old: false }
    }

    /// Writes `status` in place of the `stored` one, if that is due.
    pub async fn offer(&mut self, stored: &Entry, status: &Status) -> Result<(), CallError> {
        let known = Status { last_step_time: None, ..stored.status.clone() };
        let storable = if self.is_crd_old { &for_old_crd(status) } else { status };
        let wait = if gist(storable) != gist(&known) {
            Duration::ZERO
        } else if *storable != known {
            PACE
        } else {
            HEARTBEAT
        };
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
        let mut outcome = self.patch(stored, &Status { last_step_time, ..status.clone() }).await;
        self.is_crd_old = outcome.as_ref().is_err_and(|error| error.to_string().contains("not declared in schema"));
        if self.is_crd_old {
            outcome = self.patch(stored, &for_old_crd(status)).await;
        }
        outcome.inspect_err(|error| warn!(%error, "cannot write the status; retrying at the next step"))?;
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

/// Without the fields that the first release's CRD would refuse, and with a warning of that.
fn for_old_crd(status: &Status) -> Status {
    let mut status = status.clone();
    for backend in &mut status.backends {
        (backend.configured_limit, backend.snapshot, backend.peak_resident) = (None, None, None);
    }
    status.warnings.push("the CRD is older than the operator; run `tailcache crd | kubectl apply -f -`".into());
    status
}

/// What cannot wait: the conditions, apart from the figures in their messages, and what is stored nowhere else.
fn gist(status: &Status) -> Status {
    let condition = |condition: &Condition| {
        // While all is well, the message only describes the last step.
        let is_well = condition.type_ == READY && status.is(READY);
        // The advice that follows a missed target comes and goes with the blame.
        let lasting = match condition.type_.as_str() {
            OBJECTIVE_MET => verdict_and_advice(&condition.message).0,
            _ => &condition.message,
        };
        let message = lasting.replace(|c: char| is_well || c.is_ascii_digit() || c == '.', "");
        Condition { message, ..condition.clone() }
    };
    Status {
        observed_generation: status.observed_generation,
        conditions: status.conditions.iter().map(condition).collect(),
        backends: status.backends.iter().map(BackendStatus::remembered).collect(),
        ..Status::default()
    }
}
