//! What is known of one cache, from step to step.

use std::time::Duration;

use tokio::time::Instant;

use super::back_off::BackOff;
use super::hold::HoldReason;
use super::resident::{Freed, Resident};
use super::restart::RestartEvidence;
use super::tracked::Tracked;
use crate::allocate::SMALLEST_CACHE;
use crate::api::{Bytes, Problem, Reason};
use crate::cache::Observation;
use crate::control::handover::Original;
use crate::control::snapshot::Size;
use crate::model::Meter;

pub type TrackedCache = Tracked<CacheState>;

/// For splitting caches that are in order of budget.
pub fn by_budget(one: &TrackedCache, other: &TrackedCache) -> bool {
    one.discovered.budget_id == other.discovered.budget_id
}

/// The id of the budget that these caches share.
pub fn budget_of(caches: &[TrackedCache]) -> &str {
    caches.first().map_or("", |cache| &cache.discovered.budget_id)
}

/// Guesses are only right in sum, so what was guessed for a cache that has gone may be held by those still unread.
pub fn pass_on_guesses(departed: &[TrackedCache], caches: &mut [TrackedCache]) {
    let guess = |cache: &TrackedCache| cache.state.share?.guess();
    for (gone, lost) in departed.iter().filter_map(|cache| Some((cache, guess(cache)?))) {
        let is_heir = |cache: &&mut TrackedCache| by_budget(cache, gone) && guess(cache).is_some();
        let heirs: Vec<_> = caches.iter_mut().filter(is_heir).collect();
        let part = Bytes(lost.0.div_ceil(heirs.len().max(1) as u64));
        heirs.into_iter().for_each(|heir| heir.state.share = guess(heir).map(|own| Size::Guessed(own + part)));
    }
}

/// How long a backend keeps the share of a cache that it has lost, and how long a new cache may turn out to replace one.
pub const GRACE: Duration = Duration::from_mins(10);

#[derive(Debug, Default)]
pub struct CacheState {
    /// However long ago that was. `None` until it has been read.
    pub last_seen: Option<LastSeen>,
    /// The limit that it had when it was first read.
    pub first_limit: Option<Bytes>,
    was_first_a_replica: bool,
    /// That limit is part of its backend's `initial`.
    pub is_in_initial: bool,
    /// `None` until it has been read, unless an earlier process has told.
    pub original: Option<Original>,
    pub arrival: Option<Arrival>,
    /// The name of the shard that it shares with other caches, or that its predecessor did.
    pub shard_name: Option<String>,
    /// Its part of its backend's share, before rounding.
    pub share: Option<Size>,
    pub restart: RestartEvidence,
    /// In any run that this process has seen.
    has_evicted: bool,
    terms: Terms,
    back_off: BackOff,
    contact: Contact,
}

/// What its policy and its pod say of a cache in this step.
#[derive(Clone, Copy, Debug, Default)]
pub struct Terms {
    pub freed: Freed,
    pub container: Option<Bytes>,
    /// Its backend has a `min`, by which the policy says that keys may be lost down to there.
    pub has_min: bool,
    /// The policy says how much memory there is, so a cache with no limit can be given one.
    pub has_budget: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct Arrival {
    pub at: Instant,
    /// It joined other caches of its backend, and has replaced none.
    pub is_surge: bool,
}

/// One run of a server.
#[derive(Debug)]
pub struct LastSeen {
    pub observation: Observation,
    pub limit_before_step: Bytes,
    pub activity: Activity,
    pub meter: Meter,
    seen_at: Instant,
    pub has_taken_a_write: bool,
    /// It has started since we first tried to read it, so its limit says nothing of what it had then.
    pub started_unseen: bool,
    resident: Resident,
    /// The highest limit that a write with no answer may have set.
    unconfirmed: Option<Bytes>,
    /// The limit that it lost in a restart, until it is given one again.
    limit_before_restart: Option<Bytes>,
}

/// Since the last step.
#[derive(Clone, Copy, Debug, Default)]
pub struct Activity {
    pub hits: u64,
    pub misses: u64,
    /// Those that samplers added, which are not among the others.
    pub sampler_lookups: u64,
}

impl Activity {
    pub fn lookups(self) -> u64 {
        self.hits.saturating_add(self.misses)
    }
}

#[derive(Debug, Default)]
struct Contact {
    first_tried: Option<Instant>,
    is_tried_in_this_step: bool,
    /// Why the last call got no answer.
    failure: Option<Problem>,
}

impl CacheState {
    pub fn begin_step(&mut self, terms: Terms) {
        self.terms = terms;
        self.back_off.count_step();
        self.contact.is_tried_in_this_step = false;
        if let Some(seen) = &mut self.last_seen {
            (seen.limit_before_step, seen.activity) = (seen.limit(), Activity::default());
        }
    }

    /// Takes in this step's look at the cache. With `writes`, nobody else is expected to change its limit.
    pub fn observed(&mut self, result: Result<Observation, Problem>, writes: bool) {
        let first_tried = *self.contact.first_tried.get_or_insert_with(Instant::now);
        (self.contact.is_tried_in_this_step, self.contact.failure) = (true, result.as_ref().err().cloned());
        let Ok(now) = result else { return };

        let Terms { freed, container, .. } = self.terms;
        if self.first_limit.is_none() {
            self.first_limit = Some(limit(&now));
            self.was_first_a_replica = now.is_replica();
        }
        if self.original.is_none() || self.has_its_owners_limit(&now, writes) {
            let container = self.original.map_or(container, |original| original.container);
            self.original = Some(Original { limit: now.limit, container });
        }
        self.has_evicted |= now.evictions > 0;
        self.restart.observe(self.last_seen.as_ref().map(|seen| &seen.observation), &now);
        match &mut self.last_seen {
            Some(seen) if seen.observation.run_id == now.run_id => {
                let is_its_first = seen.observation.limit.is_none();
                if writes && seen.unconfirmed.is_none() && now.limit != seen.observation.limit && !is_its_first {
                    self.back_off.begin(HoldReason::OtherWriter);
                }
                seen.update(now, freed);
            }
            earlier_run => {
                let lost = earlier_run.as_ref().map(|earlier| earlier.limit_before_restart.unwrap_or(earlier.limit()));
                *earlier_run = Some(LastSeen::new(now, lost, first_tried, freed));
                self.back_off = BackOff::default();
            }
        }
    }

    /// Whether its limit is one that its owner has chosen, since the last look or for a start that we have not seen.
    fn has_its_owners_limit(&self, now: &Observation, writes: bool) -> bool {
        let Some(LastSeen { observation: before, unconfirmed, .. }) = &self.last_seen else {
            return now.configured.is_some();
        };
        if before.run_id == now.run_id {
            // Within a budget that the policy gives, another writer's limit is a fault to correct.
            let is_welcome = !writes || !self.terms.has_budget || before.limit.is_none();
            is_welcome && unconfirmed.is_none() && now.limit != before.limit
        } else {
            // A configuration that Sentinel has saved has our limit in it.
            before.config_version == 0 && before.configured.zip(now.configured).is_some_and(|(was, is)| was != is)
        }
    }

    /// `None` for a cache that was a replica when it was first read.
    pub fn first_limit_as_primary(&self) -> Option<Bytes> {
        self.first_limit.filter(|_| !self.was_first_a_replica)
    }

    pub fn has_its_original_limit(&self) -> bool {
        self.original.zip(self.observation()).is_some_and(|(original, seen)| original.limit == seen.limit)
    }

    /// The limit that it would have without us, or zero if that is none or unknown.
    pub fn original_limit(&self) -> Bytes {
        self.original.and_then(|original| original.limit).unwrap_or_default()
    }

    fn refusal_of_a_first_limit(&self, now: &Observation) -> Option<HoldReason> {
        if now.limit.is_some() || now.is_replica() {
            None
        } else if self.is_pinned(now) {
            Some(HoldReason::StoreWithNoLimit)
        } else {
            (!self.terms.has_budget).then_some(HoldReason::NoLimit)
        }
    }

    /// Whether it is to keep the very limit that it was found with, if it is a primary. Sessions have TTLs as cached keys
    /// do, so only an eviction, or a `min`, shows that they may be lost.
    pub fn is_pinned(&self, seen: &Observation) -> bool {
        seen.evicts_only_expiring_keys && !self.has_evicted && !self.terms.has_min
    }

    /// Call before a write that may set `limit`; [`Self::confirmed`] or [`Self::failed`] follows.
    pub fn writing(&mut self, limit: Bytes) {
        if let Some(seen) = &mut self.last_seen {
            seen.unconfirmed = Some(limit);
            seen.resident.writing(limit, &seen.observation);
        }
    }

    pub fn confirmed(&mut self, now: Observation) {
        let Some(seen) = &mut self.last_seen else { return };
        // The next step counts lookups and saves from where this one began.
        let Observation { limit, hits, misses, sampler_lookups, persistence, config_version, .. } = seen.observation;
        seen.limit_before_restart.take_if(|_| limit != now.limit);
        seen.observation = Observation { hits, misses, sampler_lookups, persistence, config_version, ..now };
        (seen.unconfirmed, seen.has_taken_a_write) = (None, true);
    }

    pub fn failed(&mut self, problem: Problem) {
        if let Some(seen) = &mut self.last_seen {
            seen.has_taken_a_write = false;
        }
        match problem.reason {
            Reason::CacheUnreachable => self.contact.failure = Some(problem),
            _ => self.back_off.begin(HoldReason::Reported(problem)),
        }
    }

    /// Holds it for some steps, if its last call failed.
    pub fn leave_alone(&mut self) {
        if let Some(problem) = self.contact.failure.clone() {
            self.back_off.begin(HoldReason::Reported(problem));
        }
    }

    /// Whether it may yet turn out to be another cache's successor.
    pub fn is_surge(&self) -> bool {
        self.arrival.is_some_and(|arrival| arrival.is_surge && arrival.at.elapsed() < GRACE)
    }

    /// Whether this step has looked at it, with success or not.
    pub fn is_observed(&self) -> bool {
        self.contact.is_tried_in_this_step
    }

    pub fn is_readable(&self) -> bool {
        self.last_seen.is_some() && self.contact.failure.is_none()
    }

    pub fn observation(&self) -> Option<&Observation> {
        self.last_seen.as_ref().map(|seen| &seen.observation)
    }

    /// Why it must keep its memory in this step.
    pub fn hold(&self) -> Option<HoldReason> {
        let obstacle = self.observation().and_then(|seen| seen.obstacle.as_ref());
        if let Some(problem) = self.contact.failure.as_ref().or(obstacle) {
            return Some(HoldReason::Reported(problem.clone()));
        }
        let refusal = self.observation().and_then(|seen| self.refusal_of_a_first_limit(seen));
        refusal.or_else(|| self.back_off.cause().cloned())
    }

    /// What each of its replicas will hold.
    pub fn size_or_guess(&self) -> Bytes {
        self.last_seen.as_ref().map(LastSeen::size).or(self.share.map(Size::bytes)).unwrap_or_default()
    }

    /// See [`LastSeen::size`]. It is zero for a cache that has never been read.
    pub fn size(&self) -> Bytes {
        self.last_seen.as_ref().map_or(Bytes::ZERO, LastSeen::size)
    }
}

impl LastSeen {
    fn new(observation: Observation, limit_before_restart: Option<Bytes>, first_tried: Instant, freed: Freed) -> Self {
        Self {
            limit_before_step: limit(&observation),
            activity: Activity::default(),
            meter: Meter::default(),
            seen_at: Instant::now(),
            has_taken_a_write: false,
            started_unseen: observation.uptime.as_secs() < first_tried.elapsed().as_secs(),
            resident: Resident::new(&observation, freed),
            unconfirmed: None,
            limit_before_restart,
            observation,
        }
    }

    fn update(&mut self, mut now: Observation, freed: Freed) {
        // As if the samplers' lookups had come before the last look.
        let before = &mut self.observation;
        let counted = now.sampler_lookups.saturating_sub(before.sampler_lookups);
        // They are read a moment after the hits, so the hits of the latest may show only in the next step.
        let sampler_lookups = counted.min(now.hits.saturating_sub(before.hits));
        now.sampler_lookups -= counted - sampler_lookups;
        before.hits = before.hits.saturating_add(sampler_lookups);
        let (hits, misses) = (now.hits.saturating_sub(before.hits), now.misses.saturating_sub(before.misses));
        self.activity = Activity { hits, misses, sampler_lookups };
        self.meter.measure(&before.counters(), &now.counters(), self.seen_at.elapsed());
        self.seen_at = Instant::now();
        (self.limit_before_step, self.observation, self.unconfirmed) = (limit(&now), now, None);
        self.resident.observed(&self.observation, freed);
    }

    pub fn limit(&self) -> Bytes {
        limit(&self.observation)
    }

    /// The most that it may be using: what counts against the budget.
    pub fn size(&self) -> Bytes {
        (self.limit() + self.observation.excess).max(self.unconfirmed.unwrap_or_default())
    }

    pub fn resident(&self) -> Bytes {
        self.assumed_resident().unwrap_or(self.observation.resident)
    }

    /// See [`Resident::assumed`].
    pub fn assumed_resident(&self) -> Option<Bytes> {
        self.resident.assumed(&self.observation)
    }

    pub fn unreleased(&self) -> Bytes {
        self.resident.unreleased(&self.observation, self.size())
    }

    /// The most that it can grow to without taking more from the system than it already has, or had before a restart.
    pub fn footprint(&self) -> Bytes {
        (self.size() + self.unreleased()).max(self.limit_before_restart.unwrap_or_default())
    }
}

/// A Redis with no limit is taken to have one at what it uses.
fn limit(observation: &Observation) -> Bytes {
    observation.limit.unwrap_or(observation.used.max(SMALLEST_CACHE))
}
