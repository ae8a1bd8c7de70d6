//! One budget's plan: from where each backend starts to a limit for each cache. It does no I/O, and reads no clock.

mod bounds;
mod brakes;
mod limits;
mod shares;
mod start;
#[cfg(test)]
mod tests;

pub use limits::forecast;

use super::budget::BudgetPlan;
use crate::api::Policy;
use crate::control::strategy;
use crate::signal::Signal;

/// Without a usable `signal` the strategy holds. Correction toward the budget and the bounds goes on regardless.
pub fn plan(budget: &mut BudgetPlan, policy: &Policy, signal: &Signal) {
    start::start(budget);
    budget.problem = brakes::too_small(budget);
    if budget.problem.is_some() || policy.suspend {
        return;
    }
    budget.problem = brakes::not_released(budget);
    let may_grow = budget.problem.is_none();

    bounds::make_claims(budget, policy.floor);
    shares::trade(budget, policy, signal, may_grow);
    limits::set_limits(budget, strategy::rule(policy), may_grow);
    if !policy.writes() {
        limits::cut_to_what_is_freed(budget);
    }
}
