//! A cache's connection and state, carried from step to step.

use std::collections::HashMap;
use std::time::Duration;

use super::discovered::Discovered;
use crate::api::{Policy, Secrets};
use crate::cache::Endpoint;

pub struct Tracked<C, S> {
    pub discovered: Discovered,
    pub connection: C,
    pub state: S,
    pub endpoint: Endpoint,
}

/// Keeps up with edits, with caches that come and go, and with Secrets that rotate. Returns those that have gone.
pub fn track<C, S: Default>(
    tracked: &mut Vec<Tracked<C, S>>,
    discovered: Vec<Discovered>,
    policy: &Policy,
    secrets: &Secrets,
    open: impl Fn(Endpoint) -> C,
) -> Vec<Tracked<C, S>> {
    // Nearly always the same caches come in the same order, and nothing need move.
    let unchanged = tracked.iter().zip(&discovered).take_while(|(old, new)| old.discovered.id == new.id).count();
    let mut others: HashMap<_, _> = tracked.drain(unchanged..).map(|old| (old.discovered.id.clone(), old)).collect();

    for (index, discovered) in discovered.into_iter().enumerate() {
        let endpoint = endpoint(&discovered, policy, secrets);
        if index >= unchanged {
            tracked.push(others.remove(&discovered.id).unwrap_or_else(|| Tracked {
                discovered: discovered.clone(),
                connection: open(endpoint.clone()),
                state: S::default(),
                endpoint: endpoint.clone(),
            }));
        }
        let cache = &mut tracked[index];
        cache.discovered = discovered;
        if cache.endpoint != endpoint {
            (cache.connection, cache.endpoint) = (open(endpoint.clone()), endpoint);
        }
    }
    let mut departed: Vec<_> = others.into_values().collect();
    departed.sort_by(|one, other| one.discovered.id.cmp(&other.discovered.id));
    departed
}

fn endpoint(cache: &Discovered, policy: &Policy, secrets: &Secrets) -> Endpoint {
    let server = policy.backends[cache.backend].server.clone();
    Endpoint {
        address: cache.address.clone(),
        credentials: secrets.get(&server.secret),
        server,
        host: cache.host.clone(),
        // A frozen cache must not cost the others a step.
        timeout: policy.interval.mul_f64(0.7).min(Duration::from_secs(2)),
    }
}
