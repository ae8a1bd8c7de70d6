//! The step of a policy whose backends have caches of their own.
//!
//! Each budget is observed, planned and resized in one turn, so that a cache is dialled only once.

mod apply;
mod back_off;
mod budget;
mod cache_state;
mod containers;
mod eligibility;
#[cfg(test)]
mod faults;
mod history;
mod initial;
mod plan;
mod report;
mod resident;
mod restart;
mod turn;

use self::budget::BudgetPlan;
use self::cache_state::Managed;
use self::eligibility::SplitGroups;
use self::history::History;
use self::turn::{Deadline, Turn};
use super::discovered::Discovered;
use super::status::Report;
use super::tracked::track;
use super::turns::{CONCURRENCY, in_turns};
use crate::api::{Budget, Policy, Scope, Secrets, Status};
use crate::cache::{Cache, Fence};
use crate::signal::Signal;

pub struct Resizing<C> {
    fence: Fence,
    history: History,
    /// In order of budget.
    caches: Vec<Managed<C>>,
}

/// What the budgets of one step have in common.
struct Step<'a> {
    policy: &'a Policy,
    budget: Budget,
    signal: &'a Signal,
    history: &'a History,
    split_groups: SplitGroups,
}

impl<C: Cache> Resizing<C> {
    pub fn new(status: &Status, fence: Fence) -> Self {
        Self { fence, history: History::new(status), caches: Vec::new() }
    }

    pub async fn step(
        &mut self,
        policy: &Policy,
        budget: Budget,
        mut discovered: Vec<Discovered>,
        secrets: &Secrets,
        signal: &Signal,
    ) -> Report {
        let Self { fence, history, caches } = self;
        discovered.sort_by(|one, other| one.budget_id.cmp(&other.budget_id));
        track(caches, discovered, policy, secrets, |endpoint| C::open(endpoint, fence.clone()));
        caches.iter_mut().for_each(|cache| cache.state.begin_step(history.freed_by(policy, &cache.discovered)));

        // New caches count toward the weights of every budget, and silent ones are best waited for side by side.
        let doubtful = caches.iter_mut().filter(|cache| !cache.state.is_readable());
        Turn::ONE_CALL_EACH.observe(doubtful, policy.writes()).await;
        history.begin_step(policy, budget, caches);

        let step = Step { policy, budget, signal, history, split_groups: SplitGroups::among(caches) };
        let plans = step.run(caches).await;
        let Step { split_groups, .. } = step;

        history.remember(policy, &plans, caches);
        report::report(policy, budget, signal, &plans, &eligibility::of_all(caches, &split_groups), history)
    }
}

impl Step<'_> {
    /// Gives each budget its turn, several at a time.
    async fn run<C: Cache>(&self, caches: &mut [Managed<C>]) -> Vec<BudgetPlan> {
        let mut budgets: Vec<_> =
            caches.chunk_by_mut(|one, other| one.discovered.budget_id == other.discovered.budget_id).collect();
        if budgets.is_empty() && self.budget.per == Scope::Policy {
            budgets.push(&mut []);
        }
        // Those that had too little time in the last step go first.
        budgets.sort_by_key(|caches| !self.history.is_behind(budget::id_of(caches)));

        let turn = Turn::for_budgets_of(budgets.iter().map(|caches| caches.len()).max().unwrap_or_default());
        let deadline = Deadline::new(self.policy.interval);
        in_turns(CONCURRENCY / turn.width, budgets.into_iter(), |caches| self.run_budget(caches, turn, &deadline)).await
    }

    async fn run_budget<C: Cache>(&self, caches: &mut [Managed<C>], turn: Turn, deadline: &Deadline) -> BudgetPlan {
        let writes = self.policy.writes();
        turn.observe(caches.iter_mut().filter(|cache| !cache.state.is_observed()), writes).await;

        let mut plan = self.plan(caches);
        if writes {
            if !apply::try_first_writes(&plan, caches, turn).await {
                plan = self.plan(caches);
            }
            plan.is_behind = apply::apply(&plan, caches, turn, deadline).await;
        } else {
            plan.is_behind = false;
        }

        plan.caches().for_each(|planned| caches[planned.place].state.share = Some(planned.share));
        caches.iter_mut().for_each(|cache| cache.connection.rest());
        plan
    }

    fn plan<C>(&self, caches: &[Managed<C>]) -> BudgetPlan {
        let groups = eligibility::groups(caches, &self.split_groups);
        let mut budget = BudgetPlan::new(self.policy, self.budget, caches, groups);
        self.history.recall(self.policy, &mut budget);
        plan::plan(&mut budget, self.policy, self.signal);
        budget
    }
}
