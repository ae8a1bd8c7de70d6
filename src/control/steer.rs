//! The step of a policy whose backends share Redis servers: inventory, plan, apply and status.

use super::apply;
use super::discovered::Discovered;
use super::inventory::SharedInventory;
use super::plan::{Plan, Settings, costs, signal_input};
use super::status::{self, Report};
use crate::api::{Policy, Secrets, SteerBy};
use crate::signal::Signal;

pub async fn step(
    inventory: &mut SharedInventory,
    policy: &Policy,
    by: SteerBy,
    found: Vec<Discovered>,
    secrets: &Secrets,
    signal: &Signal,
) -> Report {
    inventory.observe(policy, by, found, secrets).await;
    let (snapshot, past) = inventory.snapshot(policy, by);
    let mut settings = Settings::of(policy);
    settings.is_suspended |= by == SteerBy::Module && !costs::has_cause(policy, signal);
    let plan = Plan::new(&snapshot, past, settings, signal_input(signal));
    let costs = match by {
        SteerBy::Module => apply::costs(policy, &plan, inventory).await,
        SteerBy::Touch => {
            apply::quotas(policy, &plan, inventory);
            Vec::new()
        }
    };
    inventory.end_step(policy, &plan);
    status::of_steering(policy, signal, &snapshot, &plan, &costs, inventory)
}
