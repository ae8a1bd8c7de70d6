//! What the operator keeps of a policy in the cluster.

use k8s_openapi::jiff::Timestamp;
use kube::api::ObjectMeta;
use serde::Deserialize;
use serde_json::Value;

use super::permissions::Permissions;
use crate::api::{Policy, Problem, Reason, STALLED, Status, TailCachePolicy, TailCachePolicySpec};

pub struct Entry {
    pub uid: String,
    pub namespace: String,
    pub name: String,
    pub created: Option<Timestamp>,
    pub generation: Option<i64>,
    /// Valid, or why not.
    pub policy: Result<Policy, Problem>,
    /// Why this operator does not allow it.
    pub refusal: Option<Problem>,
    pub status: Status,
}

/// A policy as the API server holds it. Its halves are read apart, so that a spec that does not deserialize neither
/// stops the watch nor costs the status, which alone remembers the limits first found.
#[derive(Clone, Debug, Deserialize, kube::Resource)]
#[resource(inherit = TailCachePolicy)]
pub struct Stored {
    metadata: ObjectMeta,
    #[serde(default)]
    spec: Value,
    #[serde(default)]
    status: Value,
}

impl Entry {
    /// `None` for a policy that is being deleted.
    pub fn new(Stored { metadata, spec, status }: Stored, permissions: &Permissions) -> Option<Self> {
        let mut policy = serde_path_to_error::deserialize::<_, TailCachePolicySpec>(spec)
            .map_err(|error| Reason::InvalidSpec.because(format!("spec.{error}")))
            .and_then(|spec| Policy::try_from(&spec));
        let ObjectMeta { uid, namespace, name, creation_timestamp, generation, deletion_timestamp: None, .. } =
            metadata
        else {
            return None;
        };
        let namespace = namespace?;
        Some(Self {
            refusal: policy.as_mut().ok().and_then(|policy| permissions.admit(policy, &namespace).err()),
            policy,
            uid: uid?,
            namespace,
            name: name?,
            created: creation_timestamp.map(|time| time.0),
            generation,
            status: Status::deserialize(status).unwrap_or_default(),
        })
    }

    /// What is left to run once it has been deleted, if it was resizing or steering its caches.
    pub fn way_back(&self, permissions: &Permissions) -> Option<Self> {
        let is_outranked = self.status.condition(STALLED).is_some_and(|it| it.reason == Reason::Conflict.to_string());
        let may_have_run = self.refusal.is_none() || !self.status.backends.is_empty();
        let mut policy =
            self.policy.as_ref().ok().filter(|it| it.writes() && may_have_run && !is_outranked)?.way_back();
        // It needs no Prometheus, so it may be allowed where the policy no longer was.
        permissions.admit(&mut policy, &self.namespace).ok()?;
        Some(Self {
            uid: self.uid.clone(),
            namespace: self.namespace.clone(),
            name: self.name.clone(),
            // As the youngest, it gives way to any policy for the same caches.
            created: Some(Timestamp::MAX),
            generation: None,
            policy: Ok(policy),
            refusal: None,
            status: self.status.clone(),
        })
    }
}
