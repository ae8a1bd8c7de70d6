//! Each backend's share of each budget, from step to step.
//!
//! Limits trail shares: they are rounded to pages, shrink at a limited pace, and are lost in a restart. Keeping the
//! shares is what lets small taxes add up and gives a restarted or replaced cache its memory back.

use std::collections::HashMap;
use std::time::Duration;

use tokio::time::Instant;

use super::budget::{BackendHistory, BackendPlan, BudgetPlan, Start};
use super::cache_state::Managed;
use super::initial::{InitialLimits, News};
use super::resident::Freed;
use crate::allocate::Allocator;
use crate::api::{Budget, Bytes, Policy, Status};
use crate::control::discovered::Discovered;
use crate::control::status::{Initial, Restart};

/// How long a backend keeps the share of caches that it has lost.
const GRACE: Duration = Duration::from_secs(10 * 60);

pub struct History {
    pub initial: InitialLimits,
    budgets: HashMap<String, LastPlan>,
    /// By backend: what the status gave it when this process took over.
    inherited: HashMap<String, Inherited>,
    /// By backend: the most that the status said one of its memcached had held.
    inherited_peaks: HashMap<String, Bytes>,
    /// By backend.
    restarts: HashMap<String, Restart>,
    /// The policy that the shares were planned under, if they were also applied.
    applied: Option<Policy>,
    /// Whether that is this step's policy.
    is_current: bool,
    /// Whether this step drops the shares, because they were made for only some of the caches.
    returns_to_weights: bool,
    /// For each of the policy's backends, in a budget that has no history.
    defaults: Vec<BackendHistory>,
    steps: u64,
}

#[derive(Clone, Copy)]
struct Inherited {
    share: Bytes,
    caches: usize,
}

/// Of one budget.
struct LastPlan {
    /// By backend.
    shares: HashMap<String, LastShare>,
    /// The most that it may hold while the sizes of some of its caches are guesses.
    most_while_guessing: Option<Bytes>,
    is_behind: bool,
    /// With the names of the backends that it knows, in order.
    allocator: (Vec<String>, Allocator),
    step: u64,
    made_at: Instant,
}

struct LastShare {
    share: Bytes,
    caches: usize,
    /// When it last lost a cache, or was first seen with none.
    lost_cache_at: Option<Instant>,
}

impl History {
    pub fn new(status: &Status) -> Self {
        let inherited = status.backends.iter().filter_map(|backend| {
            let share = backend.target.as_ref().or(backend.allocated.as_ref())?.bytes().ok()?;
            Some((backend.name.clone(), Inherited { share, caches: backend.caches.max(1) as usize }))
        });
        let peaks = (status.backends.iter())
            .filter_map(|backend| Some((backend.name.clone(), backend.peak_resident.as_ref()?.bytes().ok()?)));
        let restarts = status.backends.iter().map(|backend| (backend.name.clone(), Restart::from_status(backend)));
        Self {
            initial: InitialLimits::new(status),
            budgets: HashMap::new(),
            inherited: inherited.collect(),
            inherited_peaks: peaks.collect(),
            restarts: restarts.collect(),
            applied: None,
            is_current: false,
            returns_to_weights: false,
            defaults: Vec::new(),
            steps: 0,
        }
    }

    /// Works out what is the same for all budgets. The caches are in order of budget.
    pub fn begin_step<C>(&mut self, policy: &Policy, budget: Budget, caches: &[Managed<C>]) {
        let news = self.initial.update(policy, budget, caches);
        self.returns_to_weights = news == News::LateCaches && self.applied.is_some();
        if let News::Backends(found) = news {
            // What was set aside for backends that nobody had seen was a placeholder. Their limits take its place.
            for plan in self.budgets.values_mut() {
                plan.shares.retain(|name, _| self.initial.of(name).is_some() && !found.contains(name));
            }
            self.applied = None;
        }
        // Shares may be far ahead of the limits, as after a typo in the budget. An edit starts from what is real.
        self.is_current = self.applied.as_ref() == Some(policy);

        // A sum over several budgets says too little about any one of them.
        let budget_of = |cache: Option<&Managed<C>>| cache.map(|cache| cache.discovered.budget_id.clone());
        let inherits = self.steps == 0 && budget_of(caches.first()) == budget_of(caches.last());
        let defaults = policy.backends.iter().zip(self.initial.weights(policy)).map(|(backend, weight)| {
            let earlier = self.inherited.get(&backend.name).filter(|_| inherits).map(|inherited| inherited.share);
            let share = self.mean_share(&backend.name).filter(|_| self.is_current);
            let start = share.map_or(Start::Limits { earlier }, Start::Share);
            let began = self.initial.of(&backend.name).map(Initial::per_budget);
            BackendHistory { start, weight, awaits_caches: true, began }
        });
        self.defaults = defaults.collect();
    }

    /// Adds to a new plan what earlier steps say of its budget.
    pub fn recall(&self, policy: &Policy, budget: &mut BudgetPlan) {
        let last = self.budgets.get(&budget.id);
        for ((backend, spec), &default) in budget.backends.iter_mut().zip(&policy.backends).zip(&self.defaults) {
            backend.history = match last.map(|last| last.shares.get(&spec.name)) {
                None => default,
                Some(None) => BackendHistory { start: Start::default(), ..default },
                Some(Some(last)) => self.carry_on(last, backend, default),
            };
            if self.returns_to_weights {
                backend.history.start = Start::Weight;
            }
        }
        let Some(last) = last else { return };
        budget.is_behind = last.is_behind;
        let (names, allocator) = &last.allocator;
        if names.iter().eq(policy.backends.iter().map(|backend| &backend.name)) {
            budget.allocator = allocator.clone();
        }

        // With a cache of unknown size it may be over its budget already, so a raise waits until that cache is read.
        let is_guessing = budget.caches().any(|cache| cache.reading.is_none() && cache.last_guess().is_some());
        if let Some(most) = last.most_while_guessing.filter(|most| is_guessing && *most < budget.memory) {
            (budget.memory, budget.is_raise_withheld) = (most, true);
        }
    }

    fn carry_on(&self, last: &LastShare, backend: &BackendPlan, default: BackendHistory) -> BackendHistory {
        let caches = backend.cache_count();
        let awaits_caches = caches < last.caches || last.lost_cache_at.is_some_and(|at| at.elapsed() < GRACE);
        let start = if caches == 0 {
            Start::Share(if awaits_caches { last.share } else { Bytes::ZERO })
        } else if self.is_current && (last.caches > 0 || awaits_caches) {
            Start::Share(last.share)
        } else {
            Start::Limits { earlier: Some(last.share).filter(|_| self.applied.is_some() && last.caches > 0) }
        };
        BackendHistory { start, awaits_caches, ..default }
    }

    pub fn remember<C>(&mut self, policy: &Policy, plans: &[BudgetPlan], caches: &[Managed<C>]) {
        self.steps += 1;
        for budget in plans {
            let before = self.budgets.remove(&budget.id);
            self.budgets.insert(budget.id.clone(), LastPlan::new(policy, budget, before, self.steps));
        }
        self.budgets.retain(|_, plan| plan.made_at.elapsed() < GRACE);
        self.applied = policy.writes().then(|| policy.clone());

        let mut restarts = HashMap::<&str, Restart>::new();
        for Managed { discovered, state, .. } in caches {
            let name = &policy.backends[discovered.backend].name;
            let restart = state.restart.restart(discovered.declared_limit, self.restart(name));
            restarts.entry(name).and_modify(|most| *most = most.max(restart)).or_insert(restart);
        }
        self.restarts.retain(|name, _| policy.backends.iter().any(|backend| backend.name == *name));
        self.restarts.extend(restarts.into_iter().map(|(name, restart)| (name.to_owned(), restart)));
    }

    /// Whether a shrink in this budget ran out of time in the last step.
    pub fn is_behind(&self, budget: &str) -> bool {
        self.budgets.get(budget).is_some_and(|plan| plan.is_behind)
    }

    pub fn restart(&self, backend: &str) -> Restart {
        self.restarts.get(backend).copied().unwrap_or_default()
    }

    pub fn freed_by(&self, policy: &Policy, cache: &Discovered) -> Freed {
        match cache.keeps_freed_memory {
            true => Freed::Kept {
                earlier_peak: self.inherited_peak(&policy.backends[cache.backend].name).unwrap_or_default(),
            },
            false => Freed::AsReported,
        }
    }

    pub fn inherited_peak(&self, backend: &str) -> Option<Bytes> {
        self.inherited_peaks.get(backend).copied()
    }

    /// What the status gave each of a backend's caches when this process took over.
    pub fn inherited_per_cache(&self, backend: &str) -> Option<Bytes> {
        self.inherited.get(backend).map(|inherited| inherited.share / inherited.caches)
    }

    /// Over the budgets that had this backend most recently.
    fn mean_share(&self, backend: &str) -> Option<Bytes> {
        let shares = self.budgets.values().filter_map(|plan| {
            plan.shares.get(backend).filter(|last| last.caches > 0).map(|last| (plan.step, last.share))
        });
        let newest = shares.clone().map(|(step, _)| step).max()?;
        let shares = shares.filter(|(step, _)| *step == newest).map(|(_, share)| share);
        Some(shares.clone().sum::<Bytes>() / shares.count())
    }
}

impl LastPlan {
    fn new(policy: &Policy, budget: &BudgetPlan, before: Option<Self>, step: u64) -> Self {
        let made_at = Instant::now();
        let shares = policy.backends.iter().zip(&budget.backends).map(|(spec, backend)| {
            let caches = backend.cache_count();
            let lost_cache_at = match before.as_ref().and_then(|plan| plan.shares.get(&spec.name)) {
                Some(last) if caches >= last.caches => last.lost_cache_at,
                None if caches > 0 => None,
                _ => Some(made_at),
            };
            let last = LastShare { share: backend.share, caches, lost_cache_at };
            (spec.name.clone(), last)
        });
        let shares = shares.collect();
        let is_guessing = budget.caches().any(|cache| cache.share.guess().is_some());
        let found = budget.backends.iter().map(BackendPlan::limits).sum();
        let most = before.and_then(|plan| plan.most_while_guessing).unwrap_or(budget.memory.max(found));
        let allocator =
            (policy.backends.iter().map(|backend| backend.name.clone()).collect(), budget.allocator.clone());
        Self {
            shares,
            most_while_guessing: is_guessing.then_some(most),
            is_behind: budget.is_behind,
            allocator,
            step,
            made_at,
        }
    }
}
