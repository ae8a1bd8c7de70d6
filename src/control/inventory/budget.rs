//! The caches of one budget, during a step.

use super::cache_state::{TrackedCache, budget_of};
use super::connected::{Batch, Connected, connected};
use super::history::{History, Outcome};
use super::places::{self, Places, SplitPlaces};
use crate::api::{Budget, Policy};
use crate::cache::Cache;
use crate::control::layout::Layout;
use crate::control::plan::{Past, Plan};

pub struct BudgetCaches<'a, C> {
    pub batch: Batch,
    pub(super) caches: &'a mut [TrackedCache],
    pub(super) connections: &'a mut [C],
    pub(super) history: &'a History,
    pub(super) split_places: &'a SplitPlaces,
    /// As of the snapshot.
    pub(super) places: Places,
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
    pub fn snapshot(&mut self, policy: &Policy, spec: Budget) -> (Layout, Past) {
        self.places = places::arrange(self.caches, self.history.vacancies(budget_of(self.caches)), self.split_places);
        let layout = Layout::new(policy, spec, self.caches, &self.places);
        let past = self.history.recall(policy, &layout);
        (layout, past)
    }

    pub fn finish(self, layout: Layout, plan: Plan, is_behind: bool) -> Outcome {
        places::note(self.caches, &self.places);
        for (index, share) in plan.shares_of_caches(&layout) {
            self.caches[index].state.share = Some(share);
        }
        self.connections.iter_mut().for_each(C::rest);
        let eligibility = places::eligibility(self.caches, &self.places, self.split_places);
        Outcome { layout, plan, eligibility, is_behind }
    }
}
