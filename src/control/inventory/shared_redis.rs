//! The Redis servers that backends share, and what is known of them from step to step.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::mem;

use tokio::time::Instant;

use super::tracked::{Tracked, track};
use crate::api::{Policy, Problem, Secrets};
use crate::cache::Fence;
use crate::cache::redis::classes::{Class, Classes, Cost};
use crate::control::concurrency::{CONCURRENCY, in_turns};
use crate::control::discovered::Discovered;
use crate::control::plan::steered::Keys;
use crate::model::{Counters, Meter, Sample};

pub type SharedRedis = Tracked<SharedState>;
/// The key prefix of each backend that uses a server.
pub type Tenants = BTreeMap<usize, String>;

#[derive(Default)]
pub struct SharedState {
    pub tenants: Tenants,
    /// By prefix, in this step and the one before. Empty where it could not be read.
    seen: HashMap<String, Class>,
    seen_before: HashMap<String, Class>,
    seen_at: Option<Instant>,
    meters: HashMap<String, Meter>,
    /// The prefixes that we have priced, so that one that the policy drops does not keep its last cost for ever.
    pub priced: BTreeSet<String>,
    pub problem: Option<Problem>,
}

pub struct SharedServers {
    pub servers: Vec<SharedRedis>,
    fence: Fence,
    /// One for each of the servers.
    connections: Vec<Classes>,
}

impl SharedServers {
    pub fn new(fence: Fence) -> Self {
        Self { servers: Vec::new(), fence, connections: Vec::new() }
    }

    /// Each server is `found` once for each of its backends. The first says how to reach it.
    pub async fn observe(&mut self, policy: &Policy, found: Vec<Discovered>, secrets: &Secrets) {
        let mut servers = BTreeMap::<String, (Discovered, Tenants)>::new();
        for cache in found {
            let (backend, prefix) = (cache.backend, policy.backends[cache.backend].key_prefix.clone());
            let (_, tenants) = servers.entry(cache.id.clone()).or_insert((cache, Tenants::new()));
            tenants.extend(prefix.map(|prefix| (backend, prefix)));
        }
        let (discovered, tenants): (_, Vec<Tenants>) = servers.into_values().unzip();
        let open = |endpoint| Classes::open(endpoint, self.fence.clone());
        track(&mut self.servers, &mut self.connections, discovered, policy, secrets, open);
        self.servers.iter_mut().zip(tenants).for_each(|(server, tenants)| server.state.tenants = tenants);
        in_turns(CONCURRENCY, self.connected(), |(server, connection)| server.observe(connection)).await;
    }

    pub fn connected(&mut self) -> impl Iterator<Item = (&mut SharedRedis, &mut Classes)> {
        self.servers.iter_mut().zip(&mut self.connections)
    }

    fn of(&self, backend: usize) -> impl Iterator<Item = &SharedRedis> {
        self.servers.iter().filter(move |server| server.state.tenants.contains_key(&backend))
    }

    pub fn keys_of(&self, backend: usize) -> Keys {
        let mut keys = Keys::default();
        for (class, sample) in self.of(backend).filter_map(|server| server.class(backend)) {
            keys.cost = keys.cost.or(class.cost.fixed());
            keys.used += class.counters.bytes;
            keys.count = keys.count.saturating_add(class.counters.keys);
            keys.hits = keys.hits.saturating_add(class.counters.hits);
            keys.misses = keys.misses.saturating_add(class.counters.misses);
            keys.samples.push(sample);
        }
        keys.is_steerable = self.of(backend).any(SharedRedis::is_steerable);
        keys.is_whole = self.of(backend).all(SharedRedis::is_steerable);
        keys
    }
}

impl SharedRedis {
    async fn observe(&mut self, connection: &mut Classes) {
        let (state, result) = (&mut self.state, connection.observe().await);
        state.problem = result.as_ref().err().cloned();
        state.seen_before = mem::replace(&mut state.seen, result.unwrap_or_default());
        let elapsed = state.seen_at.replace(Instant::now()).map(|at| at.elapsed()).unwrap_or_default();
        state.meters.retain(|prefix, _| state.seen.contains_key(prefix));
        for (prefix, now) in &state.seen {
            if let Some(before) = state.seen_before.get(prefix) {
                state.meters.entry(prefix.clone()).or_default().measure(&before.counters, &now.counters, elapsed);
            }
        }
        connection.rest();
    }

    /// A tenant's class, with the hits and misses since the last step.
    pub fn class(&self, backend: usize) -> Option<(Class, Sample)> {
        let prefix = self.state.tenants.get(&backend)?;
        let now = self.state.seen.get(prefix)?;
        let before = self.state.seen_before.get(prefix).unwrap_or(now).counters;
        let counters = Counters {
            hits: now.counters.hits.saturating_sub(before.hits),
            misses: now.counters.misses.saturating_sub(before.misses),
            ..now.counters
        };
        let flow = self.state.meters.get(prefix).and_then(Meter::flow);
        Some((Class { counters, ..*now }, Sample { limit: counters.bytes, used: counters.bytes, flow }))
    }

    /// A tenant's, if the server could be read.
    pub fn cost(&self, backend: usize) -> Option<Cost> {
        let prefix = self.state.tenants.get(&backend).filter(|_| self.is_steerable())?;
        Some(self.state.seen.get(prefix).map_or(Cost::None, |class| class.cost))
    }

    pub fn is_steerable(&self) -> bool {
        self.state.problem.is_none() && !self.discovered.is_terminating
    }

    /// Why it keeps its costs. That its pod is terminating is no problem.
    pub fn hold(&self) -> Option<Problem> {
        let problem = self.state.problem.as_ref().filter(|_| !self.discovered.is_terminating);
        problem.map(|problem| problem.about(&self.discovered.name))
    }
}
