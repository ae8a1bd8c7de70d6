//! Each cache's state and connection, carried from step to step.

use std::collections::HashMap;
use std::time::Duration;

use crate::api::{Policy, Secrets};
use crate::cache::Endpoint;
use crate::control::discovered::Discovered;

pub struct Tracked<S> {
    pub discovered: Discovered,
    pub state: S,
    pub endpoint: Endpoint,
}

/// Keeps up with edits, with caches that come and go, and with Secrets that rotate. Each of the `tracked` has the one of the
/// `connections` at its index. Returns those that have gone.
pub fn track<C, S: Default>(
    tracked: &mut Vec<Tracked<S>>,
    connections: &mut Vec<C>,
    discovered: Vec<Discovered>,
    policy: &Policy,
    secrets: &Secrets,
    open: impl Fn(Endpoint) -> C,
) -> Vec<Tracked<S>> {
    // Nearly always the same caches come in the same order, and nothing need move.
    let unchanged = tracked.iter().zip(&discovered).take_while(|(old, new)| old.discovered.id == new.id).count();
    let others = tracked.drain(unchanged..).zip(connections.drain(unchanged..));
    let mut others: HashMap<_, _> = others.map(|old| (old.0.discovered.id.clone(), old)).collect();

    for (index, discovered) in discovered.into_iter().enumerate() {
        let endpoint = endpoint(&discovered, policy, secrets);
        if index >= unchanged {
            let (cache, connection) = others.remove(&discovered.id).unwrap_or_else(|| {
                let cache = Tracked { discovered: discovered.clone(), state: S::default(), endpoint: endpoint.clone() };
                (cache, open(endpoint.clone()))
            });
            tracked.push(cache);
            connections.push(connection);
        }
        tracked[index].discovered = discovered;
        if tracked[index].endpoint != endpoint {
            connections[index] = open(endpoint.clone());
            tracked[index].endpoint = endpoint;
        }
    }
    let mut departed: Vec<_> = others.into_values().map(|(cache, _)| cache).collect();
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
