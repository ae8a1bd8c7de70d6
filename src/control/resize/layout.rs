//! The caches under one budget, by backend, as plain values. Planning needs nothing else of them.

use super::cache_state::{CacheState, Managed, Size, budget_of};
use super::containers::{Ceiling, Containers};
use super::places::{Eligibility, Places};
use crate::allocate::{Place, Range, SMALLEST_CACHE};
use crate::api::{Backend, Budget, Bytes, Policy};
use crate::model::{Flow, Sample};

#[derive(Debug)]
pub struct Layout {
    pub id: String,
    /// As the policy has it.
    pub spec: Budget,
    /// The policy's, or else what the caches were found with.
    pub memory: Bytes,
    /// The same, or less if one container or pod holds all the caches and has no room for that.
    pub room: Bytes,
    /// One for each of the policy's.
    pub backends: Vec<BackendLayout>,
}

#[derive(Debug, Default)]
pub struct BackendLayout {
    pub min: Option<Bytes>,
    pub max: Option<Bytes>,
    /// Where the budget is what the caches were found with: the part of that for its present caches and vacancies.
    pub found: Option<Bytes>,
    /// See [`Policy::returns_to_originals`].
    pub returns_to_originals: bool,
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

#[derive(Debug, Default)]
pub struct CacheLayout {
    /// Among its budget's caches.
    pub index: usize,
    pub name: String,
    pub is_terminating: bool,
    pub has_problem: bool,
    /// It is never made smaller than this.
    pub least: Bytes,
    /// The limit that it would have without tailcache.
    pub found: Bytes,
    pub is_unlimited: bool,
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
    /// See [`CacheState::is_pinned`].
    pub is_pinned: bool,
    pub replicas: usize,
    pub flow: Option<Flow>,
    pub started_unseen: bool,
}

impl Layout {
    pub fn new<C>(policy: &Policy, spec: Budget, caches: &[Managed<C>], places: &Places) -> Self {
        let returns_to_originals = policy.returns_to_originals();
        let backends = policy.backends.iter().map(|backend| BackendLayout {
            min: backend.min,
            max: backend.max,
            returns_to_originals,
            ..BackendLayout::default()
        });
        let mut backends: Vec<BackendLayout> = backends.collect();
        let containers = Containers::new(caches, spec.headroom);
        let is_as_found = spec.memory.is_none() || policy.is_deleted;
        let mut found = vec![Bytes::ZERO; backends.len()];

        let mut counts = vec![0; backends.len()];
        caches.iter().for_each(|cache| counts[cache.discovered.backend] += 1);

        for place in &places.taken {
            let primary = &caches[place.members[0]];
            let backend = primary.discovered.backend;
            let mut least = least_for_a_cache(&policy.backends[backend], counts[backend]);
            if is_as_found {
                least = least.min(primary.state.original_limit());
            }
            let members = place.members.iter().zip(&place.eligibility);
            let members = members.map(|(&at, own)| CacheLayout::new(at, &caches[at], own, primary, least));
            found[backend] += primary.state.original_limit() * place.vacancies;
            if place.eligibility[0] == Eligibility::Movable {
                let members: Vec<_> = members.collect();
                let ceiling =
                    containers.ceiling(place.members.iter().map(|&at| &caches[at]), members[0].figures().limit);
                backends[backend].movable.push(PlaceLayout::new(policy, backend, members, place.vacancies, ceiling));
            } else {
                members.for_each(|member| backends[caches[member.index].discovered.backend].held.push(member));
                backends[backend].vacant.extend(vec![primary.state.size(); place.vacancies]);
                backends[backend].awaited += primary.state.size() * place.vacancies;
            }
        }
        for vacancy in &places.vacant {
            backends[vacancy.backend].vacant.push(vacancy.share);
            found[vacancy.backend] += vacancy.original_limit;
        }

        let mut memory = spec.memory.unwrap_or(Bytes::MAX);
        if is_as_found {
            // What a cache with no limit takes by itself is not taken from the others.
            let mut unlimited = Bytes::ZERO;
            for (backend, found) in backends.iter_mut().zip(&mut found) {
                *found += backend.caches().filter(|cache| !cache.is_unlimited).map(|cache| cache.found).sum();
                let taken = backend.caches().filter(|cache| cache.is_unlimited).map(|cache| cache.figures().size).sum();
                (backend.found, unlimited) = (Some(*found + taken), unlimited + taken);
            }
            memory = memory.min(found.into_iter().sum()) + unlimited;
        }
        Self { id: budget_of(caches).to_owned(), spec, memory, room: containers.room_for_all().min(memory), backends }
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

    /// The most that its movable places can have without taking new pages.
    pub fn footprint(&self) -> Bytes {
        self.movable.iter().map(|place| place.primary().footprint * place.copies()).sum()
    }

    /// Whether all its movable places are to have their original limits, whatever the blame.
    pub fn is_pinned(&self) -> bool {
        self.returns_to_originals || self.movable.iter().all(|place| place.primary().is_pinned)
    }

    /// The least and the most that its movable places can have between them.
    pub fn bounds(&self) -> Range {
        let total = |bound: fn(Range) -> Bytes| self.movable.iter().map(|p| bound(p.bounds) * p.copies()).sum();
        Range::new(total(Range::min), total(Range::max))
    }
}

impl PlaceLayout {
    fn new(policy: &Policy, backend: usize, members: Vec<CacheLayout>, vacancies: usize, ceiling: Ceiling) -> Self {
        let CacheLayout { least, found, .. } = members[0];
        let Figures { limit, overhead, smallest, is_pinned, .. } = members[0].figures();
        // A shrink takes from the keys alone. Beside a large backlog or client buffers it would take them all.
        let smallest = (overhead * 2).min(limit).min(ceiling.in_the_end).max(smallest.min(limit));
        let most =
            if is_pinned || policy.returns_to_originals() { ceiling.in_the_end.min(found) } else { ceiling.in_the_end };
        // A replica copies all that its primary holds, and nothing is known of the room that a stray one has.
        let most = if has_stray_replicas(&members) { most.min(found.max(limit)) } else { most };
        let bounds = Range::new(if is_pinned { limit } else { smallest.max(least) }, most);
        // A cache that is too large for a container which is about to grow waits for that, and evicts nothing.
        let reach = ceiling.for_now.max(limit).max(bounds.min());
        Self { members, vacancies, granule: policy.backends[backend].server.engine.granule(), bounds, reach }
    }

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
    fn new<C>(index: usize, cache: &Managed<C>, eligibility: &Eligibility, primary: &Managed<C>, least: Bytes) -> Self {
        let is_unlimited = primary.state.observation().is_some_and(|seen| seen.limit.is_none());
        let found = primary.state.original_limit();
        let mut seen = Figures::of(&cache.state);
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
            least,
            found,
            is_unlimited,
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
    fn of(state: &CacheState) -> Option<Self> {
        let seen = state.last_seen.as_ref()?;
        let observation = &seen.observation;
        let (may_be_a_store, is_pinned) = (observation.may_be_a_store.is_some(), state.is_pinned(observation));
        Some(Self {
            limit: seen.limit(),
            size: seen.size(),
            unreleased: seen.unreleased(),
            is_unreleased_assumed: seen.assumed_resident().is_some(),
            footprint: seen.footprint(),
            used: observation.used - observation.buffers,
            buffers: observation.buffers,
            overhead: observation.overhead,
            smallest: if may_be_a_store || is_pinned { seen.limit() } else { observation.smallest },
            may_be_a_store,
            is_pinned,
            replicas: observation.replication.replicas,
            flow: seen.meter.flow(),
            started_unseen: seen.started_unseen,
        })
    }
}

/// For each of a backend's `caches`. A `min` may allow less than is usual, down to what the server needs.
pub fn least_for_a_cache(backend: &Backend, caches: usize) -> Bytes {
    let allowed = backend.min.map_or(SMALLEST_CACHE, |min| min / caches.max(1));
    allowed.clamp(backend.server.engine.smallest_limit(), SMALLEST_CACHE)
}

/// Whether the primary among these has replicas that are not.
pub fn has_stray_replicas(members: &[CacheLayout]) -> bool {
    members[0].figures().replicas >= members.len()
}

/// The smallest size moves a little with every write.
pub fn is_at_its_smallest(smallest: Bytes, limit: Bytes) -> bool {
    smallest.scale(1.02) >= limit
}
