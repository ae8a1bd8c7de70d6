//! What caches would have without tailcache. A status stores it, since no cache that has been resized can tell.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use crate::api::{Bytes, OriginalStatus, Quantity};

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

    /// The `estimate` stands for the usual cache if none is `stored`.
    pub fn load(stored: &[OriginalStatus], estimate: Option<Original>) -> Self {
        let mut originals = Self { usual: estimate, others: BTreeMap::new() };
        for OriginalStatus { limit, container, caches } in stored {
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
