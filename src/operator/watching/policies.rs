//! The policies in the cluster, and which of them are this shard's.

use std::sync::Arc;

use kube::runtime::watcher;
use tokio::sync::watch;

use super::entry::{Entry, Stored};
use super::mirror::{Mirror, View};
use crate::api::{Problem, Reason};
use crate::operator::context::Context;

/// The watches end when the last clone is dropped.
#[derive(Clone)]
pub struct Policies {
    /// A shard watches all of them too, for conflicts.
    pub all: watch::Receiver<View<Entry>>,
    /// The API server says which are a shard's own.
    shard: Option<watch::Receiver<View<()>>>,
    _watches: Arc<(Mirror<Entry>, Option<Mirror<()>>)>,
}

/// The policies that this operator runs, and those of other shards.
pub struct Split {
    pub own: Vec<Arc<Entry>>,
    pub others: Vec<Arc<Entry>>,
}

impl Policies {
    pub fn watch(context: &Context) -> Self {
        let (permissions, config) = (context.options.permissions.clone(), watcher::Config::default);
        let all = Mirror::start(context.apis(), config(), move |stored| Entry::new(stored, &permissions));
        let shard = (context.options.shard.as_ref())
            .map(|selector| Mirror::start(context.apis(), config().labels(selector), |_: Stored| Some(())));
        Self {
            all: all.view.clone(),
            shard: shard.as_ref().map(|shard| shard.view.clone()),
            _watches: Arc::new((all, shard)),
        }
    }

    pub async fn changed(&mut self) -> Result<(), watch::error::RecvError> {
        let Some(shard) = &mut self.shard else { return self.all.changed().await };
        tokio::select! {
            changed = self.all.changed() => changed,
            changed = shard.changed() => changed,
        }
    }

    /// `None` until the lists are whole: a task that started before might miss a conflict with an older policy.
    pub fn split(&self) -> Option<Split> {
        let (all, shard) = (self.all.borrow(), self.shard.as_ref().map(|shard| shard.borrow()));
        if !all.is_complete() || shard.as_ref().is_some_and(|shard| !shard.is_complete()) {
            return None;
        }
        let is_own = |entry: &Arc<Entry>| shard.as_ref().is_none_or(|shard| shard.contains(&entry.uid));
        let (own, others) = all.items().cloned().partition(is_own);
        Some(Split { own, others })
    }

    /// While a watch fails, a policy may have been suspended, deleted or given to another shard without our knowing.
    pub fn check_current(&self) -> Result<(), Problem> {
        let (all, shard) = (self.all.borrow(), self.shard.as_ref().map(|shard| shard.borrow()));
        let Some(cause) = all.failure().or(shard.as_ref().and_then(|shard| shard.failure())) else { return Ok(()) };
        Err(Reason::NoCaches.because(format!("cannot watch policies: {cause}; check the operator's RBAC")))
    }
}
