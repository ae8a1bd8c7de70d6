//! A backend's shards: each is a primary with its replicas, or one cache alone. They take one limit, and move together.
//!
//! Each counts for at least as much as the primary, since it will copy all of that. A shard outlasts failovers and
//! restarts, and does not move while one of its pods is terminating.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};

use super::cache_state::TrackedCache;
use super::hold::{Hold, HoldReason};
use super::reservations::Reservation;
use crate::cache::{Observation, Upstream};

/// The shards of one budget.
#[derive(Default)]
pub struct Shards {
    pub taken: Vec<TrackedShard>,
    /// The reservations that have no primary to go with.
    pub reserved: Vec<Reservation>,
}

pub struct TrackedShard {
    /// Its primary's replication id, or else the id of its only cache.
    id: String,
    /// Indices of the budget's caches. The primary comes first.
    pub members: Vec<usize>,
    /// Replicas whose pods are being replaced. Each will copy all that the primary has.
    pub reservations: usize,
    /// One for each member. All are movable, or none is.
    pub eligibility: Vec<Eligibility>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Eligibility {
    Movable,
    /// It keeps its memory, which is no problem: its pod is terminating, or its primary's or a replica's is.
    Waiting,
    Held(Hold),
}

/// By replication id, what is wrong with each shard whose members were last seen in different budgets.
#[derive(Default)]
pub struct SplitShards(HashMap<String, Hold>);

impl SplitShards {
    pub fn among(caches: &[TrackedCache]) -> Self {
        let mut budgets = HashMap::with_capacity(caches.len());
        let mut split = HashMap::new();
        for cache in caches {
            let (id, budget) = (own_id(cache), &cache.discovered.budget_id);
            if *budgets.entry(id).or_insert(budget) != budget {
                split.insert(id, Vec::new());
            }
        }
        for cache in caches {
            split.entry(own_id(cache)).and_modify(|members| members.push(cache));
        }
        let holds = split.into_iter().filter_map(|(id, mut members)| {
            members.sort_by_key(|cache| !is_primary(cache));
            Some((id.to_owned(), replication_hold(&members)?))
        });
        Self(holds.collect())
    }
}

/// Sorts the caches and the reservations of one budget into shards.
pub fn arrange(caches: &[TrackedCache], reservations: &[Reservation], split: &SplitShards) -> Shards {
    let primaries = Primaries::among(caches, reservations);
    let mut members = BTreeMap::<&str, Vec<usize>>::new();
    for (index, cache) in caches.iter().enumerate() {
        members.entry(primaries.followed_by(cache).unwrap_or(own_id(cache))).or_default().push(index);
    }

    let (mut awaited, mut reserved) = (HashMap::<&str, usize>::new(), Vec::new());
    for reservation in reservations {
        match reservation.shard_name.as_deref().and_then(|shard| primaries.known_as(shard)) {
            Some(primary) => *awaited.entry(primary).or_default() += 1,
            None => reserved.push(reservation.clone()),
        }
    }

    let shard = |(id, mut members): (&str, Vec<usize>)| {
        // With no known primary, one that does not answer is the likeliest, and the largest of those is the safest.
        let is_its_primary = |cache| upstream(cache).is_none() && own_id(cache) == id;
        members.sort_by_key(|&index| {
            let cache = &caches[index];
            (!is_its_primary(cache), cache.state.is_readable(), Reverse(cache.state.size()))
        });
        let eligibility = judge(caches, id, &members, split);
        TrackedShard {
            id: id.to_owned(),
            members,
            reservations: awaited.get(id).copied().unwrap_or_default(),
            eligibility,
        }
    };
    Shards { taken: members.into_iter().map(shard).collect(), reserved }
}

/// Has each cache that shares a shard remember its name, for when it can no longer say whose replica it is. The name is
/// the shard's first id, and outlasts failovers and restarts. The same goes for its original limit.
pub fn note(caches: &mut [TrackedCache], shards: &Shards) {
    for shard in &shards.taken {
        // A replica may be alone only because its primary has yet to be read.
        let is_replica = upstream(&caches[shard.members[0]]).is_some_and(|upstream| upstream.is_linked);
        let is_shared = is_replica || shard.members.len() + shard.reservations > 1;
        let name = is_shared.then(|| caches[shard.members[0]].state.shard_name.as_ref().unwrap_or(&shard.id).clone());
        let limit = caches[shard.members[0]].state.original.filter(|_| !is_replica).map(|original| original.limit);
        for &index in &shard.members {
            let cache = &mut caches[index];
            // A replica would hold what its primary does, whatever its own limit.
            cache.state.original.iter_mut().zip(limit).for_each(|(original, limit)| original.limit = limit);
            if is_shared || is_primary(cache) && cache.state.is_readable() {
                cache.state.shard_name.clone_from(&name);
            }
        }
    }
}

/// For each of the budget's caches, as things stand now: a write may have failed since they were arranged.
pub fn eligibility(caches: &[TrackedCache], shards: &Shards, split: &SplitShards) -> Vec<Eligibility> {
    let mut all = vec![Eligibility::Waiting; caches.len()];
    for TrackedShard { id, members, .. } in &shards.taken {
        members.iter().zip(judge(caches, id, members, split)).for_each(|(&index, own)| all[index] = own);
    }
    all
}

/// The primaries of one budget. One that does not answer is known only by the name of its shard.
struct Primaries<'a> {
    /// By their present replication ids, by those of the primaries that they took over from, and by their shards' names.
    by_id: HashMap<&'a str, &'a TrackedCache>,
    /// With all the caches that do not answer, since any may have been promoted.
    by_backend: HashMap<usize, Vec<&'a TrackedCache>>,
}

impl<'a> Primaries<'a> {
    fn among(caches: &'a [TrackedCache], reservations: &[Reservation]) -> Self {
        let mut primaries = Self { by_id: HashMap::new(), by_backend: HashMap::new() };
        // Most caches have no replica, and a fleet's step would feel these tables.
        if reservations.is_empty()
            && !caches.iter().any(|cache| cache.state.shard_name.is_some() || upstream(cache).is_some())
        {
            return primaries;
        }
        let answering = || caches.iter().filter(|cache| is_primary(cache) && cache.state.is_readable());
        let may_be_primary = |cache: &&TrackedCache| is_primary(cache) || !cache.state.is_readable();
        // Of several with one name, the last counts. An empty one may only be waiting to be made a replica.
        let mut named: Vec<_> =
            caches.iter().filter(may_be_primary).filter(|it| it.state.shard_name.is_some()).collect();
        named.sort_by_key(|cache| {
            (is_primary(cache), cache.state.is_readable(), cache.state.observation().is_some_and(|it| it.items > 0))
        });
        primaries.by_id.extend(named.into_iter().filter_map(|cache| Some((cache.state.shard_name.as_deref()?, cache))));
        for cache in answering() {
            let earlier = cache.state.observation().and_then(|seen| seen.replication.earlier_id.as_deref());
            primaries.by_id.extend(earlier.map(|id| (id, cache)));
        }
        for cache in caches.iter().filter(may_be_primary) {
            primaries.by_backend.entry(cache.discovered.backend).or_default().push(cache);
        }
        primaries.by_id.extend(answering().map(|cache| (own_id(cache), cache)));
        primaries
    }

    /// The present id of the primary that has this id or name.
    fn known_as(&self, id: &str) -> Option<&'a str> {
        self.by_id.get(id).copied().map(own_id)
    }

    /// The id of the primary whose data it has, or is about to copy.
    fn followed_by(&self, cache: &'a TrackedCache) -> Option<&'a str> {
        let backend = cache.discovered.backend;
        let remembered = || self.known_as(cache.state.shard_name.as_deref()?);
        let by_id = || self.known_as(own_id(cache));
        match cache.state.observation().filter(|_| cache.state.is_readable()) {
            None => by_id().or_else(|| self.last_followed_by(cache)).or_else(remembered),
            Some(seen) => match &seen.replication.upstream {
                // A primary that does not answer may have restarted, and have another id than we know.
                Some(upstream @ Upstream { is_linked: true, .. }) => by_id().or_else(|| {
                    let named = || self.by_id.get(cache.state.shard_name.as_deref()?).copied();
                    self.at(upstream, backend).or_else(named).filter(|it| !it.state.is_readable()).map(own_id)
                }),
                Some(upstream) => {
                    let by_address = self.at(upstream, backend).map(own_id);
                    by_address.or_else(by_id).or_else(remembered).or_else(|| self.guess(upstream, cache))
                }
                // Under Sentinel a new pod may start as an empty primary, until it is told whom to follow.
                None if seen.items == 0 => remembered(),
                None => None,
            },
        }
    }

    /// A new primary may take the name of a shard with its reservation. A silent replica stays with the old one.
    fn last_followed_by(&self, replica: &TrackedCache) -> Option<&'a str> {
        let primary = self.at(upstream(replica)?, replica.discovered.backend)?;
        let has_keys = primary.state.observation().is_some_and(|seen| seen.items > 0);
        let is_as_before = primary.state.is_readable() && primary.state.shard_name == replica.state.shard_name;
        (has_keys && is_as_before).then(|| own_id(primary))
    }

    fn at(&self, Upstream { address, .. }: &Upstream, backend: usize) -> Option<&'a TrackedCache> {
        self.by_backend.get(&backend)?.iter().copied().find(|cache| cache.discovered.is_at(address))
    }

    /// A new replica may know its primary by a host name, where we know it by its IP.
    fn guess(&self, Upstream { address, .. }: &Upstream, replica: &TrackedCache) -> Option<&'a str> {
        let mut known = self.by_backend.get(&replica.discovered.backend)?.iter().filter(|cache| is_primary(cache));
        let (Some(only), None) = (known.next(), known.next()) else { return None };
        let is_name = address.host.parse::<std::net::IpAddr>().is_err();
        (is_name && replica.state.shard_name.is_none() && only.discovered.address.port == address.port)
            .then(|| own_id(only))
    }
}

fn judge(caches: &[TrackedCache], id: &str, members: &[usize], split: &SplitShards) -> Vec<Eligibility> {
    let members: Vec<&TrackedCache> = members.iter().map(|&index| &caches[index]).collect();
    let shared = (members.iter().find_map(|cache| own_hold(cache)))
        .or_else(|| split.0.get(id).cloned())
        .or_else(|| replication_hold(&members));
    let is_any_terminating = members.iter().any(|cache| cache.discovered.is_terminating);
    let eligibility = |cache: &&TrackedCache| match own_hold(cache).or_else(|| shared.clone()) {
        Some(hold) if !cache.discovered.is_terminating => Eligibility::Held(hold),
        None if !is_any_terminating => Eligibility::Movable,
        _ => Eligibility::Waiting,
    };
    members.iter().map(eligibility).collect()
}

fn own_hold(TrackedCache { discovered, state, .. }: &TrackedCache) -> Option<Hold> {
    let cause = state.hold().or_else(|| discovered.obstacle.clone().map(HoldReason::Reported))?;
    (!discovered.is_terminating).then(|| Hold { cache: discovered.name.clone(), cause })
}

/// The primary, if there is one, comes first.
fn replication_hold(members: &[&TrackedCache]) -> Option<Hold> {
    let (first, others) = members.split_first()?;
    let cause = match upstream(first) {
        Some(Upstream { is_linked: true, .. }) => HoldReason::UnknownPrimary,
        Some(_) => HoldReason::UnlinkedReplica,
        None => match others.iter().find(|cache| is_primary(cache) && own_id(cache) == own_id(first)) {
            Some(twin) => HoldReason::SameServerAs(twin.discovered.name.clone()),
            None => {
                let home = (first.discovered.backend, &first.discovered.budget_id);
                let stray = others.iter().map(|cache| &cache.discovered).find(|c| (c.backend, &c.budget_id) != home)?;
                HoldReason::ReplicaElsewhere(stray.name.clone())
            }
        },
    };
    Some(Hold { cache: first.discovered.name.clone(), cause })
}

/// A replica that has copied its primary has the same one.
pub fn own_id(cache: &TrackedCache) -> &str {
    cache.state.observation().and_then(|seen| seen.replication.id.as_deref()).unwrap_or(&cache.discovered.id)
}

fn upstream(cache: &TrackedCache) -> Option<&Upstream> {
    cache.state.observation()?.replication.upstream.as_ref()
}

fn is_primary(cache: &TrackedCache) -> bool {
    cache.state.observation().is_some_and(|seen: &Observation| !seen.is_replica())
}
