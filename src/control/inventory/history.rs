//! Each backend's share of each budget, from step to step.
//!
//! Limits trail shares: they are rounded to pages, shrink at a limited pace, and are lost in a restart. Keeping the
//! shares is what lets small taxes add up and gives a restarted or replaced cache its memory back. After an edit,
//! or in `Recommend` mode, shares start again from the limits.

use std::collections::HashMap;

use tokio::time::Instant;

use super::cache_state::{GRACE, TrackedCache, budget_of, pass_on_guesses};
use super::initial::{InitialLimits, News};
use super::reservations::{Reservation, Reservations};
use super::resident::Freed;
use super::sampling::{BackendSampling, Sampling};
use super::shards::Eligibility;
use crate::allocate::{Allocator, LongTerm};
use crate::api::{Budget, Bytes, Mode, Policy, Status};
use crate::control::discovered::Discovered;
use crate::control::handover::{Handover, Initial, Original, Restart};
use crate::control::plan::{BackendPast, Past, Plan, Start};
use crate::control::snapshot::{BackendSnapshot, Snapshot};

pub struct History {
    pub initial: InitialLimits,
    /// By backend: what the status said when this process took over.
    handovers: HashMap<String, Handover>,
    reservations: Reservations,
    budgets: HashMap<String, LastPlan>,
    /// By backend.
    restarts: HashMap<String, Restart>,
    /// By backend: the mean over the last step's budgets.
    long_term: HashMap<String, LongTerm>,
    /// That of the last step.
    policy: Option<Policy>,
    shares: Shares,
    /// For each of the policy's backends, in a budget that has no history.
    defaults: Vec<BackendPast>,
    steps: u64,
}

/// What the shares of the last step are worth in this one.
#[derive(Clone, Copy, PartialEq)]
enum Shares {
    /// They were never applied, so limits are all that is real.
    Unapplied,
    /// They were made under another policy, and may be far ahead of the limits, as after a typo in the budget.
    Outdated,
    Current,
    /// They were made for only some of the caches, or for too many.
    ReturnToWeights,
}

/// Of one budget.
struct LastPlan {
    /// By backend.
    shares: HashMap<String, LastShare>,
    /// The most that it may hold while the sizes of some of its caches are guesses.
    most_while_guessing: Option<Bytes>,
    is_behind: bool,
    allocator: Allocator,
    step: u64,
    made_at: Instant,
}

struct LastShare {
    share: Bytes,
    /// See [`BackendSnapshot::found`].
    found: Option<Bytes>,
    /// Since when it has had no caches.
    absent_since: Option<Instant>,
}

/// What a step came to in one budget.
pub struct Outcome {
    pub snapshot: Snapshot,
    pub plan: Plan,
    /// For each of its caches.
    pub eligibility: Vec<Eligibility>,
    /// A shrink ran out of time.
    pub is_behind: bool,
}

impl History {
    pub fn new(status: &Status) -> Self {
        let handovers = status.backends.iter().map(|backend| (backend.name.clone(), Handover::load(backend)));
        let handovers: HashMap<String, Handover> = handovers.collect();
        Self {
            initial: InitialLimits::new(&handovers),
            restarts: handovers.iter().map(|(name, handover)| (name.clone(), handover.restart)).collect(),
            long_term: handovers.iter().map(|(name, handover)| (name.clone(), handover.long_term)).collect(),
            handovers,
            reservations: Reservations::default(),
            budgets: HashMap::new(),
            policy: None,
            shares: Shares::Unapplied,
            defaults: Vec::new(),
            steps: 0,
        }
    }

    /// Works out what is the same for all budgets. The caches are in order of budget.
    pub fn begin_step(
        &mut self,
        policy: &Policy,
        budget: Budget,
        departed: &[TrackedCache],
        caches: &mut [TrackedCache],
        sampling: &Sampling,
        has_blame: bool,
    ) {
        let before = self.policy.as_ref().unwrap_or(policy);
        pass_on_guesses(departed, caches);
        let surplus = self.reservations.update((before, policy), departed, caches);
        if !before.backends.iter().map(|backend| &backend.name).eq(policy.backends.iter().map(|backend| &backend.name))
        {
            let allocator = self.new_allocator(policy);
            self.budgets.values_mut().for_each(|plan| plan.allocator = allocator.clone());
        }

        let were_applied = self.policy.as_ref().is_some_and(Policy::writes);
        self.shares = match self.initial.update(policy, budget, &surplus, caches, has_blame) {
            News::Backends(found) => {
                // What was set aside for backends that nobody had seen was a placeholder. Their limits replace it.
                for plan in self.budgets.values_mut() {
                    plan.shares.retain(|name, _| self.initial.of(name).is_some() && !found.contains(name));
                }
                Shares::Unapplied
            }
            _ if !were_applied => Shares::Unapplied,
            News::Recounted if policy.sets_the_budget() => Shares::ReturnToWeights,
            _ if before == policy => Shares::Current,
            _ => Shares::Outdated,
        };

        // A sum over several budgets says too little about any one of them.
        let takes_over = self.steps == 0 && caches.iter().all(|cache| cache.discovered.budget_id == budget_of(caches));
        self.defaults.clear();
        for (index, (backend, weight)) in policy.backends.iter().zip(self.initial.weights(policy)).enumerate() {
            let handover = self.handovers.get(&backend.name).filter(|_| takes_over);
            let inherited = handover.and_then(|handover| handover.sizes);
            if let Some(sizes) = inherited {
                let own: Vec<_> = caches.iter().filter(|cache| cache.discovered.backend == index).collect();
                let original = handover.and_then(|handover| handover.originals.usual?.limit);
                self.reservations.inherit(budget_of(caches), index, sizes, original, &own);
            }
            let start = match self.mean_share(&backend.name) {
                Some(share) if self.shares == Shares::Current => Start::Share(share),
                _ => Start::Limits { earlier: inherited.map(|sizes| sizes.limits + sizes.reserved) },
            };
            self.defaults.push(BackendPast {
                start,
                weight,
                initial: self.initial.of(&backend.name).map(Initial::per_budget),
                model: sampling.of(policy, &backend.name).and_then(BackendSampling::model),
                is_curve_awaited: sampling.is_awaited(policy, &backend.name),
            });
        }
    }

    pub fn reservations(&self, budget: &str) -> &[Reservation] {
        self.reservations.of(budget)
    }

    pub fn recall(&self, policy: &Policy, snapshot: &Snapshot) -> Past {
        let last = self.budgets.get(&snapshot.id);
        let past = |(index, backend): (usize, &BackendSnapshot)| {
            let start = match last {
                _ if self.shares == Shares::ReturnToWeights => Start::Weight,
                Some(last) => self.carry_on(last.shares.get(&policy.backends[index].name), backend),
                None => self.defaults[index].start,
            };
            let past = BackendPast { start, ..self.defaults[index] };
            let Some(found) = backend.found else { return past };
            let weight = if policy.backends[index].weight.is_some() { past.weight } else { found.0.max(1) };
            BackendPast { weight, initial: Some(found), ..past }
        };
        // With a cache of unknown size it may be over its budget already, so a raise waits until that cache is read.
        let is_guessing = snapshot.caches().any(|cache| cache.seen.is_none() && cache.last_guess().is_some());
        let most = last.and_then(|last| last.most_while_guessing).filter(|_| is_guessing);
        Past {
            memory: snapshot.room.min(most.unwrap_or(Bytes::MAX)),
            is_behind: last.is_some_and(|last| last.is_behind),
            allocator: last.map_or_else(|| self.new_allocator(policy), |last| last.allocator.clone()),
            backends: snapshot.backends.iter().enumerate().map(past).collect(),
        }
    }

    pub fn long_term(&self, backend: &str) -> LongTerm {
        self.long_term.get(backend).copied().unwrap_or_default()
    }

    /// For a budget that is new, or whose backends have changed.
    fn new_allocator(&self, policy: &Policy) -> Allocator {
        Allocator::resume(policy.backends.iter().map(|backend| self.long_term(&backend.name)))
    }

    fn carry_on(&self, last: Option<&LastShare>, backend: &BackendSnapshot) -> Start {
        let Some(last) = last else { return Start::Limits { earlier: None } };
        let is_given_up = last.absent_since.is_some_and(|since| since.elapsed() >= GRACE);
        if backend.found.is_some() && backend.caches().any(|cache| cache.is_unlimited) {
            return Start::Limits { earlier: None };
        }
        // Where caches bring their own part of the budget, a backend's share comes and goes with them. For one that is
        // read for the first time, the plan sees to that.
        let has_news = backend.caches().any(|cache| cache.seen.is_some() && cache.last_guess().is_some());
        let share = match last.found.zip(backend.found).filter(|_| !has_news) {
            Some((before, now)) => (last.share + now - before).max(last.share.min(backend.limits())),
            None => last.share,
        };
        if !backend.has_caches() {
            return Start::Share(if is_given_up { Bytes::ZERO } else { share });
        }
        match self.shares {
            Shares::Current if !is_given_up => Start::Share(share),
            Shares::Outdated if last.absent_since.is_none() => Start::Limits { earlier: Some(last.share) },
            _ => Start::Limits { earlier: None },
        }
    }

    pub fn remember(&mut self, policy: &Policy, budgets: &[Outcome], caches: &[TrackedCache]) {
        self.steps += 1;
        for outcome @ Outcome { snapshot, plan, .. } in budgets {
            let before = self.budgets.remove(&snapshot.id);
            self.budgets.insert(snapshot.id.clone(), LastPlan::new(policy, outcome, before, self.steps));
            self.reservations.set_shares(&snapshot.id, |backend| {
                let (reserved, count) = plan.backends[backend].reserved(&snapshot.backends[backend]);
                reserved / count
            });
        }
        if !budgets.is_empty() {
            let mean = |index| {
                let mean = LongTerm::mean(budgets.iter().map(|outcome| outcome.plan.allocator.long_term(index)));
                if policy.mode == Mode::Recommend { LongTerm { taken: Bytes::ZERO, ..mean } } else { mean }
            };
            self.long_term =
                policy.backends.iter().enumerate().map(|(index, it)| (it.name.clone(), mean(index))).collect();
        }
        self.budgets.retain(|_, plan| plan.made_at.elapsed() < GRACE);
        if self.policy.as_ref() != Some(policy) {
            self.policy = Some(policy.clone());
        }

        let mut restarts = HashMap::<&str, Restart>::new();
        for TrackedCache { discovered, state, .. } in caches {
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

    /// What the status said of a backend when this process took over.
    pub fn handover(&self, backend: &str) -> Option<&Handover> {
        self.handovers.get(backend)
    }

    /// A cache that comes after the first step is a new one, which can tell its own.
    pub fn inherited_original(&self, policy: &Policy, cache: &Discovered) -> Option<Original> {
        let handover = (self.steps == 0).then(|| self.handover(&policy.backends[cache.backend].name))??;
        handover.originals.of(&cache.name)
    }

    pub fn freed_by(&self, policy: &Policy, cache: &Discovered) -> Freed {
        if !cache.keeps_freed_memory {
            return Freed::AsReported;
        }
        let handover = self.handover(&policy.backends[cache.backend].name);
        Freed::Kept { earlier_peak: handover.and_then(|it| it.peak_resident).unwrap_or_default() }
    }

    /// Over the budgets that had this backend most recently.
    fn mean_share(&self, backend: &str) -> Option<Bytes> {
        let shares = self.budgets.values().filter_map(|plan| {
            plan.shares.get(backend).filter(|last| last.absent_since.is_none()).map(|last| (plan.step, last.share))
        });
        let newest = shares.clone().map(|(step, _)| step).max()?;
        let shares = shares.filter(|(step, _)| *step == newest).map(|(_, share)| share);
        Some(shares.clone().sum::<Bytes>() / shares.count())
    }
}

impl LastPlan {
    fn new(
        policy: &Policy,
        Outcome { snapshot, plan, is_behind, .. }: &Outcome,
        before: Option<Self>,
        step: u64,
    ) -> Self {
        let made_at = Instant::now();
        let (mut shares, mut found, mut is_guessing) = (HashMap::new(), Bytes::ZERO, false);
        for (index, (backend, plan)) in snapshot.backends.iter().zip(&plan.backends).enumerate() {
            let name = &policy.backends[index].name;
            let was_absent_since = || before.as_ref()?.shares.get(name)?.absent_since;
            let absent_since = (!backend.has_caches()).then(|| was_absent_since().unwrap_or(made_at));
            shares.insert(name.clone(), LastShare { share: plan.share(), found: backend.found, absent_since });
            found += backend.limits() + plan.current.unread(backend);
            is_guessing |= plan.current.held.iter().any(|share| share.guess().is_some());
        }
        let most = before.and_then(|plan| plan.most_while_guessing).unwrap_or(plan.memory.max(found));
        let allocator = plan.allocator.clone();
        Self {
            shares,
            most_while_guessing: is_guessing.then_some(most),
            is_behind: *is_behind,
            allocator,
            step,
            made_at,
        }
    }
}
