//! Starts, updates and cancels one task for each policy. It does not tick them: each has its own clock.

use std::collections::HashMap;
use std::sync::Arc;

use k8s_openapi::jiff::Timestamp;
use kube::api::ObjectMeta;
use kube::runtime::watcher;
use serde::Deserialize;
use serde_json::Value;
use tokio::sync::watch;
use tokio::task::JoinSet;

use super::mirror::Mirror;
use super::{Context, Permissions, task};
use crate::api::{Policy, Problem, Reason, Status, TailCachePolicy, TailCachePolicySpec};

/// A policy in the cluster.
pub struct Entry {
    pub uid: String,
    pub namespace: String,
    pub name: String,
    pub created: Option<Timestamp>,
    pub generation: Option<i64>,
    /// Valid and allowed, or why not.
    pub policy: Result<Policy, Problem>,
    pub status: Status,
}

/// A policy as the API server holds it. Its halves are read apart, so that a spec that does not deserialize neither
/// stops the watch nor costs the status, which alone remembers the limits first found.
#[derive(Clone, Debug, Deserialize, kube::Resource)]
#[resource(inherit = TailCachePolicy)]
struct Stored {
    metadata: ObjectMeta,
    #[serde(default)]
    spec: Value,
    #[serde(default)]
    status: Value,
}

/// The task ends when this is dropped.
struct Running {
    entry: watch::Sender<Arc<Entry>>,
    _task: JoinSet<()>,
}

pub async fn run(context: Arc<Context>) {
    let permissions = context.options.permissions.clone();
    let mut policies = Mirror::start(context.apis(), watcher::Config::default(), move |o| Entry::new(o, &permissions));
    let mut running = HashMap::<String, Running>::new();

    while policies.view.changed().await.is_ok() {
        // A task that started before the list was whole might miss an older policy's claim.
        let entries: Vec<Arc<Entry>> = match policies.view.borrow_and_update() {
            view if view.is_complete() => view.items().cloned().collect(),
            _ => continue,
        };
        let mut previous = std::mem::take(&mut running);
        for entry in entries {
            let task = previous.remove(&entry.uid).unwrap_or_else(|| {
                let (sender, receiver) = watch::channel(entry.clone());
                let mut task = JoinSet::new();
                task.spawn(task::run(context.clone(), receiver, policies.view.clone()));
                Running { entry: sender, _task: task }
            });
            running.insert(entry.uid.clone(), task.update(entry));
        }
    }
}

impl Running {
    /// Wakes the task only for a new spec: our own status writes come back as changes too.
    fn update(self, entry: Arc<Entry>) -> Self {
        self.entry.send_if_modified(|current| std::mem::replace(current, entry).generation != current.generation);
        self
    }
}

impl Entry {
    /// `None` for a policy that is being deleted.
    fn new(Stored { metadata, spec, status }: Stored, permissions: &Permissions) -> Option<Self> {
        let policy = serde_path_to_error::deserialize::<_, TailCachePolicySpec>(spec)
            .map_err(|error| Reason::InvalidSpec.because(format!("spec.{error}")))
            .and_then(|spec| Policy::try_from(&spec));
        let ObjectMeta { uid, namespace, name, creation_timestamp, generation, deletion_timestamp: None, .. } =
            metadata
        else {
            return None;
        };
        let namespace = namespace?;
        Some(Self {
            policy: policy.and_then(|policy| permissions.admit(policy, &namespace)),
            uid: uid?,
            namespace,
            name: name?,
            created: creation_timestamp.map(|time| time.0),
            generation,
            status: Status::deserialize(status).unwrap_or_default(),
        })
    }
}
