//! What is known of the Redis servers that backends share, and of each backend's keys in them.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::mem;

use tokio::time::Instant;

use crate::api::{Bytes, Problem};
use crate::cache::redis::classes::{Classes, Cost};
use crate::control::inventory::tracked::Tracked;
use crate::model::{Counters, Flow, Meter};

pub type SharedRedis = Tracked<SharedState>;

#[derive(Default)]
pub struct SharedServers {
    pub all: Vec<SharedRedis>,
}

#[derive(Default)]
pub struct SharedState {
    /// The key prefix of each backend that uses it.
    pub prefixes: BTreeMap<usize, String>,
    pub problem: Option<Problem>,
    /// The memory that it has for keys.
    pub capacity: Bytes,
    /// By prefix. It is empty if the server could not be read in this step.
    keys: HashMap<String, Keys>,
    /// By prefix: the module's counters when they were last read.
    meters: HashMap<String, (Counters, Meter)>,
    read_at: Option<Instant>,
    /// The prefixes that we have priced, so that one that the policy drops does not keep its last cost for ever.
    pub priced: BTreeSet<String>,
}

/// One backend's keys in one server, or in all of them.
#[derive(Clone, Copy, Debug, Default)]
pub struct Keys {
    pub cost: Cost,
    pub is_empty: bool,
    pub used: Bytes,
    /// Since the last step.
    pub hits: u64,
    pub misses: u64,
    /// Only for one server.
    pub flow: Option<Flow>,
}

impl SharedServers {
    pub fn of(&self, backend: usize) -> impl Iterator<Item = &SharedRedis> {
        self.all.iter().filter(move |server| server.state.prefixes.contains_key(&backend))
    }

    /// `None` if no server counts them yet.
    pub fn keys(&self, backend: usize) -> Option<Keys> {
        self.of(backend).filter_map(|server| server.keys(backend)).reduce(|sum, keys| Keys {
            cost: if sum.cost.fixed().is_some() { sum.cost } else { keys.cost },
            is_empty: sum.is_empty && keys.is_empty,
            used: sum.used + keys.used,
            hits: sum.hits.saturating_add(keys.hits),
            misses: sum.misses.saturating_add(keys.misses),
            flow: None,
        })
    }

    /// Of those that can be steered. It is never zero, so that shares can be told from it.
    pub fn capacity(&self) -> Bytes {
        let steerable = self.all.iter().filter(|server| server.is_steerable());
        steerable.map(|server| server.state.capacity).sum::<Bytes>().max(Bytes::mib(1))
    }
}

impl SharedRedis {
    pub(super) async fn observe(&mut self, connection: &mut Classes) {
        let (state, result) = (&mut self.state, connection.observe().await);
        connection.rest();
        state.problem = result.as_ref().err().cloned();
        let (capacity, classes) = result.unwrap_or_default();
        let elapsed = state.read_at.replace(Instant::now()).map(|at| at.elapsed()).unwrap_or_default();
        let mut earlier = mem::take(&mut state.meters);
        state.capacity = capacity;
        state.keys.clear();
        for (prefix, class) in classes {
            let now = class.counters;
            let (before, mut meter) = earlier.remove(&prefix).unwrap_or((now, Meter::default()));
            meter.measure(&before, &now, elapsed);
            let keys = Keys {
                cost: class.cost,
                is_empty: now.keys == 0,
                used: now.bytes,
                hits: now.hits.saturating_sub(before.hits),
                misses: now.misses.saturating_sub(before.misses),
                flow: meter.flow(),
            };
            state.keys.insert(prefix.clone(), keys);
            state.meters.insert(prefix, (now, meter));
        }
    }

    pub fn keys(&self, backend: usize) -> Option<Keys> {
        self.state.keys.get(self.state.prefixes.get(&backend)?).copied()
    }

    /// A backend's, if the server could be read.
    pub fn cost(&self, backend: usize) -> Option<Cost> {
        let is_known = self.is_steerable() && self.state.prefixes.contains_key(&backend);
        is_known.then(|| self.keys(backend).unwrap_or_default().cost)
    }

    pub fn is_steerable(&self) -> bool {
        self.state.problem.is_none() && !self.discovered.is_terminating
    }

    /// Why it is not steered. That its pod is terminating is no problem.
    pub fn hold(&self) -> Option<Problem> {
        let problem = self.state.problem.as_ref().filter(|_| !self.discovered.is_terminating);
        problem.map(|problem| problem.about(&self.discovered.name))
    }
}
