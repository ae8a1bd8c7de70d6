//! The caches under one budget, by backend, as plain values. The stages of the plan fill in the rest.

use super::cache_state::{LastSeen, Managed, Size};
use super::containers::Containers;
use super::eligibility::{Eligibility, ReplicationGroup};
use crate::allocate::{Allocator, Claim, Course, Place, Range};
use crate::api::{Budget, Bytes, Policy, Problem};
use crate::model::{Flow, Sample};

#[derive(Debug)]
pub struct BudgetPlan {
    pub id: String,
    /// As the policy has it.
    pub spec: Budget,
    /// The policy's, or less if one container or pod holds all the caches and has no room for that.
    pub memory: Bytes,
    /// `memory` is also less for now because the size of a cache is unknown.
    pub is_raise_withheld: bool,
    /// A shrink ran out of time: in the last step, and once the plan is applied, in this one.
    pub is_behind: bool,
    /// `BudgetTooSmall`, under which nothing moves, or `MemoryNotReleased`.
    pub problem: Option<Problem>,
    /// One for each of the policy's.
    pub backends: Vec<BackendPlan>,
    pub allocator: Allocator,
}

#[derive(Debug, Default)]
pub struct BackendPlan {
    pub min: Option<Bytes>,
    pub max: Option<Bytes>,
    pub movable: Vec<Group>,
    pub held: Vec<CachePlan>,
    pub history: BackendHistory,
    /// For all its caches, held or not.
    pub share: Bytes,
    /// The part of `share` that its movable caches have, if it trades in this step.
    pub claim: Option<Claim>,
    pub projected: Option<Bytes>,
    pub cap: Option<Cap>,
    pub course: Option<Course>,
}

/// What earlier steps say of one backend in one budget.
#[derive(Clone, Copy, Debug, Default)]
pub struct BackendHistory {
    pub start: Start,
    pub weight: u64,
    /// Caches that it has lost, or has yet to get, may still come.
    pub awaits_caches: bool,
    /// The limits that it was first found with.
    pub began: Option<Bytes>,
}

/// What a backend begins a step with.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Start {
    Share(Bytes),
    /// Its share by weight.
    Weight,
    /// Its caches' limits. It may have had a share `earlier`: before an edit, or in the status.
    Limits {
        earlier: Option<Bytes>,
    },
}

/// What keeps a backend from growing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Cap {
    Container,
    Max,
    Unused,
}

/// Caches that take one limit.
#[derive(Debug)]
pub struct Group {
    /// The primary comes first.
    pub members: Vec<CachePlan>,
    /// A limit is a whole number of these.
    pub granule: Bytes,
    /// For each member.
    pub bounds: Range,
    /// The most that each may grow to for now. It is under the upper bound while a container has yet to be resized.
    pub reach: Bytes,
    /// The limit that each is to have, unless the plan is to write nothing.
    pub limit: Option<Bytes>,
}

#[derive(Debug)]
pub struct CachePlan {
    /// Among its budget's caches.
    pub place: usize,
    pub name: String,
    pub is_terminating: bool,
    pub has_problem: bool,
    /// `None` if it has never been read.
    pub reading: Option<Reading>,
    /// Its part of its backend's share, in the last step and in this one.
    pub last_share: Option<Size>,
    pub share: Size,
}

/// The figures of a [`LastSeen`].
#[derive(Clone, Copy, Debug, Default)]
pub struct Reading {
    pub limit: Bytes,
    pub size: Bytes,
    pub unreleased: Bytes,
    pub is_unreleased_assumed: bool,
    pub footprint: Bytes,
    pub used: Bytes,
    pub overhead: Bytes,
    pub flow: Option<Flow>,
    pub started_unseen: bool,
}

/// Of the budget that these caches share.
pub fn id_of<C>(caches: &[Managed<C>]) -> &str {
    caches.first().map_or("", |cache| &cache.discovered.budget_id)
}

impl BudgetPlan {
    pub fn new<C>(policy: &Policy, spec: Budget, caches: &[Managed<C>], groups: Vec<ReplicationGroup>) -> Self {
        let backends = policy.backends.iter().map(|backend| BackendPlan {
            min: backend.min,
            max: backend.max,
            ..BackendPlan::default()
        });
        let mut backends: Vec<BackendPlan> = backends.collect();
        let containers = Containers::new(caches.iter().map(|cache| &cache.discovered), spec.headroom);

        for group in groups {
            let members = group.iter().map(|(place, eligibility)| CachePlan::new(*place, &caches[*place], eligibility));
            if let [(primary, Eligibility::Movable), ..] = group[..] {
                let (members, backend): (Vec<_>, _) = (members.collect(), caches[primary].discovered.backend);
                let around = members.iter().flat_map(|member| &caches[member.place].discovered.memory_limits);
                let Reading { limit, overhead, .. } = members[0].figures();
                let (bounds, reach) = containers.bounds(around, limit, overhead);
                let granule = policy.backends[backend].server.engine.granule();
                backends[backend].movable.push(Group { members, granule, bounds, reach, limit: None });
            } else {
                members.for_each(|member| backends[caches[member.place].discovered.backend].held.push(member));
            }
        }
        let (id, memory) = (id_of(caches).to_owned(), containers.room_for_all().min(spec.memory));
        Self {
            id,
            spec,
            memory,
            is_raise_withheld: false,
            is_behind: false,
            problem: None,
            backends,
            allocator: Allocator::default(),
        }
    }

    pub fn caches(&self) -> impl Iterator<Item = &CachePlan> {
        self.backends.iter().flat_map(BackendPlan::caches)
    }

    pub fn groups(&self) -> impl Iterator<Item = &Group> {
        self.backends.iter().flat_map(|backend| &backend.movable)
    }

    pub fn shares(&self) -> Bytes {
        self.backends.iter().map(|backend| backend.share).sum()
    }

    /// The part of it that the backends' claims share.
    pub fn traded(&self) -> Bytes {
        self.memory - self.backends.iter().map(BackendPlan::untraded).sum()
    }

    /// What is set aside for caches that have never been read.
    pub fn unread(&self) -> Bytes {
        self.backends.iter().map(BackendPlan::unread).sum()
    }
}

impl BackendPlan {
    pub fn movable_caches(&self) -> impl Iterator<Item = &CachePlan> {
        self.movable.iter().flat_map(|group| &group.members)
    }

    pub fn caches(&self) -> impl Iterator<Item = &CachePlan> {
        self.movable_caches().chain(&self.held)
    }

    pub fn cache_count(&self) -> usize {
        self.caches().count()
    }

    pub fn has_caches(&self) -> bool {
        self.caches().next().is_some()
    }

    pub fn held_share(&self) -> Bytes {
        self.held.iter().map(|cache| cache.share.bytes()).sum()
    }

    /// The part of its share that is in no claim.
    pub fn untraded(&self) -> Bytes {
        self.share - self.claim.as_ref().map_or(Bytes::ZERO, |claim| claim.share)
    }

    /// What is set aside for its caches that have never been read.
    pub fn unread(&self) -> Bytes {
        self.held.iter().filter(|cache| cache.reading.is_none()).map(|cache| cache.share.bytes()).sum()
    }

    /// The sum of its limits when the step began, read or guessed.
    pub fn limits(&self) -> Bytes {
        self.caches().map(|cache| cache.figures().limit).sum::<Bytes>() + self.unread()
    }

    /// The least and the most that its movable caches can have between them.
    pub fn bounds(&self) -> Range {
        let total = |bound: fn(Range) -> Bytes| self.movable.iter().map(|g| bound(g.bounds) * g.members.len()).sum();
        Range::new(total(Range::min), total(Range::max))
    }
}

impl Default for Start {
    fn default() -> Self {
        Self::Limits { earlier: None }
    }
}

impl Group {
    pub fn primary(&self) -> Reading {
        self.members[0].figures()
    }

    /// A replica fills as its primary does, whoever reads from it.
    pub fn place(&self) -> Place {
        // A memcached may have taken pages beyond its limit, and they have keys in them.
        let Reading { size: limit, used, mut flow, .. } = self.primary();
        for replica in self.members[1..].iter().filter_map(|replica| replica.figures().flow) {
            let flow = flow.get_or_insert_default();
            flow.hits += replica.hits;
            flow.misses += replica.misses;
        }
        let sample = Sample { limit, used, flow };
        Place { sample, copies: self.members.len(), bounds: self.bounds, granule: self.granule }
    }
}

impl CachePlan {
    fn new<C>(place: usize, cache: &Managed<C>, eligibility: &Eligibility) -> Self {
        let reading = cache.state.last_seen.as_ref().map(Reading::of);
        Self {
            place,
            name: cache.discovered.name.clone(),
            is_terminating: cache.discovered.is_terminating,
            has_problem: matches!(eligibility, Eligibility::Held(_)),
            reading,
            last_share: cache.state.share,
            share: Size::Read(reading.unwrap_or_default().limit),
        }
    }

    pub fn last_guess(&self) -> Option<Bytes> {
        self.last_share?.guess()
    }

    /// All zero if it has never been read.
    pub fn figures(&self) -> Reading {
        self.reading.unwrap_or_default()
    }
}

impl Reading {
    fn of(seen: &LastSeen) -> Self {
        Self {
            limit: seen.limit(),
            size: seen.size(),
            unreleased: seen.unreleased(),
            is_unreleased_assumed: seen.assumed_resident().is_some(),
            footprint: seen.footprint(),
            used: seen.observation.used,
            overhead: seen.observation.overhead,
            flow: seen.meter.flow(),
            started_unseen: seen.started_unseen,
        }
    }
}
