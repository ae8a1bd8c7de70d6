//! Starts, updates and cancels one task for each policy. It does not tick them: each has its own clock.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use k8s_openapi::jiff::Timestamp;
use kube::api::ObjectMeta;
use kube::runtime::watcher;
use serde::Deserialize;
use serde_json::Value;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tracing::info;

use super::clock::Clocks;
use super::mirror::Mirror;
use super::{Context, Permissions, task};
use crate::api::{Policy, Problem, Reason, Status, TailCachePolicy, TailCachePolicySpec};

/// The time that another shard is given to see that a policy has left it.
const HANDOVER: Duration = Duration::from_secs(3);

/// A policy in the cluster.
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
    // A shard watches all policies too, for their claims. The API server says which are its own.
    let mut policies = Mirror::start(context.apis(), watcher::Config::default(), move |o| Entry::new(o, &permissions));
    let mut shard = context.options.shard.as_ref().map(|selector| {
        Mirror::start(context.apis(), watcher::Config::default().labels(selector), |_: Stored| Some(()))
    });
    let (mut running, mut clocks) = (HashMap::<String, Running>::new(), Clocks::default());

    while changed(&mut policies, &mut shard).await.is_ok() {
        let Some(entries) = own_entries(&policies, &shard) else { continue };
        let mut previous = std::mem::take(&mut running);
        for entry in entries {
            let task = previous.remove(&entry.uid).unwrap_or_else(|| {
                let (sender, receiver) = watch::channel(entry.clone());
                let may_be_handed_over = shard.is_some() && !entry.status.conditions.is_empty();
                let clock = clocks.issue(if may_be_handed_over { HANDOVER } else { Duration::ZERO });
                let mut task = JoinSet::new();
                task.spawn(task::run(context.clone(), clock, receiver, policies.view.clone()));
                Running { entry: sender, _task: task }
            });
            running.insert(entry.uid.clone(), task.update(entry));
        }
        for gone in previous.values().map(|task| task.entry.borrow()) {
            info!(policy = %format_args!("{}/{}", gone.namespace, gone.name), "deleted, or no longer in this shard");
        }
    }
}

async fn changed(policies: &mut Mirror<Entry>, shard: &mut Option<Mirror<()>>) -> Result<(), watch::error::RecvError> {
    let Some(shard) = shard else { return policies.view.changed().await };
    tokio::select! {
        changed = policies.view.changed() => changed,
        changed = shard.view.changed() => changed,
    }
}

/// `None` until the lists are whole: a task that started before might miss an older policy's claim.
fn own_entries(policies: &Mirror<Entry>, shard: &Option<Mirror<()>>) -> Option<Vec<Arc<Entry>>> {
    let (all, own) = (policies.view.borrow(), shard.as_ref().map(|shard| shard.view.borrow()));
    let is_own = |entry: &&Arc<Entry>| own.as_ref().is_none_or(|own| own.contains(&entry.uid));
    let is_whole = all.is_complete() && own.as_ref().is_none_or(|own| own.is_complete());
    is_whole.then(|| all.items().filter(is_own).cloned().collect())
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
}
