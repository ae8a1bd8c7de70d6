//! The step of a policy whose backends share Redis servers: observe their classes of keys, price them, and apply.

mod initial;
mod shared_redis;
mod shares;

use std::collections::BTreeMap;

use self::initial::InitialCosts;
use self::shared_redis::{SharedRedis, Tenants};
use self::shares::{Keys, Shares, are_at_floors};
use super::concurrency::{CONCURRENCY, in_turns};
use super::discovered::Discovered;
use super::status::{BackendReport, Floor, FloorCause, Report, explain, summarize};
use super::tracked::track;
use crate::allocate::LongTerm;
use crate::api::{Bytes, Policy, Problem, Reason, Secrets, Status};
use crate::cache::Fence;
use crate::cache::redis::classes::{Classes, Cost};
use crate::signal::Signal;

pub struct Steering {
    fence: Fence,
    servers: Vec<SharedRedis>,
    shares: Shares,
    initial: InitialCosts,
}

impl Steering {
    pub fn new(status: &Status, fence: Fence) -> Self {
        Self { fence, servers: Vec::new(), shares: Shares::new(status), initial: InitialCosts::new(status) }
    }

    pub async fn step(
        &mut self,
        policy: &Policy,
        caches: Vec<Discovered>,
        secrets: &Secrets,
        signal: &Signal,
    ) -> Report {
        self.track(policy, caches, secrets);
        in_turns(CONCURRENCY, self.servers.iter_mut(), SharedRedis::observe).await;

        let keys: Vec<Keys> = (0..policy.backends.len()).map(|backend| self.keys_of(backend)).collect();
        let mut classes = self.shares.plan(policy, signal, &keys);
        let initial = self.initial.update(policy, &self.servers);
        let mut costs: Vec<Cost> = classes.iter().map(|class| Cost::Fixed(class.cost)).collect();
        if policy.is_deleted || policy.lacks_a_target() {
            costs = initial.iter().map(|cost| cost.unwrap_or_default()).collect();
            classes.iter_mut().zip(&costs).for_each(|(class, cost)| class.cost = cost.fixed().unwrap_or(1.0));
        }
        if policy.writes() {
            in_turns(CONCURRENCY, self.servers.iter_mut(), |server| server.apply(&costs)).await;
        }

        let at_floors = are_at_floors(policy, &classes);
        let has_keys = keys.iter().any(|keys| keys.count > 0);
        let backends = keys.iter().zip(classes).enumerate().map(|(backend, (keys, class))| BackendReport {
            class: Some(class),
            initial_cost: initial[backend],
            // What was taken is a part of a share, which is no amount of memory.
            long_term: LongTerm { taken: Bytes::ZERO, ..self.shares.long_term(&policy.backends[backend].name) },
            used: keys.is_counted().then_some(keys.used),
            message: (has_keys && keys.is_counted() && keys.count == 0)
                .then_some("no key begins with its keyPrefix, which is plain text and no pattern; check it".to_owned())
                .or(class.explanation.map(|it| explain(it).to_owned())),
            floor: (keys.is_counted() && at_floors[backend])
                .then_some(Floor { memory: keys.used, cause: FloorCause::MinPercent }),
            hits: keys.hits,
            misses: keys.misses,
            ..self.report_servers(backend)
        });
        let holds: Vec<Problem> = self.servers.iter().filter_map(SharedRedis::hold).collect();
        Report::new(policy, signal, backends.collect(), self.nothing_to_steer(&holds), &holds)
    }

    /// Each server is found once for each of its backends. The first says how to reach it.
    fn track(&mut self, policy: &Policy, caches: Vec<Discovered>, secrets: &Secrets) {
        let mut servers = BTreeMap::<String, (Discovered, Tenants)>::new();
        for cache in caches {
            let (backend, prefix) = (cache.backend, policy.backends[cache.backend].key_prefix.clone());
            let (_, tenants) = servers.entry(cache.id.clone()).or_insert((cache, Tenants::new()));
            tenants.extend(prefix.map(|prefix| (backend, prefix)));
        }
        let (discovered, tenants): (_, Vec<Tenants>) = servers.into_values().unzip();
        track(&mut self.servers, discovered, policy, secrets, |endpoint| Classes::open(endpoint, self.fence.clone()));
        self.servers.iter_mut().zip(tenants).for_each(|(server, tenants)| server.state.tenants = tenants);
    }

    fn servers_of(&self, backend: usize) -> impl Iterator<Item = &SharedRedis> {
        self.servers.iter().filter(move |server| server.state.tenants.contains_key(&backend))
    }

    fn keys_of(&self, backend: usize) -> Keys {
        let mut keys = Keys::default();
        for (class, sample) in self.servers_of(backend).filter_map(|server| server.class(backend)) {
            keys.cost = keys.cost.or(class.cost.fixed());
            keys.used += class.counters.bytes;
            keys.count = keys.count.saturating_add(class.counters.keys);
            keys.hits = keys.hits.saturating_add(class.counters.hits);
            keys.misses = keys.misses.saturating_add(class.counters.misses);
            keys.samples.push(sample);
        }
        keys.is_steerable = self.servers_of(backend).any(SharedRedis::is_steerable);
        keys.is_whole = self.servers_of(backend).all(SharedRedis::is_steerable);
        keys
    }

    fn report_servers(&self, backend: usize) -> BackendReport {
        let holds: Vec<Problem> = self.servers_of(backend).filter_map(SharedRedis::hold).collect();
        BackendReport {
            caches: self.servers_of(backend).count(),
            ready_caches: self.servers_of(backend).filter(|server| server.is_steerable()).count(),
            unreadable_caches: holds.iter().filter(|hold| hold.reason == Reason::CacheUnreachable).count(),
            holds,
            ..BackendReport::default()
        }
    }

    /// Why the policy is not ready, if it has servers and can steer none of them.
    fn nothing_to_steer(&self, holds: &[Problem]) -> Option<Problem> {
        if self.servers.is_empty() || self.servers.iter().any(SharedRedis::is_steerable) {
            return None;
        }
        let cause = summarize(holds.iter()).map_or("their pods are terminating".to_owned(), |hold| hold.message);
        let missing = summarize(holds.iter().filter(|hold| hold.reason == Reason::ModuleMissing));
        Some(missing.unwrap_or_else(|| Reason::NoCaches.because(format!("no server can be steered; {cause}"))))
    }
}
