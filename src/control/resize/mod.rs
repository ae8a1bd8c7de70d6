//! The step of a policy whose backends have caches of their own.
//!
//! Each budget is observed, planned and resized in one turn, so that a cache is dialled only once.

mod apply;
mod back_off;
mod cache_state;
mod containers;
#[cfg(test)]
mod faults;
mod forecast;
mod history;
mod initial;
pub mod layout;
mod places;
pub mod plan;
mod remarks;
mod report;
mod resident;
mod restart;
mod sampling;
mod turn;
mod vacancies;
mod watch_task;

use self::cache_state::{Managed, Terms, budget_of, by_budget};
use self::history::History;
use self::layout::Layout;
use self::places::SplitPlaces;
use self::plan::{Plan, Settings};
use self::report::Outcome;
use self::sampling::Sampling;
use self::turn::{Deadline, Turn};
use super::concurrency::{CONCURRENCY, in_turns};
use super::discovered::Discovered;
use super::status::Report;
use super::strategy::findings;
use super::tracked::track;
use crate::api::{Budget, Policy, Scope, Secrets, Status};
use crate::cache::{Cache, Fence};
use crate::signal::Signal;

pub struct Resizing<C> {
    fence: Fence,
    history: History,
    sampling: Sampling,
    /// In order of budget.
    caches: Vec<Managed<C>>,
}

/// What the budgets of one step have in common.
struct Step<'a> {
    policy: &'a Policy,
    budget: Budget,
    signal: &'a Signal,
    history: &'a History,
    split_places: SplitPlaces,
}

impl<C: Cache> Resizing<C> {
    pub fn new(status: &Status, fence: Fence) -> Self {
        Self { fence, history: History::new(status), sampling: Sampling::new(status), caches: Vec::new() }
    }

    pub async fn step(
        &mut self,
        policy: &Policy,
        budget: Budget,
        discovered: Vec<Discovered>,
        secrets: &Secrets,
        signal: &Signal,
    ) -> Report {
        let departed = self.track(policy, budget, discovered, secrets);
        self.observe_the_unknown(policy).await;
        self.history.begin_step(policy, budget, &departed, &mut self.caches, &self.sampling);

        let split_places = SplitPlaces::among(&self.caches);
        let step = Step { policy, budget, signal, history: &self.history, split_places };
        let outcomes = step.run(&mut self.caches).await;

        self.history.remember(policy, &outcomes.iter().map(Outcome::turned).collect::<Vec<_>>(), &self.caches);
        self.sampling.step(policy, &self.caches);
        let mut report = report::report(policy, signal, &outcomes, &self.caches, &self.history);
        forecast::add(&mut report, policy, signal, &self.sampling, &self.caches);
        report
    }

    /// Returns the caches that have gone.
    fn track(
        &mut self,
        policy: &Policy,
        budget: Budget,
        mut discovered: Vec<Discovered>,
        secrets: &Secrets,
    ) -> Vec<Managed<C>> {
        discovered.sort_by(|one, other| one.budget_id.cmp(&other.budget_id));
        let open = |endpoint| C::open(endpoint, self.fence.clone());
        let departed = track(&mut self.caches, discovered, policy, secrets, open);
        for Managed { discovered, state, .. } in &mut self.caches {
            state.original = state.original.or_else(|| self.history.inherited_original(policy, discovered));
            state.begin_step(Terms {
                freed: self.history.freed_by(policy, discovered),
                container: discovered.container(),
                has_min: policy.backends[discovered.backend].min.is_some(),
                has_budget: budget.memory.is_some() && !policy.is_deleted,
            });
        }
        departed
    }

    /// New caches count toward the weights of every budget, and silent ones are best waited for side by side. The
    /// others are observed in their budget's turn.
    async fn observe_the_unknown(&mut self, policy: &Policy) {
        let unknown = self.caches.iter_mut().filter(|cache| !cache.state.is_readable());
        Turn::ONE_CALL_EACH.observe(unknown, policy.writes()).await;
    }
}

impl Step<'_> {
    /// Gives each budget its turn, several at a time.
    async fn run<C: Cache>(&self, caches: &mut [Managed<C>]) -> Vec<Outcome> {
        let mut budgets: Vec<_> = caches.chunk_by_mut(by_budget).collect();
        if budgets.is_empty() && self.budget.per == Scope::Policy {
            budgets.push(&mut []);
        }
        // Those that had too little time in the last step go first.
        budgets.sort_by_key(|caches| !self.history.is_behind(budget_of(caches)));

        let turn = Turn::for_budgets_of(budgets.iter().map(|caches| caches.len()).max().unwrap_or_default());
        let deadline = Deadline::new(self.policy.interval);
        in_turns(CONCURRENCY / turn.width, budgets.into_iter(), |caches| self.run_budget(caches, turn, &deadline)).await
    }

    async fn run_budget<C: Cache>(&self, caches: &mut [Managed<C>], turn: Turn, deadline: &Deadline) -> Outcome {
        let Self { policy, budget, signal, history, split_places } = self;
        turn.observe(caches.iter_mut().filter(|cache| !cache.state.is_observed()), policy.writes()).await;
        if policy.is_deleted {
            apply::lift_first_limits(caches, turn).await;
        }

        let places = places::arrange(caches, history.vacancies(budget_of(caches)), split_places);
        let layout = Layout::new(policy, *budget, caches, &places);
        let mut plan = Plan::new(&layout, history.recall(policy, &layout), Settings::of(policy), findings(signal));

        let mut is_behind = false;
        if policy.writes() {
            match apply::try_first_writes(&layout, &plan, caches, turn).await {
                true => is_behind = apply::apply(&layout, &plan, caches, turn, deadline).await,
                false => plan = plan.called_off(),
            }
        }

        places::note(caches, &places);
        for (index, share) in plan.shares_of_caches(&layout) {
            caches[index].state.share = Some(share);
        }
        caches.iter_mut().for_each(|cache| cache.connection.rest());
        Outcome { eligibility: places::eligibility(caches, &places, split_places), layout, plan, is_behind }
    }
}
