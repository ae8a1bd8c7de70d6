//! The caches under one budget, by backend, as plain values. Planning needs nothing else of them.

use super::cache_state::{LastSeen, Managed, Size, budget_of};
use super::containers::Containers;
use super::places::{Eligibility, Places};
use crate::allocate::{Place, Range};
use crate::api::{Budget, Bytes, Policy};
use crate::model::{Flow, Sample};

#[derive(Debug)]
pub struct Layout {
    pub id: String,
    /// As the policy has it.
    pub spec: Budget,
    /// The policy's memory, or less if one container or pod holds all the caches and has no room for that.
    pub room: Bytes,
    /// One for each of the policy's.
    pub backends: Vec<BackendLayout>,
}

#[derive(Debug, Default)]
pub struct BackendLayout {
    pub min: Option<Bytes>,
    pub max: Option<Bytes>,
    pub movable: Vec<PlaceLayout>,
    pub held: Vec<CacheLayout>,
    /// What each vacancy keeps that is not in a movable place.
    pub vacant: Vec<Bytes>,
    /// The part of that which replicas of held primaries will copy, whatever the share.
    pub awaited: Bytes,
}

#[derive(Debug)]
pub struct PlaceLayout {
    /// The primary comes first.
    pub members: Vec<CacheLayout>,
    pub vacancies: usize,
    /// A limit is a whole number of these.
    pub granule: Bytes,
    /// For each member.
    pub bounds: Range,
    /// The most that each may grow to for now. It is under the upper bound while a container has yet to be resized.
    pub reach: Bytes,
}

#[derive(Debug)]
pub struct CacheLayout {
    /// Among its budget's caches.
    pub index: usize,
    pub name: String,
    pub is_terminating: bool,
    pub has_problem: bool,
    /// `None` if it has never been read.
    pub seen: Option<Figures>,
    /// Its part of its backend's share in the last step.
    pub last_share: Option<Size>,
}

/// The figures of a [`LastSeen`].
#[derive(Clone, Copy, Debug, Default)]
pub struct Figures {
    pub limit: Bytes,
    /// What counts against the budget. A replica counts for no less than its primary.
    pub size: Bytes,
    pub unreleased: Bytes,
    pub is_unreleased_assumed: bool,
    pub footprint: Bytes,
    /// Without its `buffers`.
    pub used: Bytes,
    pub buffers: Bytes,
    pub overhead: Bytes,
    pub smallest: Bytes,
    pub may_be_a_store: bool,
    pub flow: Option<Flow>,
    pub started_unseen: bool,
}

impl Layout {
    pub fn new<C>(policy: &Policy, spec: Budget, caches: &[Managed<C>], places: &Places) -> Self {
        let backends = policy.backends.iter().map(|backend| BackendLayout {
            min: backend.min,
            max: backend.max,
            ..BackendLayout::default()
        });
        let mut backends: Vec<BackendLayout> = backends.collect();
        let containers = Containers::new(caches.iter().map(|cache| &cache.discovered), spec.headroom);

        for place in &places.taken {
            let primary = &caches[place.members[0]];
            let members = place.members.iter().zip(&place.eligibility);
            let members = members.map(|(&index, own)| CacheLayout::new(index, &caches[index], own, primary));
            let backend = primary.discovered.backend;
            if place.eligibility[0] == Eligibility::Movable {
                let members: Vec<_> = members.collect();
                let around = members.iter().flat_map(|member| &caches[member.index].discovered.memory_limits);
                let Figures { limit, overhead, smallest, .. } = members[0].figures();
                let (bounds, reach) = containers.bounds(around, limit, overhead, smallest);
                let granule = policy.backends[backend].server.engine.granule();
                backends[backend].movable.push(PlaceLayout {
                    members,
                    vacancies: place.vacancies,
                    granule,
                    bounds,
                    reach,
                });
            } else {
                members.for_each(|member| backends[caches[member.index].discovered.backend].held.push(member));
                backends[backend].vacant.extend(vec![primary.state.size(); place.vacancies]);
                backends[backend].awaited += primary.state.size() * place.vacancies;
            }
        }
        places.vacant.iter().for_each(|&(backend, share)| backends[backend].vacant.push(share));
        Self { id: budget_of(caches).to_owned(), spec, room: containers.room_for_all().min(spec.memory), backends }
    }

    pub fn caches(&self) -> impl Iterator<Item = &CacheLayout> {
        self.backends.iter().flat_map(BackendLayout::caches)
    }
}

impl BackendLayout {
    pub fn movable_caches(&self) -> impl Iterator<Item = &CacheLayout> {
        self.movable.iter().flat_map(|place| &place.members)
    }

    pub fn caches(&self) -> impl Iterator<Item = &CacheLayout> {
        self.movable_caches().chain(&self.held)
    }

    pub fn has_caches(&self) -> bool {
        self.caches().next().is_some()
    }

    /// Its caches and its vacancies.
    pub fn seats(&self) -> usize {
        self.movable.iter().map(PlaceLayout::copies).sum::<usize>() + self.held.len() + self.vacant.len()
    }

    /// Of the caches that have been read, when the step began.
    pub fn limits(&self) -> Bytes {
        self.caches().map(|cache| cache.figures().limit).sum()
    }

    /// The least and the most that its movable places can have between them.
    pub fn bounds(&self) -> Range {
        let total = |bound: fn(Range) -> Bytes| self.movable.iter().map(|p| bound(p.bounds) * p.copies()).sum();
        Range::new(total(Range::min), total(Range::max))
    }
}

impl PlaceLayout {
    pub fn primary(&self) -> Figures {
        self.members[0].figures()
    }

    /// How many times its limit counts.
    pub fn copies(&self) -> usize {
        self.members.len() + self.vacancies
    }

    /// As the allocator sees it. A replica fills as its primary does, whoever reads from it.
    pub fn place(&self) -> Place {
        // A memcached may have taken pages beyond its limit, and they have keys in them.
        let Figures { size: limit, used, mut flow, .. } = self.primary();
        for replica in self.members[1..].iter().filter_map(|replica| replica.figures().flow) {
            let flow = flow.get_or_insert_default();
            flow.hits += replica.hits;
            flow.misses += replica.misses;
        }
        Place {
            sample: Sample { limit, used, flow },
            copies: self.copies(),
            bounds: self.bounds,
            granule: self.granule,
        }
    }
}

impl CacheLayout {
    fn new<C>(index: usize, cache: &Managed<C>, eligibility: &Eligibility, primary: &Managed<C>) -> Self {
        let mut seen = cache.state.last_seen.as_ref().map(Figures::of);
        if let Some(seen) = &mut seen {
            seen.size = seen.size.max(primary.state.size_or_guess());
            // A replica ignores its limit. With no primary to go by, what it holds is all that tells.
            if primary.state.observation().is_some_and(|first| first.is_replica()) {
                seen.size = seen.size.max(seen.used);
            }
        }
        Self {
            index,
            name: cache.discovered.name.clone(),
            is_terminating: cache.discovered.is_terminating,
            has_problem: matches!(eligibility, Eligibility::Held(_)),
            seen,
            last_share: cache.state.share,
        }
    }

    pub fn last_guess(&self) -> Option<Bytes> {
        self.last_share?.guess()
    }

    /// All zero if it has never been read.
    pub fn figures(&self) -> Figures {
        self.seen.unwrap_or_default()
    }
}

impl Figures {
    fn of(seen: &LastSeen) -> Self {
        let observation = &seen.observation;
        Self {
            limit: seen.limit(),
            size: seen.size(),
            unreleased: seen.unreleased(),
            is_unreleased_assumed: seen.assumed_resident().is_some(),
            footprint: seen.footprint(),
            used: observation.used - observation.buffers,
            buffers: observation.buffers,
            overhead: observation.overhead,
            smallest: if observation.may_be_a_store.is_some() { seen.limit() } else { observation.smallest },
            may_be_a_store: observation.may_be_a_store.is_some(),
            flow: seen.meter.flow(),
            started_unseen: seen.started_unseen,
        }
    }
}

/// The smallest size moves a little with every write.
pub fn is_at_its_smallest(smallest: Bytes, limit: Bytes) -> bool {
    smallest.scale(1.02) >= limit
}
