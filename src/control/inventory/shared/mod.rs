//! The inventory of a policy whose backends share Redis servers. It gives the same snapshot as that of any other policy.

mod costs;
mod servers;
mod shares;
mod snapshots;

use std::collections::{BTreeMap, HashMap};

use self::costs::CostHistory;
pub use self::servers::{Connection, SharedRedis, SharedServers};
use self::shares::ShareHistory;
use crate::allocate::{Allocator, LongTerm};
use crate::api::{Action, Policy, Secrets, Status, SteerBy};
use crate::cache::Fence;
use crate::cache::redis::classes::Classes;
use crate::cache::redis::keeper::Keeper;
use crate::control::concurrency::{CONCURRENCY, in_turns};
use crate::control::discovered::Discovered;
use crate::control::handover::Handover;
use crate::control::inventory::tracked::track;
use crate::control::plan::{Past, Plan};
use crate::control::snapshot::Snapshot;

pub struct SharedInventory {
    pub servers: SharedServers,
    /// The first is for `Module`, and the second for `Touch`.
    pub costs: CostHistory,
    pub shares: ShareHistory,
    fence: Fence,
    /// One for each of the servers.
    connections: Vec<Connection>,
    /// That of the last step.
    policy: Option<Policy>,
    allocator: Allocator,
    /// By backend.
    long_term: HashMap<String, LongTerm>,
}

impl SharedInventory {
    pub fn new(status: &Status, fence: Fence) -> Self {
        let long_term = status.backends.iter().map(|it| (it.name.clone(), Handover::load(it).long_term));
        Self {
            servers: SharedServers::default(),
            costs: CostHistory::new(status),
            shares: ShareHistory::new(status),
            fence,
            connections: Vec::new(),
            policy: None,
            allocator: Allocator::default(),
            long_term: long_term.collect(),
        }
    }

    /// Each server is `found` once for each of its backends. The first says how to reach it.
    pub async fn observe(&mut self, policy: &Policy, by: SteerBy, found: Vec<Discovered>, secrets: &Secrets) {
        if self.policy.as_ref().is_some_and(|before| before.action != Action::Steer(by)) {
            (self.servers, self.connections, self.shares) = Default::default();
        }
        if self.policy.as_ref() != Some(policy) {
            self.policy = Some(policy.clone());
            self.costs.start_from_the_servers();
            self.allocator = Allocator::resume(policy.backends.iter().map(|backend| self.long_term(&backend.name)));
        }
        let mut servers = BTreeMap::<String, (Discovered, BTreeMap<usize, String>)>::new();
        for cache in found {
            let (backend, prefix) = (cache.backend, policy.backends[cache.backend].key_prefix.clone());
            let (_, prefixes) = servers.entry(cache.id.clone()).or_insert((cache, BTreeMap::new()));
            prefixes.extend(prefix.map(|prefix| (backend, prefix)));
        }
        let (discovered, prefixes): (_, Vec<_>) = servers.into_values().unzip();
        let open = |endpoint| match by {
            SteerBy::Module => Connection::Module(Classes::open(endpoint, self.fence.clone())),
            SteerBy::Touch => Connection::Touch(Keeper::open(endpoint, self.fence.clone())),
        };
        track(&mut self.servers.all, &mut self.connections, discovered, policy, secrets, open);
        self.servers.all.iter_mut().zip(prefixes).for_each(|(server, prefixes)| server.state.prefixes = prefixes);
        in_turns(CONCURRENCY, self.connected(), |(server, connection)| server.observe(connection)).await;
    }

    pub fn connected(&mut self) -> impl Iterator<Item = (&mut SharedRedis, &mut Connection)> {
        self.servers.all.iter_mut().zip(&mut self.connections)
    }

    /// Stops all touching and sampling, until the next step.
    pub fn stop_keepers(&mut self) {
        for connection in &mut self.connections {
            if let Connection::Touch(keeper) = connection {
                keeper.stop();
            }
        }
    }

    /// All that a plan needs to know of the servers, and of earlier steps.
    pub fn snapshot(&mut self, policy: &Policy, by: SteerBy) -> (Snapshot, Past) {
        let division = match by {
            SteerBy::Module => self.costs.division(policy, &self.servers),
            SteerBy::Touch => self.shares.division(policy, &self.servers),
        };
        snapshots::of(policy, &self.servers, &division, self.allocator.clone())
    }

    pub fn end_step(&mut self, policy: &Policy, plan: &Plan) {
        self.allocator = plan.allocator.clone();
        let names = policy.backends.iter().map(|backend| backend.name.clone());
        self.long_term = names.enumerate().map(|(index, name)| (name, plan.allocator.long_term(index))).collect();
    }

    pub fn long_term(&self, backend: &str) -> LongTerm {
        self.long_term.get(backend).copied().unwrap_or_default()
    }
}
