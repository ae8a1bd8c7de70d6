//! The step of a policy whose backends share Redis servers: inventory, plan, apply and status.

use super::apply;
use super::discovered::Discovered;
use super::inventory::SharedInventory;
use super::plan::{Plan, Settings, costs, signal_input};
use super::status::{self, Report};
use crate::api::{Policy, Secrets};
use crate::signal::Signal;

pub async fn step(
    inventory: &mut SharedInventory,
    policy: &Policy,
    found: Vec<Discovered>,
    secrets: &Secrets,
    signal: &Signal,
) -> Report {
    inventory.observe(policy, found, secrets).await;
    let (snapshot, past) = inventory.snapshot(policy);
    let settings = Settings { is_suspended: !costs::has_cause(policy, signal), ..Settings::of(policy) };
    let plan = Plan::new(&snapshot, past, settings, signal_input(signal));
    let costs = apply::costs(policy, &plan, inventory).await;
    inventory.end_step(policy, &plan);
    status::of_steering(policy, signal, &snapshot, &plan, &costs, inventory)
}
