//! The step of a policy whose backends have caches of their own: inventory, plan, apply and status.

use super::apply::{self, Deadline};
use super::concurrency::in_turns;
use super::discovered::Discovered;
use super::inventory::{BudgetCaches, Inventory, Outcome};
use super::plan::{Plan, Settings, signal_input};
use super::status::{self, Report};
use crate::api::{Budget, Policy, Secrets};
use crate::cache::Cache;
use crate::signal::Signal;

pub async fn step<C: Cache>(
    inventory: &mut Inventory<C>,
    policy: &Policy,
    budget: Budget,
    found: Vec<Discovered>,
    secrets: &Secrets,
    signal: &Signal,
) -> Report {
    inventory.begin_step(policy, budget, found, secrets, signal.blames_any()).await;
    let deadline = Deadline::new(policy.interval);
    let (budgets, at_once) = inventory.budgets(budget.per);
    let outcomes =
        in_turns(at_once, budgets.into_iter(), |caches| step_one_budget(caches, policy, budget, signal, &deadline))
            .await;
    inventory.end_step(policy, &outcomes);
    status::of_resizing(policy, signal, &outcomes, &inventory.caches, &inventory.history, &inventory.sampling)
}

async fn step_one_budget<C: Cache>(
    mut caches: BudgetCaches<'_, C>,
    policy: &Policy,
    budget: Budget,
    signal: &Signal,
    deadline: &Deadline,
) -> Outcome {
    caches.observe(policy).await;
    if policy.is_deleted {
        apply::remove_added_limits(&mut caches).await;
    }
    let (snapshot, past) = caches.snapshot(policy, budget);
    let mut plan = Plan::new(&snapshot, past, Settings::of(policy), signal_input(signal));
    let is_behind = policy.writes() && apply::limits(&snapshot, &mut plan, &mut caches, deadline).await;
    caches.finish(snapshot, plan, is_behind)
}
