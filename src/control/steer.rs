//! The step of a policy whose backends share Redis servers: inventory, plan, apply and status.

use super::apply;
use super::discovered::Discovered;
use super::inventory::{InitialCosts, SharedServers};
use super::plan::steered::{Keys, Shares, costs};
use super::status::{self, Report};
use crate::api::{Policy, Secrets, Status};
use crate::cache::Fence;
use crate::signal::Signal;

pub struct Steering {
    servers: SharedServers,
    initial: InitialCosts,
    shares: Shares,
}

impl Steering {
    pub fn new(status: &Status, fence: Fence) -> Self {
        Self { servers: SharedServers::new(fence), initial: InitialCosts::new(status), shares: Shares::new(status) }
    }

    pub async fn step(
        &mut self,
        policy: &Policy,
        found: Vec<Discovered>,
        secrets: &Secrets,
        signal: &Signal,
    ) -> Report {
        self.servers.observe(policy, found, secrets).await;
        let keys: Vec<Keys> = (0..policy.backends.len()).map(|backend| self.servers.keys_of(backend)).collect();
        let initial = self.initial.update(policy, &self.servers.servers);

        let mut classes = self.shares.plan(policy, signal, &keys);
        let costs = costs(policy, &mut classes, &initial);
        if policy.writes() {
            apply::costs(&mut self.servers, &costs).await;
        }
        status::of_steering(policy, signal, &self.servers.servers, &keys, &classes, &initial, &self.shares)
    }
}
