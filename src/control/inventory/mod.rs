//! The first stage of a step: reading the caches, and remembering what earlier steps saw of them.
//!
//! It owns every connection, and lends them only to `apply`.

mod back_off;
mod budget;
mod cache_state;
mod connected;
mod containers;
mod history;
mod hold;
mod initial;
mod reservations;
mod resident;
mod restart;
mod sampling;
mod shards;
mod shared;
mod snapshots;
mod tracked;
mod watch_task;

pub use self::budget::BudgetCaches;
pub use self::cache_state::{LastSeen, TrackedCache, budget_of, by_budget};
pub use self::connected::{Batch, Connected};
pub use self::history::{History, Outcome};
pub use self::hold::{Hold, HoldReason};
pub use self::sampling::{BackendSampling, Sampling, Spread};
pub use self::shards::Eligibility;
pub use self::shared::{Connection, SharedInventory, SharedRedis, SharedServers};

use self::cache_state::Terms;
use self::connected::connected;
use self::shards::{Shards, SplitShards};
use self::tracked::track;
use super::concurrency::CONCURRENCY;
use super::discovered::Discovered;
use crate::api::{Budget, Policy, Scope, Secrets, Status};
use crate::cache::{Cache, Fence};

/// For a policy whose backends have caches of their own.
pub struct Inventory<C> {
    /// In order of budget.
    pub caches: Vec<TrackedCache>,
    pub history: History,
    pub sampling: Sampling,
    fence: Fence,
    /// One for each of the caches.
    connections: Vec<C>,
    split_shards: SplitShards,
}

impl<C: Cache> Inventory<C> {
    pub fn new(status: &Status, fence: Fence) -> Self {
        Self {
            caches: Vec::new(),
            history: History::new(status),
            sampling: Sampling::new(status),
            fence,
            connections: Vec::new(),
            split_shards: SplitShards::default(),
        }
    }

    /// Takes in who has come and gone, and works out what is the same for all budgets.
    pub async fn begin_step(
        &mut self,
        policy: &Policy,
        budget: Budget,
        mut found: Vec<Discovered>,
        secrets: &Secrets,
        has_blame: bool,
    ) {
        found.sort_by(|one, other| one.budget_id.cmp(&other.budget_id));
        let open = |endpoint| C::open(endpoint, self.fence.clone());
        let departed = track(&mut self.caches, &mut self.connections, found, policy, secrets, open);
        for TrackedCache { discovered, state, .. } in &mut self.caches {
            state.original = state.original.or_else(|| self.history.inherited_original(policy, discovered));
            state.begin_step(Terms {
                freed: self.history.freed_by(policy, discovered),
                container: discovered.container(),
                has_min: policy.backends[discovered.backend].min.is_some(),
                has_budget: policy.sets_the_budget(),
            });
        }

        // New caches count toward the weights of every budget, and silent ones are best waited for side by side. The
        // others are read with their budget, so that each is dialled only once.
        let mut unknown = connected(&mut self.caches, &mut self.connections);
        unknown.retain(|cache| !cache.state.is_readable());
        Batch::ONE_CALL_EACH.observe(unknown, policy.writes()).await;

        self.history.begin_step(policy, budget, &departed, &mut self.caches, &self.sampling, has_blame);
        self.split_shards = SplitShards::among(&self.caches);
    }

    /// The caches of each budget, and how many budgets may be worked on at once.
    pub fn budgets(&mut self, per: Scope) -> (Vec<BudgetCaches<'_, C>>, usize) {
        let mut chunks: Vec<_> = self.caches.chunk_by_mut(by_budget).collect();
        if chunks.is_empty() && per == Scope::Policy {
            chunks.push(&mut []);
        }
        let batch = Batch::for_budgets_of(chunks.iter().map(|caches| caches.len()).max().unwrap_or_default());
        let (history, split_shards, mut rest) = (&self.history, &self.split_shards, &mut self.connections[..]);
        let mut budgets = Vec::new();
        for caches in chunks {
            let connections;
            (connections, rest) = rest.split_at_mut(caches.len());
            budgets.push(BudgetCaches { batch, caches, connections, history, split_shards, shards: Shards::default() });
        }
        // Those that had too little time in the last step go first.
        budgets.sort_by_key(|budget| !history.is_behind(budget_of(budget.caches)));
        (budgets, CONCURRENCY / batch.width)
    }

    pub fn end_step(&mut self, policy: &Policy, outcomes: &[Outcome]) {
        self.history.remember(policy, outcomes, &self.caches);
        self.sampling.step(policy, &self.caches);
    }
}
