//! What caches would have without tailcache. A status stores it, since no cache that has been resized can tell.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::handover::Handover;
use crate::api::{BackendStatus, Bytes, OriginalStatus, Quantity};
use crate::cache::Configured;

/// Of one backend. The status must stay small however many pods there are.
const MOST_NAMED: usize = 32;

/// Of one cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Original {
    /// `None` for a Redis with `maxmemory 0`.
    pub limit: Option<Bytes>,
    pub container: Option<Bytes>,
}

/// Of one backend's caches, which are mostly alike.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Originals {
    pub usual: Option<Original>,
    /// By the name of a cache.
    others: BTreeMap<String, Original>,
}

impl Originals {
    pub fn new<'a>(caches: impl Iterator<Item = (&'a str, Original)> + Clone) -> Self {
        let mut counts = BTreeMap::<Original, usize>::new();
        caches.clone().for_each(|(_, original)| *counts.entry(original).or_default() += 1);
        let commonest = counts.iter().max_by_key(|(_, count)| **count).map(|(original, _)| *original);
        let mut others: Vec<_> = caches.filter(|(_, original)| Some(*original) != commonest).collect();
        // To be taken for a larger cache evicts nothing, so the largest are the ones to name.
        others.sort_by_key(|&(name, original)| (Reverse(original), name));
        let named = others.into_iter().take(MOST_NAMED).map(|(name, original)| (name.to_owned(), original));
        Self { usual: commonest, others: named.collect() }
    }

    pub fn of(&self, cache: &str) -> Option<Original> {
        self.others.get(cache).copied().or(self.usual)
    }

    pub fn load(status: &BackendStatus) -> Self {
        let mut originals = Self { usual: estimate(status), others: BTreeMap::new() };
        for OriginalStatus { limit, container, caches } in &status.originals {
            let Ok(limit) = limit.bytes() else { continue };
            let container = container.as_ref().and_then(|container| container.bytes().ok());
            let original = Original { limit: Some(limit).filter(|limit| *limit > Bytes::ZERO), container };
            originals.usual = if caches.is_empty() { Some(original) } else { originals.usual };
            originals.others.extend(caches.iter().map(|name| (name.clone(), original)));
        }
        originals
    }

    pub fn save(&self) -> Vec<OriginalStatus> {
        let mut groups = BTreeMap::<Original, Vec<String>>::new();
        self.others.iter().for_each(|(name, original)| groups.entry(*original).or_default().push(name.clone()));
        let entry = |(original, caches): (Original, _)| OriginalStatus {
            limit: Quantity::exact(original.limit.unwrap_or_default()),
            container: original.container.map(Quantity::exact),
            caches,
        };
        self.usual.map(|usual| (usual, Vec::new())).into_iter().chain(groups).map(entry).collect()
    }
}

/// From a status that has only their sum. The backend may have gained caches since, or had no limits at all.
fn estimate(status: &BackendStatus) -> Option<Original> {
    let Handover { initial, restart, sizes, .. } = Handover::load(status);
    let even_part = initial?.limits / sizes.map_or(1, |sizes| sizes.caches.max(1));
    let limit = match restart.configured {
        Some(Configured::Unlimited) => return None,
        Some(Configured::Limit(configured)) => even_part.max(configured),
        None => even_part,
    };
    Some(Original { limit: Some(limit), container: None })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with_limit(mib: u64) -> Original {
        Original { limit: Some(Bytes::mib(mib)), container: None }
    }

    #[test]
    fn unequal_caches_come_back_from_the_status_as_they_were() {
        let unlimited = Original { limit: None, container: Some(Bytes::mib(512)) };
        let caches = [("a", with_limit(100)), ("b", with_limit(300)), ("c", with_limit(100)), ("d", unlimited)];
        let stored = BackendStatus { originals: Originals::new(caches.into_iter()).save(), ..BackendStatus::default() };

        let loaded = Originals::load(&stored);

        assert_eq!(caches.map(|(name, _)| (name, loaded.of(name).unwrap())), caches);
        assert_eq!((stored.originals.len(), loaded.of("new")), (3, Some(with_limit(100))));
    }

    #[test]
    fn status_with_only_their_sum_never_makes_them_less_than_a_restart_would() {
        let usual = |caches, configured: Option<u64>| {
            let amount = |mib| Some(Quantity::exact(Bytes::mib(mib)));
            let (initial, allocated, configured_limit) = (amount(200), amount(800), configured.and_then(amount));
            Originals::load(&BackendStatus { initial, allocated, configured_limit, caches, ..Default::default() }).usual
        };
        assert_eq!([usual(2, None), usual(4, Some(100)), usual(2, Some(32))], [Some(with_limit(100)); 3]);
        assert_eq!(usual(2, Some(0)), None);
    }
}
