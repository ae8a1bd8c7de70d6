//! With the module: the shares that costs stand for, and the costs that were first found, which are the way back.

use std::collections::HashMap;
use std::mem;

use super::servers::SharedServers;
use super::snapshots::{BackendShare, Division};
use crate::allocate::cost::CostScale;
use crate::api::{BackendStatus, Policy, READY, REBALANCING, Status};
use crate::cache::redis::classes::Cost;
use crate::control::handover::Handover;
use crate::control::plan::costs::{Priced, scales};

pub struct CostHistory {
    /// By backend, from the status, until the first step tells their prefixes.
    inherited: HashMap<String, Cost>,
    /// Both by prefix. The share is the one that it had when this process could first count its keys.
    initial: HashMap<Option<String>, Cost>,
    initial_shares: HashMap<Option<String>, f64>,
    /// By backend: what this step begins with.
    pub current: Vec<Priced>,
    /// Those are what the last step wrote. Otherwise they are worked out from the servers' costs.
    is_applied: bool,
}

impl CostHistory {
    pub fn new(status: &Status) -> Self {
        // What a policy has overwritten without noting it is lost, and what the server has now is that policy's.
        let has_written = status.condition(READY).is_some_and(|ready| ready.reason == REBALANCING);
        let inherited = |backend: &BackendStatus| {
            let unnoted = (has_written && backend.cost.is_some()).then_some(Cost::None);
            Some((backend.name.clone(), Handover::load(backend).initial_cost.or(unnoted)?))
        };
        Self {
            inherited: status.backends.iter().filter_map(inherited).collect(),
            initial: HashMap::new(),
            initial_shares: HashMap::new(),
            current: Vec::new(),
            is_applied: false,
        }
    }

    pub fn start_from_the_servers(&mut self) {
        self.is_applied = false;
    }

    /// Call it before any cost is written.
    pub fn division(&mut self, policy: &Policy, servers: &SharedServers) -> Division {
        let (mut inherited, mut before) = (mem::take(&mut self.inherited), mem::take(&mut self.initial));
        let total_weight: f64 = policy.backends.iter().map(|backend| backend.weight.unwrap_or(1.0)).sum();
        let weights: Vec<f64> = policy.backends.iter().map(|it| it.weight.unwrap_or(1.0) / total_weight).collect();
        if !self.is_applied {
            self.current = adopt(policy, servers, &weights);
        }
        let (mut backends, is_all_counted) = (Vec::new(), is_all_counted(policy, servers));
        for (index, backend) in policy.backends.iter().enumerate() {
            let (prefix, now) = (&backend.key_prefix, self.current[index].share);
            let known = before.remove(prefix).or_else(|| inherited.remove(&backend.name));
            let cost = known.or_else(|| servers.all.iter().find_map(|server| server.cost(index)));
            self.initial.extend(cost.map(|cost| (prefix.clone(), cost)));
            if is_all_counted && servers.keys(index).is_some() {
                self.initial_shares.entry(prefix.clone()).or_insert(now);
            }
            let found = self.initial_shares.get(prefix).copied().unwrap_or(now);
            backends.push(BackendShare { now, found, weight: weights[index], most: 1.0 });
        }
        Division { total: 1.0, backends }
    }

    /// For each backend, once one of its servers has been read.
    pub fn initial(&self, policy: &Policy) -> Vec<Option<Cost>> {
        policy.backends.iter().map(|backend| self.initial.get(&backend.key_prefix).copied()).collect()
    }

    /// The step that creates the classes cannot know what they hold. The next one starts from that.
    pub fn remember(&mut self, policy: &Policy, servers: &SharedServers, written: &[Priced]) {
        if is_all_counted(policy, servers) {
            (self.current, self.is_applied) = (written.to_vec(), true);
        }
    }
}

fn is_all_counted(policy: &Policy, servers: &SharedServers) -> bool {
    let is_counted = |index| servers.keys(index).is_some() || !servers.of(index).any(|server| server.is_steerable());
    (0..policy.backends.len()).all(is_counted)
}

/// The costs that the servers have, or else those of the weights, with the shares that they stand for.
fn adopt(policy: &Policy, servers: &SharedServers, weights: &[f64]) -> Vec<Priced> {
    let keys: Vec<_> = (0..weights.len()).map(|backend| servers.keys(backend)).collect();
    let scales = scales(policy.strategy, &keys.iter().map(|keys| keys.map(|keys| keys.used)).collect::<Vec<_>>());
    let priced = |backend: usize| {
        let by_weight = CostScale { classes: weights.len(), occupied: None }.cost(weights[backend]);
        let cost = keys[backend].and_then(|keys| keys.cost.fixed()).unwrap_or(by_weight);
        Priced { share: scales[backend].share(cost), cost: Cost::Fixed(cost) }
    };
    let total: f64 = (0..weights.len()).map(|backend| priced(backend).share).sum();
    (0..weights.len()).map(priced).map(|priced| Priced { share: priced.share / total, ..priced }).collect()
}
