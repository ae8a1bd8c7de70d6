//! The caches of one budget, during a step.

use super::cache_state::{TrackedCache, budget_of};
use super::connected::{Batch, Connected, connected};
use super::history::{History, Outcome};
use super::shards::{self, Shards, SplitShards};
use crate::api::{Budget, Policy};
use crate::cache::Cache;
use crate::control::plan::{Past, Plan};
use crate::control::snapshot::Snapshot;

pub struct BudgetCaches<'a, C> {
    pub batch: Batch,
    pub(super) caches: &'a mut [TrackedCache],
    pub(super) connections: &'a mut [C],
    pub(super) history: &'a History,
    pub(super) split_shards: &'a SplitShards,
    /// As of the snapshot.
    pub(super) shards: Shards,
}

impl<C: Cache> BudgetCaches<'_, C> {
    /// In the order of the snapshot's indices.
    pub fn connected(&mut self) -> Vec<Connected<'_, C>> {
        connected(self.caches, self.connections)
    }

    /// Reads the caches that this step has not read yet.
    pub async fn observe(&mut self, policy: &Policy) {
        let batch = self.batch;
        let mut unread = self.connected();
        unread.retain(|cache| !cache.state.is_observed());
        batch.observe(unread, policy.writes()).await;
    }

    /// All that a plan needs to know of these caches, and of earlier steps.
    pub fn snapshot(&mut self, policy: &Policy, spec: Budget) -> (Snapshot, Past) {
        self.shards =
            shards::arrange(self.caches, self.history.reservations(budget_of(self.caches)), self.split_shards);
        let snapshot = Snapshot::new(policy, spec, self.caches, &self.shards);
        let past = self.history.recall(policy, &snapshot);
        (snapshot, past)
    }

    pub fn finish(self, snapshot: Snapshot, plan: Plan, is_behind: bool) -> Outcome {
        shards::note(self.caches, &self.shards);
        for (index, share) in plan.shares_of_caches(&snapshot) {
            self.caches[index].state.share = Some(share);
        }
        self.connections.iter_mut().for_each(C::rest);
        let eligibility = shards::eligibility(self.caches, &self.shards, self.split_shards);
        Outcome { snapshot, plan, eligibility, is_behind }
    }
}
