//! What simulated primaries and replicas do by themselves, and what Sentinel does to them.

use rand::Rng;

use super::world::{FakeCache, World, address};
use crate::cache::{Replication, Upstream};

/// A little under the ten minutes for which a reservation is kept.
const STEPS_AWAITED: u32 = 110;

impl World {
    pub fn replication(&self, port: u16) -> Replication {
        let server = &self.servers[&port];
        let upstream = |primary| Upstream {
            address: address(primary),
            is_linked: server.syncs_in == 0
                && self.servers.get(&primary).is_some_and(|it| it.lineage == server.lineage),
        };
        Replication {
            replicas: self.replicas_of(port).len(),
            id: server.lineage.map(|id| id.to_string()),
            earlier_id: server.earlier_lineage.map(|id| id.to_string()),
            upstream: server.primary.map(upstream),
        }
    }

    pub fn replicas_of(&self, primary: u16) -> Vec<u16> {
        self.servers.iter().filter(|(_, server)| server.primary == Some(primary)).map(|(port, _)| *port).collect()
    }

    /// Makes a replica the primary, which all the others then follow.
    pub fn fail_over_to(&mut self, port: u16) {
        let Some(old) = self.servers[&port].primary else { return };
        // Nobody can allow for the limit of a cache that has never been read, which its followers now grow to.
        let (new, followers) = (&self.servers[&port], self.replicas_of(old).len());
        if !new.is_read_by_this_process {
            let growth = new.size() - self.servers.get(&old).map_or(new.size(), FakeCache::size);
            self.inherited_totals.entry(new.node).and_modify(|total| *total += growth * followers);
        }
        for follower in self.replicas_of(old).into_iter().chain([old]) {
            self.servers.entry(follower).and_modify(|server| (server.primary, server.syncs_in) = (Some(port), 1));
        }
        let new = self.servers.get_mut(&port).unwrap();
        (new.primary, new.earlier_lineage, new.lineage) = (None, new.lineage, Some(self.rng.random()));
        new.used = new.used.min(new.limit.unwrap_or(new.used));
    }

    /// Removes a pod. If it was one of a pair that the operator knows, another replica is to be expected.
    pub fn remove(&mut self, port: u16) {
        let gone = self.servers.remove(&port).unwrap();
        let is_beside = |server: &&FakeCache| (server.node, server.backend) == (gone.node, gone.backend);
        let was_a_pair = self.servers.values().filter(is_beside).count() == 1;
        let primary = gone.was_seen_to_follow.filter(|primary| gone.primary == Some(*primary) && *primary < port);
        self.awaited_replicas.extend(primary.filter(|_| was_a_pair).map(|primary| (primary, STEPS_AWAITED)));
    }

    pub fn replicate(&mut self) {
        for port in self.servers.keys().copied().collect::<Vec<_>>() {
            let server = self.servers.get_mut(&port).unwrap();
            if !server.is_memcached {
                server.lineage.get_or_insert_with(|| self.rng.random());
            }
            let Some(primary) = server.primary else { continue };
            match self.servers.get(&primary).map(|primary| (primary.lineage, primary.used)) {
                None if self.rng.random_bool(0.3) => self.fail_over_to(port),
                None => {}
                Some((lineage, used)) => {
                    let replica = self.servers.get_mut(&port).unwrap();
                    replica.syncs_in = replica.syncs_in.saturating_sub(1);
                    if replica.syncs_in == 0 && lineage.is_some() {
                        replica.lineage = lineage;
                        replica.serve(used);
                    }
                }
            }
        }
        self.awaited_replicas.retain(|primary, steps| {
            *steps -= 1;
            let Some(primary) = self.servers.get(primary) else { return false };
            let is_beside = |server: &&FakeCache| (server.node, server.backend) == (primary.node, primary.backend);
            *steps > 0 && primary.leaves_in.is_none() && self.servers.values().filter(is_beside).count() == 1
        });
    }
}
