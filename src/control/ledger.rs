//! Each backend's share of each budget, remembered from step to step.
//!
//! Limits trail shares: they are rounded to pages, shrink at a limited pace, and are lost in a restart. Keeping the
//! shares is what lets small taxes add up and gives a restarted or replaced cache its memory back.

use std::collections::HashMap;
use std::time::Duration;

use tokio::time::Instant;

use super::decide::Decision;
use super::pool::Pool;
use crate::api::{Bytes, Policy, Quantity, Status};

/// How long a backend with no caches keeps its share.
const GRACE: Duration = Duration::from_secs(10 * 60);

#[derive(Default)]
pub struct Ledger {
    /// By pool.
    accounts: HashMap<String, Account>,
    /// By backend: the sum of its limits when first found.
    initial: HashMap<String, Bytes>,
    /// By backend: what the status gave it when this process took over. Dropped after the first step.
    inherited: HashMap<String, Bytes>,
}

struct Account {
    /// By backend.
    entries: HashMap<String, Entry>,
    /// The budget under which the sizes of its unread caches were guessed, if it has any.
    guessed_under: Option<Bytes>,
    visited: Instant,
    is_behind: bool,
}

struct Entry {
    share: Option<Bytes>,
    absent_since: Option<Instant>,
}

/// What the ledger knows of one backend in one pool.
#[derive(Clone, Copy, Debug)]
pub struct Standing {
    pub share: Option<Bytes>,
    pub inherited: Option<Bytes>,
    pub weight: u64,
    /// It has had no caches for too long to keep a share.
    pub has_lapsed: bool,
}

impl Ledger {
    pub fn new(status: &Status) -> Self {
        let mut ledger = Self::default();
        for backend in &status.backends {
            let entry = |figure: &Option<Quantity>| Some((backend.name.clone(), figure.as_ref()?.bytes().ok()?));
            ledger.initial.extend(entry(&backend.initial));
            ledger.inherited.extend(entry(&backend.target).or(entry(&backend.allocated)));
        }
        ledger
    }

    pub fn initial(&self, backend: &str) -> Option<Bytes> {
        self.initial.get(backend).copied()
    }

    /// Whether a shrink in this pool ran out of time in the last step.
    pub fn is_behind(&self, pool: &str) -> bool {
        self.accounts.get(pool).is_some_and(|account| account.is_behind)
    }

    /// Makes the next step start from the limits, except for backends that have no caches to read them from.
    pub fn forget_shares(&mut self) {
        let entries = self.accounts.values_mut().flat_map(|account| account.entries.values_mut());
        entries.filter(|entry| entry.absent_since.is_none()).for_each(|entry| entry.share = None);
    }

    /// Notes the limits of backends that are seen for the first time, and drops what is gone.
    pub fn survey(&mut self, policy: &Policy, pools: &[Pool]) {
        self.accounts.retain(|id, account| {
            account.visited.elapsed() < GRACE || pools.binary_search_by_key(&id.as_str(), |pool| pool.id).is_ok()
        });
        self.initial.retain(|name, _| policy.backends.iter().any(|backend| backend.name == *name));
        for (index, backend) in policy.backends.iter().enumerate() {
            let caches = || pools.iter().flat_map(|pool| pool.holdings[index].caches());
            let limits: Vec<Bytes> = caches().filter_map(|cache| cache.record.limit()).collect();
            if !limits.is_empty() && !self.initial.contains_key(&backend.name) {
                // Caches that cannot be read yet are taken to be like the others.
                let total = limits.iter().copied().sum::<Bytes>() * caches().count() / limits.len();
                self.initial.insert(backend.name.clone(), total.min(Bytes::MAX));
            }
        }
    }

    /// For each pool, the standing of each backend.
    pub fn standings(&self, policy: &Policy, pools: &[Pool]) -> Vec<Vec<Standing>> {
        let spread: Vec<usize> = (0..policy.backends.len())
            .map(|index| pools.iter().filter(|pool| !pool.holdings[index].is_empty()).count().max(1))
            .collect();
        let for_new_pools: Vec<Standing> = (policy.backends.iter().zip(self.weights(policy, &spread)))
            .map(|(backend, weight)| Standing {
                share: self.share_of_peers(&backend.name),
                // A sum over several pools says too little about any one of them.
                inherited: self.inherited.get(&backend.name).copied().filter(|_| pools.len() == 1),
                weight,
                has_lapsed: false,
            })
            .collect();

        let of_pool = |pool: &Pool| {
            let Some(account) = self.accounts.get(pool.id) else { return for_new_pools.clone() };
            let standings = policy.backends.iter().zip(&for_new_pools).map(|(backend, standing)| {
                let entry = account.entries.get(&backend.name);
                let has_lapsed =
                    entry.and_then(|entry| entry.absent_since).is_some_and(|since| since.elapsed() >= GRACE);
                Standing { share: entry.and_then(|entry| entry.share).filter(|_| !has_lapsed), has_lapsed, ..*standing }
            });
            standings.collect()
        };
        pools.iter().map(of_pool).collect()
    }

    /// A pool with a cache of unknown size may be over its budget already, so a raise waits until that cache is read.
    pub fn withhold_raise(&self, pool: &mut Pool) {
        if let Some(budget) = self.accounts.get(pool.id).and_then(|account| account.guessed_under)
            && pool.caches().any(|cache| cache.record.is_guess && cache.record.seen.is_none())
        {
            pool.budget = pool.budget.min(budget);
        }
    }

    /// Remembers what a step decided for one pool.
    pub fn commit(&mut self, policy: &Policy, decision: &Decision, is_behind: bool) {
        let now = Instant::now();
        let before = self.accounts.remove(&decision.pool);
        let entries = policy.backends.iter().zip(&decision.backends).map(|(backend, verdict)| {
            let absent_since = before.as_ref().and_then(|account| account.entries.get(&backend.name)?.absent_since);
            let absent_since = absent_since.or(Some(now)).filter(|_| !verdict.is_present);
            (backend.name.clone(), Entry { share: Some(verdict.share), absent_since })
        });
        let is_guessing = decision.allocations.iter().any(|allocation| allocation.is_guess);
        let earlier = before.as_ref().and_then(|account| account.guessed_under);
        let guessed_under = earlier.or(Some(decision.budget)).filter(|_| is_guessing);
        let account = Account { entries: entries.collect(), guessed_under, visited: now, is_behind };
        self.accounts.insert(decision.pool.clone(), account);
        self.inherited.clear();
    }

    /// The mean over the pools of the last step that had this backend, or failing those, over any remembered.
    fn share_of_peers(&self, backend: &str) -> Option<Bytes> {
        const SAME_STEP: Duration = Duration::from_millis(500);
        let peers = self.accounts.values().filter_map(|account| {
            let entry = account.entries.get(backend).filter(|entry| entry.absent_since.is_none())?;
            Some((account.visited, entry.share?))
        });
        let newest = peers.clone().map(|(visited, _)| visited).max()?;
        let shares = peers.filter(|(visited, _)| newest - *visited < SAME_STEP).map(|(_, share)| share);
        Some(shares.clone().sum::<Bytes>() / shares.count())
    }

    /// The spec's weights, or else the limits first found. `spread` is how many pools each backend is in.
    fn weights(&self, policy: &Policy, spread: &[usize]) -> Vec<u64> {
        let widest = spread.iter().copied().max().unwrap_or(1);
        let known: Vec<Option<u64>> = (policy.backends.iter().zip(spread))
            .map(|(backend, &spread)| match backend.weight {
                Some(weight) => Some((weight * 1e6).round() as u64),
                None => self.initial(&backend.name).map(|initial| (initial * widest / spread).min(Bytes::MAX).0),
            })
            .collect();
        let mean = known.iter().flatten().sum::<u64>() / known.iter().flatten().count().max(1) as u64;
        known.iter().map(|weight| weight.unwrap_or(mean).max(1)).collect()
    }
}
