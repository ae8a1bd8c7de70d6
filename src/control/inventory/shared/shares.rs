//! Under `Touch`: each backend's share from step to step, beside the share that it was found with.
//!
//! A shared Redis divides its memory by itself, and that changes through the day. So the shares found follow what is
//! measured, until one backend gains at the others' expense. From then on they stay, until that gain has gone.

use std::collections::HashMap;
use std::mem;

use super::servers::SharedServers;
use super::snapshots::{BackendShare, Division};
use crate::api::{Backend, Bytes, Policy, Status, Strategy};
use crate::cache::redis::keeper::GroupReading;
use crate::control::handover::Handover;
use crate::model::quota::Quota;

/// Blame moves a share no further than this ahead of keys for which no more can be done.
const MOST_AHEAD: f64 = 0.1;

#[derive(Default)]
pub struct ShareHistory {
    /// By backend: the shares found, from the status, until a server has been read.
    inherited: HashMap<String, f64>,
    /// In the order of the policy's backends.
    backends: Vec<Share>,
    is_displacing: bool,
}

#[derive(Clone, Default)]
struct Share {
    prefix: Option<String>,
    now: f64,
    found: f64,
    is_measured: bool,
}

impl ShareHistory {
    pub fn new(status: &Status) -> Self {
        let inherited =
            status.backends.iter().filter_map(|it| Some((it.name.clone(), Handover::load(it).initial_share?)));
        Self { inherited: inherited.collect(), ..Self::default() }
    }

    pub fn division(&mut self, policy: &Policy, servers: &SharedServers) -> Division {
        let before = mem::take(&mut self.backends);
        let carry_on = |backend: &Backend| {
            let known = before.iter().find(|share| share.prefix == backend.key_prefix).cloned();
            known.unwrap_or(Share { prefix: backend.key_prefix.clone(), ..Share::default() })
        };
        self.backends = policy.backends.iter().map(carry_on).collect();
        let groups = servers.groups();
        let all_keys: Bytes = groups.iter().map(|group| group.bytes).sum();
        let used: Vec<f64> = groups.iter().map(|group| group.bytes.fraction_of(all_keys)).collect();
        if !groups.is_empty() {
            self.follow(policy, &groups, &used);
        }

        let min = |backend: &Backend| backend.min.unwrap_or_default().fraction_of(servers.capacity());
        let backend = |(index, (share, backend)): (usize, (&Share, &Backend))| {
            let is_stuck = policy.strategy != Strategy::Static && groups.get(index).is_some_and(|it| it.is_at_most);
            let most = if is_stuck { (used[index] + MOST_AHEAD).max(share.now).max(share.found) } else { 1.0 };
            let weight = backend.weight.unwrap_or(share.found) / self.total_weight(policy);
            BackendShare { now: share.now, found: share.found, weight, most: most.max(min(backend)) }
        };
        // The other keys pay only for the part of the minimums that the backends cannot raise among themselves.
        let shares = || self.backends.iter().zip(&policy.backends);
        let least: f64 = shares().map(|(share, backend)| min(backend).max(share.found * policy.floor)).sum();
        let total = shares().map(|(share, _)| share.found).sum::<f64>().max(least).min(1.0);
        Division { total, backends: shares().enumerate().map(backend).collect() }
    }

    fn total_weight(&self, policy: &Policy) -> f64 {
        let weights = self.backends.iter().zip(&policy.backends).map(|(share, it)| it.weight.unwrap_or(share.found));
        weights.sum::<f64>().max(f64::MIN_POSITIVE)
    }

    fn follow(&mut self, policy: &Policy, groups: &[GroupReading], used: &[f64]) {
        let mut inherited = mem::take(&mut self.inherited);
        for ((share, backend), &used) in self.backends.iter_mut().zip(&policy.backends).zip(used) {
            if !share.is_measured || !policy.writes() {
                let found = inherited.remove(&backend.name).filter(|_| policy.writes()).unwrap_or(used);
                (share.now, share.found, share.is_measured) = (used, found, true);
            }
        }
        let displaces = |(index, quota): (usize, &Quota)| quota.displaces_others(used[index], groups[index].protected);
        self.is_displacing = self.quotas(policy).iter().enumerate().any(displaces);
        if !self.is_displacing {
            for (share, &used) in self.backends.iter_mut().zip(used) {
                (share.now, share.found) = ((share.now + used - share.found).max(0.0), used);
            }
        }
    }

    pub fn remember(&mut self, planned: impl Iterator<Item = f64>) {
        self.backends.iter_mut().zip(planned).for_each(|(share, planned)| share.now = planned);
    }

    /// One for each backend, and a last one for all other keys. The bounds are for all the servers together.
    pub fn quotas(&self, policy: &Policy) -> Vec<Quota> {
        let rest = |of: fn(&Share) -> f64| (1.0 - self.backends.iter().map(of).sum::<f64>()).max(0.0);
        let quota = |(share, backend): (&Share, &Backend)| Quota {
            share: share.now,
            found: share.found,
            min: backend.min.unwrap_or_default(),
            max: backend.max.unwrap_or(Bytes::MAX),
        };
        let others = Quota { share: rest(|it| it.now), found: rest(|it| it.found), min: Bytes::ZERO, max: Bytes::MAX };
        self.backends.iter().zip(&policy.backends).map(quota).chain([others]).collect()
    }

    /// A backend's share found, while a new leader could not measure that.
    pub fn initial(&self, index: usize, name: &str) -> Option<f64> {
        let own = self.backends.get(index).filter(|_| self.is_displacing).map(|share| share.found);
        own.or(self.inherited.get(name).copied())
    }
}
