//! Which caches may be resized in this step, and which of them must move together.

use std::collections::BTreeMap;

use super::Target;
use super::record::Record;
use crate::api::{Problem, Reason};

/// A cache that was found, with what is known about it.
#[derive(Clone, Copy)]
pub struct Known<'a> {
    /// Its place among this step's targets.
    pub index: usize,
    pub target: &'a Target,
    pub record: &'a Record,
}

#[derive(Default)]
pub struct Sorted<'a> {
    /// Caches that take one limit: a primary and then its replicas, or one cache alone.
    pub groups: Vec<Vec<Known<'a>>>,
    /// Caches that keep their memory. There is no problem when that is only because a pod is terminating.
    pub held: Vec<(Known<'a>, Option<Problem>)>,
}

pub fn sort<'a>(caches: impl Iterator<Item = Known<'a>>) -> Sorted<'a> {
    let mut families = BTreeMap::<&str, Vec<Known>>::new();
    for cache in caches {
        let replication_id = cache.record.seen.as_ref().and_then(|seen| seen.replication_id.as_deref());
        families.entry(replication_id.unwrap_or(&cache.target.id)).or_default().push(cache);
    }

    let mut sorted = Sorted::default();
    for mut family in families.into_values() {
        family.sort_by_key(is_replica);
        let shared = family.iter().find_map(own_problem).or_else(|| replication_problem(&family));
        if shared.is_none() && !family.iter().any(|cache| cache.target.is_leaving) {
            sorted.groups.push(family);
            continue;
        }
        sorted.held.extend(
            family.iter().map(|cache| {
                (*cache, own_problem(cache).or_else(|| shared.clone()).filter(|_| !cache.target.is_leaving))
            }),
        );
    }
    sorted
}

fn own_problem(cache: &Known) -> Option<Problem> {
    let problem = cache.record.problem().or(cache.target.obstacle.as_ref());
    problem.filter(|_| !cache.target.is_leaving).map(|problem| problem.about(&cache.target.name))
}

fn replication_problem(family: &[Known]) -> Option<Problem> {
    let (first, others) = family.split_first()?;
    let place = |cache: &Known<'_>| (cache.target.backend, cache.target.pool.clone());
    let why = if is_replica(first) {
        "it is a replica of a primary that this policy does not reach; select the primary too".to_owned()
    } else if let Some(twin) = others.iter().find(|cache| !is_replica(cache)) {
        format!("it is the same server as {}; list it once", twin.target.name)
    } else {
        let stray = others.iter().find(|cache| place(cache) != place(first))?;
        format!("its replica {} is in another backend or budget; put them in one, with per: Policy", stray.target.name)
    };
    Some(Reason::NotResizable.because(why).about(&first.target.name))
}

fn is_replica(cache: &Known) -> bool {
    cache.record.seen.as_ref().is_some_and(|seen| seen.is_replica)
}
