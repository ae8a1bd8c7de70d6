//! Starts, updates and cancels one task for each policy. It does not tick them: each has its own clock.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::task::JoinSet;
use tracing::info;

use super::clock::Clocks;
use super::{orphans, task};
use crate::operator::context::Context;
use crate::operator::watching::entry::Entry;
use crate::operator::watching::policies::{Policies, Split};

/// The time that another shard is given to see that a policy has left it.
const HANDOVER: Duration = Duration::from_secs(3);

/// The task ends when this is dropped.
struct Running {
    entry: watch::Sender<Arc<Entry>>,
    _task: JoinSet<()>,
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
    while policies.changed().await.is_ok() {
        let Some(Split { own, .. }) = policies.split() else { continue };
        let mut previous = std::mem::take(&mut running);
        for entry in own {
            let task = previous.remove(&entry.uid).unwrap_or_else(|| {
                let (sender, receiver) = watch::channel(entry.clone());
                let may_be_handed_over = is_shard && !entry.status.conditions.is_empty();
                let clock = clocks.issue(if may_be_handed_over { HANDOVER } else { Duration::ZERO });
                let mut task = JoinSet::new();
                task.spawn(task::run(context.clone(), clock, receiver, policies.clone()));
                Running { entry: sender, _task: task }
            });
            running.insert(entry.uid.clone(), task.update(entry));
        }
        for gone in previous.values().map(|task| task.entry.borrow()) {
            info!(policy = %format_args!("{}/{}", gone.namespace, gone.name), "deleted, or no longer in this shard");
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
