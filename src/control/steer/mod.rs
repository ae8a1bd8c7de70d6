//! The step of a policy whose backends share Redis servers: observe their classes of keys, price them, and apply.

mod server;
mod shares;

use std::collections::BTreeMap;

use self::server::Server;
use self::shares::{Found, Shares};
use super::report::{BackendReport, Report, summarize};
use super::{CONCURRENCY, Target, in_turns};
use crate::api::{Policy, Problem, Reason, Secrets};
use crate::cache::Fence;
use crate::signal::Signal;

pub struct Steerer {
    fence: Fence,
    /// By target id.
    servers: BTreeMap<String, Server>,
    shares: Shares,
}

impl Steerer {
    pub fn new(fence: Fence) -> Self {
        Self { fence, servers: BTreeMap::new(), shares: Shares::default() }
    }

    pub async fn step(&mut self, policy: &Policy, targets: &[Target], secrets: &Secrets, signal: Signal) -> Report {
        self.follow(policy, targets, secrets);
        in_turns(CONCURRENCY, self.servers.values_mut(), Server::observe).await;

        let found: Vec<Found> = (0..policy.backends.len()).map(|backend| self.found(backend)).collect();
        let classes = self.shares.decide(policy, &signal, &found);
        if policy.writes() {
            in_turns(CONCURRENCY, self.servers.values_mut(), |server| server.apply(&classes)).await;
        }

        let has_keys = found.iter().any(|found| found.usage.items > 0);
        let backends = found.iter().zip(classes).enumerate().map(|(backend, (found, class))| BackendReport {
            class: Some(class),
            used: found.is_counted.then_some(found.usage.used),
            message: (has_keys && found.is_counted && found.usage.items == 0)
                .then(|| "no key begins with its keyPrefix, which is plain text and no pattern; check it".to_owned()),
            hits: found.usage.hits,
            misses: found.usage.misses,
            ..self.census(backend)
        });
        let holds: Vec<Problem> = self.servers.values().filter_map(Server::hold).collect();
        Report::new(policy, &signal, backends.collect(), self.no_module(&holds), &holds)
    }

    /// Keeps up with edits, with servers that come and go, and with Secrets that rotate.
    fn follow(&mut self, policy: &Policy, targets: &[Target], secrets: &Secrets) {
        let mut known = std::mem::take(&mut self.servers);
        for target in targets {
            // The first backend to name a server says how to reach it.
            let server = self.servers.entry(target.id.clone()).or_insert_with(|| {
                Server::carry_on(known.remove(&target.id), target, target.endpoint(policy, secrets), &self.fence)
            });
            server
                .tenants
                .insert(target.backend, policy.backends[target.backend].key_prefix.clone().unwrap_or_default());
        }
    }

    fn servers_of(&self, backend: usize) -> impl Iterator<Item = &Server> {
        self.servers.values().filter(move |server| server.tenants.contains_key(&backend))
    }

    fn found(&self, backend: usize) -> Found {
        let mut found = Found::default();
        for class in self.servers_of(backend).filter_map(|server| server.class(backend)) {
            found.cost = found.cost.or(class.cost);
            found.usage.used += class.bytes;
            found.usage.items = found.usage.items.saturating_add(class.keys);
            found.usage.hits = found.usage.hits.saturating_add(class.hits);
            found.usage.misses = found.usage.misses.saturating_add(class.misses);
            found.is_counted = true;
        }
        found.is_steerable = self.servers_of(backend).any(Server::is_steerable);
        found
    }

    /// How the backend's servers are.
    fn census(&self, backend: usize) -> BackendReport {
        let holds: Vec<Problem> = self.servers_of(backend).filter_map(Server::hold).collect();
        BackendReport {
            caches: self.servers_of(backend).count(),
            ready_caches: self.servers_of(backend).filter(|server| server.is_steerable()).count(),
            unreadable_caches: holds.iter().filter(|hold| hold.reason == Reason::CacheUnreachable).count(),
            holds,
            ..BackendReport::default()
        }
    }

    /// A policy that can steer nowhere for want of the module is not ready.
    fn no_module(&self, holds: &[Problem]) -> Option<Problem> {
        let missing = summarize(holds.iter().filter(|hold| hold.reason == Reason::ModuleMissing));
        missing.filter(|_| !self.servers.values().any(Server::is_steerable))
    }
}
