//! Starts, updates and cancels one task for each policy. It does not tick them: each has its own clock.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::timeout;
use tracing::info;

use super::clock::Clocks;
use super::{orphans, task};
use crate::operator::context::Context;
use crate::operator::watching::entry::Entry;
use crate::operator::watching::policies::{Policies, Split};

/// The time that another shard is given to see that a policy has left it, and a deleted policy to finish its step.
const HANDOVER: Duration = Duration::from_secs(3);
/// A shard's two watches tell of a deletion within this time of each other.
const LAG: Duration = Duration::from_secs(1);

/// The task ends when this is dropped.
struct Running {
    entry: watch::Sender<Arc<Entry>>,
    task: JoinSet<()>,
}

pub async fn run(context: Arc<Context>) {
    let policies = Policies::watch(&context);
    let is_shard = context.options.shard.is_some();
    tokio::select! {
        () = run_own(&context, policies.clone(), is_shard) => {}
        () = orphans::run(&context, policies), if is_shard => {}
    }
}

async fn run_own(context: &Arc<Context>, mut policies: Policies, is_shard: bool) {
    let (mut running, mut clocks) = (HashMap::<String, Running>::new(), Clocks::default());
    let mut leaving = JoinSet::new();
    while policies.changed().await.is_ok() {
        let Some(Split { own, .. }) = policies.split() else { continue };
        let mut previous = std::mem::take(&mut running);
        let own: Vec<_> = own.into_iter().map(|entry| (previous.remove(&entry.uid), entry)).collect();
        while leaving.try_join_next().is_some() {}
        previous.into_values().for_each(|gone| _ = leaving.spawn(gone.leave(context.clone(), policies.clone())));
        for (task, entry) in own {
            let task = task.unwrap_or_else(|| {
                let (sender, receiver) = watch::channel(entry.clone());
                let may_be_handed_over = is_shard && !entry.status.conditions.is_empty() || !leaving.is_empty();
                let clock = clocks.issue(if may_be_handed_over { HANDOVER } else { Duration::ZERO });
                let mut task = JoinSet::new();
                task.spawn(task::run(context.clone(), clock, receiver, policies.clone()));
                Running { entry: sender, task }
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

    /// Ends the task of a policy that is no longer this operator's. If it was deleted, the task takes the way back first.
    async fn leave(mut self, context: Arc<Context>, mut policies: Policies) {
        let entry = self.entry.borrow().clone();
        let deletion = policies.all.wait_for(|all| all.is_complete() && !all.contains(&entry.uid));
        let is_deleted = timeout(LAG, deletion).await.is_ok_and(|seen| seen.is_ok());
        let policy = format!("{}/{}", entry.namespace, entry.name);
        match entry.way_back(&context.options.permissions).filter(|_| is_deleted) {
            Some(way_back) => {
                info!(policy, "deleted; returning its caches to what they were first found with");
                self.entry.send_replace(way_back.into());
                self.task.join_next().await;
            }
            None => info!(policy, "deleted, or no longer in this shard; its caches stay as they are"),
        }
    }
}
