//! The limits that each backend was first found with, which are its weight unless the policy gives one.
//!
//! A policy is often applied together with its pods, and those start one by one. So for some minutes the caches that
//! come later count too, unless the ones that were found fill the budget exactly. One that turns out to have
//! replaced another, as in a rollout with a surge, counts instead of that one.

use std::collections::HashMap;
use std::time::Duration;

use tokio::time::Instant;

use super::cache_state::{TrackedCache, by_budget};
use super::reservations::Surplus;
use super::shards::own_id;
use crate::api::{Backend, Budget, Bytes, Policy};
use crate::control::handover::{Handover, Initial};

/// How long after a backend's first cache its others still count.
const START_UP: Duration = Duration::from_secs(10 * 60);
/// Limits fill a budget if they are within this fraction of it.
const ROUNDING: f64 = 0.01;

/// By backend.
pub struct InitialLimits(HashMap<String, Count>);

#[derive(Clone, Copy)]
struct Count {
    initial: Initial,
    caches: usize,
    /// `None` once it is final.
    open_since: Option<Instant>,
}

/// What a step has added to the picture.
#[derive(Debug, PartialEq)]
pub enum News {
    Nothing,
    /// These backends can be read for the first time.
    Backends(Vec<String>),
    /// The policy is starting up, and the shares so far were made for only some of its caches, or for too many.
    Recounted,
}

impl InitialLimits {
    pub fn new(handovers: &HashMap<String, Handover>) -> Self {
        let counts = handovers.iter().filter_map(|(name, handover)| {
            Some((name.clone(), Count { initial: handover.initial?, caches: 0, open_since: None }))
        });
        Self(counts.collect())
    }

    pub fn of(&self, backend: &str) -> Option<Initial> {
        self.0.get(backend).map(|count| count.initial)
    }

    /// The caches are in order of budget.
    pub fn update(
        &mut self,
        policy: &Policy,
        budget: Budget,
        surplus: &[Surplus],
        caches: &mut [TrackedCache],
        has_blame: bool,
    ) -> News {
        self.0.retain(|name, _| policy.backends.iter().any(|backend| backend.name == *name));
        for count in self.0.values_mut() {
            count.open_since.take_if(|since| since.elapsed() > START_UP);
        }
        for Surplus { backend, first_limit } in surplus {
            if let Some(count) = self.0.get_mut(&policy.backends[*backend].name) {
                count.initial.limits -= first_limit.unwrap_or(count.initial.limits / count.caches);
                count.caches = count.caches.saturating_sub(1);
            }
        }
        let is_starting_up = !self.0.is_empty() && self.0.values().all(|count| count.open_since.is_some());

        let (mut found, mut has_late_caches) = (Vec::new(), false);
        for (index, Backend { name, .. }) in policy.backends.iter().enumerate() {
            let before = self.0.get(name).copied();
            if before.is_some_and(|before| before.open_since.is_none()) {
                continue;
            }
            // A cache that has gone is not forgotten.
            let now = count(caches, index, before.is_none())
                .filter(|now| before.is_none_or(|before| now.caches >= before.caches));
            let Some(now) = now else { continue };
            match before {
                None => found.push(name.clone()),
                Some(before) => has_late_caches |= now.caches_per_budget() > before.caches_per_budget(),
            }
            self.0.insert(name.clone(), Count { open_since: before.unwrap_or(now).open_since, ..now });
            for cache in caches.iter_mut().filter(|cache| cache.discovered.backend == index) {
                cache.state.is_in_initial = !cache.discovered.is_terminating;
            }
        }
        if self.0.values().any(|count| count.open_since.is_some()) && self.is_whole(policy, budget, caches) {
            // The budget was written for all of these, so none of them is a surge.
            caches.iter_mut().flat_map(|cache| &mut cache.state.arrival).for_each(|arrival| arrival.is_surge = false);
            self.0.values_mut().for_each(|count| count.open_since = None);
        }

        // Shares that follow the blame have left their weights for a reason, which a change in the count does not undo.
        let has_changed = !surplus.is_empty() || is_starting_up && has_late_caches;
        if has_changed && !has_blame || is_starting_up && !found.is_empty() {
            News::Recounted
        } else if found.is_empty() {
            News::Nothing
        } else {
            News::Backends(found)
        }
    }

    fn is_whole(&self, policy: &Policy, budget: Budget, caches: &[TrackedCache]) -> bool {
        let limits: Bytes = self.0.values().map(|count| count.initial.per_budget()).sum();
        self.0.len() == policy.backends.len()
            && budget.memory.is_some_and(|memory| (limits.fraction_of(memory) - 1.0).abs() <= ROUNDING)
            && caches.iter().all(|cache| cache.state.first_limit.is_some())
    }

    /// The spec's weights, or else the limits first found in one budget.
    pub fn weights(&self, policy: &Policy) -> Vec<u64> {
        let weight = |backend: &Backend| match backend.weight {
            Some(weight) => Some((weight * 1e6).round() as u64),
            None => self.of(&backend.name).map(|initial| initial.per_budget().0),
        };
        let known: Vec<Option<u64>> = policy.backends.iter().map(weight).collect();
        let mean = known.iter().flatten().sum::<u64>() / known.iter().flatten().count().max(1) as u64;
        known.iter().map(|weight| weight.unwrap_or(mean).max(1)).collect()
    }
}

impl Count {
    fn caches_per_budget(self) -> f64 {
        self.caches as f64 / self.initial.budgets as f64
    }
}

/// `None` until one of the backend's caches has been read. The others are taken to be like those, until they are.
///
/// A replica holds what its primary does, so it counts with that primary's limit. Its own limit serves only for the first
/// count that has no primary to go by.
fn count(caches: &[TrackedCache], backend: usize, is_first: bool) -> Option<Count> {
    let is_counted = |cache: &&TrackedCache| cache.discovered.backend == backend && !cache.discovered.is_terminating;
    let caches: Vec<_> = caches.iter().filter(is_counted).collect();
    let primaries: HashMap<&str, Bytes> =
        caches.iter().filter_map(|cache| Some((own_id(cache), cache.state.first_limit_as_primary()?))).collect();
    let limit = |cache: &&TrackedCache| match cache.state.first_limit_as_primary() {
        None if primaries.is_empty() && is_first => cache.state.first_limit,
        None => primaries.get(own_id(cache)).copied(),
        own => own,
    };
    let read: Vec<Bytes> = caches.iter().filter_map(limit).collect();
    let limits = (read.iter().copied().sum::<Bytes>() * caches.len() / read.len()).min(Bytes::MAX);
    let budgets = caches.chunk_by(|one, other| by_budget(one, other)).count();
    let count = Count { initial: Initial { limits, budgets }, caches: caches.len(), open_since: Some(Instant::now()) };
    (!read.is_empty()).then_some(count)
}
