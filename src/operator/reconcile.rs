//! Starts, updates and cancels one task for each policy. It does not tick them: each has its own clock.

use std::collections::HashMap;
use std::sync::Arc;

use k8s_openapi::jiff::Timestamp;
use kube::api::ObjectMeta;
use kube::core::DeserializeGuard;
use kube::runtime::watcher;
use tokio::sync::watch;
use tokio::task::JoinSet;

use super::mirror::Mirror;
use super::{Context, Permissions, task};
use crate::api::{Policy, Problem, Reason, Status, TailCachePolicy};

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
    fn new(object: DeserializeGuard<TailCachePolicy>, permissions: &Permissions) -> Option<Self> {
        let (metadata, policy, status) = match object.0 {
            Ok(object) => (object.metadata, Policy::try_from(&object.spec), object.status),
            Err(invalid) => {
                let problem = Reason::InvalidSpec.because(format!("the policy cannot be read: {invalid}; correct it"));
                (invalid.metadata, Err(problem), None)
            }
        };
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
            status: status.unwrap_or_default(),
        })
    }
}
