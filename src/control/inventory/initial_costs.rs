//! The cost that each backend's keys were first found with, which is the way back.

use std::collections::HashMap;

use super::shared_redis::SharedRedis;
use crate::api::{BackendStatus, Policy, READY, REBALANCING, Status};
use crate::cache::redis::classes::Cost;
use crate::control::handover::Handover;

pub struct InitialCosts {
    /// By backend, from the status, until the first step tells their prefixes.
    inherited: HashMap<String, Cost>,
    by_prefix: HashMap<Option<String>, Cost>,
}

impl InitialCosts {
    pub fn new(status: &Status) -> Self {
        // What a policy has overwritten without noting it is lost, and what the server has now is that policy's.
        let has_written = status.condition(READY).is_some_and(|ready| ready.reason == REBALANCING);
        let inherited = |backend: &BackendStatus| {
            let unnoted = (has_written && backend.cost.is_some()).then_some(Cost::None);
            Some((backend.name.clone(), Handover::load(backend).initial_cost.or(unnoted)?))
        };
        Self { inherited: status.backends.iter().filter_map(inherited).collect(), by_prefix: HashMap::new() }
    }

    /// One for each backend, once one of its servers has been read. Call it before any cost is written.
    pub fn update(&mut self, policy: &Policy, servers: &[SharedRedis]) -> Vec<Option<Cost>> {
        let (mut inherited, mut before) = (std::mem::take(&mut self.inherited), std::mem::take(&mut self.by_prefix));
        let costs = policy.backends.iter().enumerate().map(|(index, backend)| {
            let known = before.remove(&backend.key_prefix).or_else(|| inherited.remove(&backend.name));
            let cost = known.or_else(|| servers.iter().find_map(|server| server.cost(index)))?;
            self.by_prefix.insert(backend.key_prefix.clone(), cost);
            Some(cost)
        });
        costs.collect()
    }
}
