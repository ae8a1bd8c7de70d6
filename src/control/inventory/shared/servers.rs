//! What is known of the Redis servers that backends share, and of each backend's keys in them.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::mem;

use tokio::time::Instant;

use crate::api::{Bytes, Problem};
use crate::cache::redis::classes::{Class, Classes, Cost};
use crate::cache::redis::keeper::{GroupReading, Keeper, Lookups, Reading};
use crate::control::inventory::tracked::Tracked;
use crate::model::{Counters, Flow, Meter};

pub type SharedRedis = Tracked<SharedState>;

pub enum Connection {
    Module(Classes),
    Touch(Keeper),
}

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
    /// What its keeper said in this step, with the lookups since the last.
    pub reading: Option<Reading>,
    lookups_so_far: Lookups,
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

    /// Under `Touch`: those of the servers that can be steered.
    pub fn readings(&self) -> impl Iterator<Item = &Reading> {
        self.all.iter().filter(|server| server.is_steerable()).filter_map(|server| server.state.reading.as_ref())
    }

    /// Under `Touch`: each backend's keys over all the primaries, and then all other keys. It is empty if none could be read.
    pub fn groups(&self) -> Vec<GroupReading> {
        let add = |sum: GroupReading, group: &GroupReading| GroupReading {
            bytes: sum.bytes + group.bytes,
            has_keys: sum.has_keys || group.has_keys,
            protected: sum.protected
                + (group.protected - sum.protected) * group.bytes.fraction_of(sum.bytes + group.bytes),
            is_at_most: sum.is_at_most && group.is_at_most,
            is_below_min: sum.is_below_min || group.is_below_min,
        };
        let mut primaries = self.readings().filter(|reading| !reading.groups.is_empty());
        let first = primaries.next().map(|reading| reading.groups.clone()).unwrap_or_default();
        primaries.fold(first, |sums, next| sums.into_iter().zip(&next.groups).map(|(sum, it)| add(sum, it)).collect())
    }

    /// Of those that can be steered. It is never zero, so that shares can be told from it.
    pub fn capacity(&self) -> Bytes {
        let steerable = self.all.iter().filter(|server| server.is_steerable());
        steerable.map(|server| server.state.capacity).sum::<Bytes>().max(Bytes::mib(1))
    }
}

impl SharedRedis {
    pub(super) async fn observe(&mut self, connection: &mut Connection) {
        let state = &mut self.state;
        (state.capacity, state.keys, state.reading) = Default::default();
        let outcome = match connection {
            Connection::Module(classes) => {
                let outcome = classes.observe().await;
                classes.rest();
                outcome.map(|(capacity, classes)| state.take_in_classes(capacity, classes))
            }
            Connection::Touch(keeper) => {
                let outcome = keeper.observe(state.prefixes.values().cloned().collect()).await;
                outcome.map(|reading| state.take_in_reading(reading))
            }
        };
        state.problem = outcome.err();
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

impl SharedState {
    fn take_in_classes(&mut self, capacity: Bytes, classes: HashMap<String, Class>) {
        let elapsed = self.read_at.replace(Instant::now()).map(|at| at.elapsed()).unwrap_or_default();
        let mut earlier = mem::take(&mut self.meters);
        self.capacity = capacity;
        for (prefix, Class { cost, counters: now }) in classes {
            let (before, mut meter) = earlier.remove(&prefix).unwrap_or((now, Meter::default()));
            meter.measure(&before, &now, elapsed);
            let (hits, misses) = (now.hits.saturating_sub(before.hits), now.misses.saturating_sub(before.misses));
            let keys = Keys { cost, is_empty: now.keys == 0, used: now.bytes, hits, misses, flow: meter.flow() };
            self.keys.insert(prefix.clone(), keys);
            self.meters.insert(prefix, (now, meter));
        }
    }

    fn take_in_reading(&mut self, reading: Reading) {
        for (prefix, group) in self.prefixes.values().zip(&reading.groups) {
            // A stock server counts nothing by prefix, so each is taken to turn over as fast as the whole does.
            let fill = reading.turnover.map(|turnover| group.bytes.scale(turnover.as_secs_f64().recip()));
            let flow = fill.map(|fill| Flow { fill, latest_fill: fill, has_evicted: true, ..Flow::default() });
            self.keys
                .insert(prefix.clone(), Keys { is_empty: !group.has_keys, used: group.bytes, flow, ..Keys::default() });
        }
        let lookups = reading.lookups - mem::replace(&mut self.lookups_so_far, reading.lookups);
        (self.capacity, self.reading) = (reading.capacity, Some(Reading { lookups, ..reading }));
    }
}
