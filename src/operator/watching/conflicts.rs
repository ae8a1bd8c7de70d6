//! When two policies claim one cache, the older keeps it.
//!
//! Claims are worked out from the specs, not registered by running tasks, so the order in which tasks start cannot
//! let the newer policy write even once, and shards need not talk to each other.

use std::cell::LazyCell;
use std::collections::HashMap;
use std::mem::discriminant;

use kube::core::SelectorExt;

use super::entry::Entry;
use super::pods::Found;
use crate::api::{Address, Backend, Location, Mode, Policy, Problem, Reason, STALLED};

pub fn check<'a>(entry: &Entry, caches: &[Found], all: impl Iterator<Item = &'a Entry>) -> Result<(), Problem> {
    let Some(policy) = claimant(entry) else { return Ok(()) };
    let by_address = LazyCell::new(|| caches.iter().map(|cache| (&cache.discovered.address, cache)).collect());
    for older in all.filter(|other| (other.created, &other.uid) < (entry.created, &entry.uid)) {
        // One policy may set a Redis's limit while another sets the costs inside it.
        let rival = claimant(older).filter(|rival| discriminant(&rival.action) == discriminant(&policy.action));
        let backends = rival.map(|rival| rival.backends.as_slice()).unwrap_or_default();
        // Selectors do not reach into another namespace.
        let is_near = |backend: &&Backend| {
            older.namespace == entry.namespace || matches!(backend.location, Location::Addresses(_))
        };
        if let Some(cache) = backends.iter().filter(is_near).find_map(|backend| covered(backend, caches, &by_address)) {
            return Err(Reason::Conflict.because(format!(
                "{} belongs to the older policy {}/{}; narrow the selectors, or put one of the two in Recommend mode",
                cache.discovered.name, older.namespace, older.name
            )));
        }
    }
    Ok(())
}

/// A suspended policy keeps its claim; one that only recommends, or cannot run, has none. Another shard may allow what
/// this one does not, so a refusal counts only once the policy's own operator has put it in the status.
fn claimant(entry: &Entry) -> Option<&Policy> {
    let stall = entry.status.condition(STALLED).map(|stalled| stalled.reason.as_str());
    let is_refused = entry.refusal.as_ref().is_some_and(|refusal| stall == Some(&refusal.reason.to_string()));
    entry.policy.as_ref().ok().filter(|policy| policy.mode == Mode::Apply && !is_refused)
}

/// One of the caches that `backend` has too.
fn covered<'a>(backend: &Backend, caches: &'a [Found], by_address: &HashMap<&Address, &'a Found>) -> Option<&'a Found> {
    match &backend.location {
        Location::Addresses(addresses) => addresses.iter().find_map(|address| by_address.get(address).copied()),
        Location::Pods { selector, .. } => caches.iter().find(|cache| {
            backend.server.port == cache.discovered.address.port
                && cache.pod.as_ref().is_some_and(|pod| selector.matches(&pod.labels))
        }),
    }
}
