//! A cache that was found for a policy, by address or in a pod.

use std::collections::HashMap;

use crate::api::{Address, Bytes, Location, Policy, Problem};
use crate::cache::{Configured, Host};

#[derive(Clone, Debug, PartialEq)]
pub struct Discovered {
    /// Lasts as long as the cache does. A pod's IP will not do: other pods reuse it.
    pub id: String,
    /// For people: a pod's name and port, or an address.
    pub name: String,
    /// An index into the policy's backends.
    pub backend: usize,
    /// Caches with the same value share a budget.
    pub budget_id: String,
    pub address: Address,
    pub host: Host,
    /// Its container's and its pod's, in that order. If neither has one, its request.
    pub memory_limits: Vec<MemoryLimit>,
    /// The limit on its container's command line.
    pub declared_limit: Option<Configured>,
    /// It is a memcached, and nothing says that it returns the memory that it frees.
    pub keeps_freed_memory: bool,
    /// It still counts then, but is not written to.
    pub is_terminating: bool,
    /// Why it must not be resized, whatever the cache itself says.
    pub obstacle: Option<Problem>,
    /// Why its container is not resized with it, though the policy asks for that.
    pub pod_problem: Option<Problem>,
}

/// The memory limit of a container or a pod.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct MemoryLimit {
    pub id: String,
    pub bytes: Bytes,
    /// It is only a request. Nothing is killed at it, but a pod that is beyond it is the first to be evicted.
    pub is_request: bool,
    /// It will be resized to suit its one cache, whose share may therefore run ahead of it.
    pub is_resizable: bool,
    /// No cache grows into this much of it, even where the policy's percentage is less.
    pub least_headroom: Bytes,
}

impl MemoryLimit {
    pub fn fixed(id: String, bytes: Bytes) -> Self {
        Self { id, bytes, is_request: false, is_resizable: false, least_headroom: Bytes::ZERO }
    }
}

impl Discovered {
    /// A cache that is in no pod.
    pub fn at(address: Address, backend: usize) -> Self {
        Self {
            id: address.to_string(),
            name: address.to_string(),
            backend,
            budget_id: String::new(),
            address,
            host: Host::default(),
            memory_limits: Vec::new(),
            declared_limit: None,
            keeps_freed_memory: false,
            is_terminating: false,
            obstacle: None,
            pod_problem: None,
        }
    }

    /// The nearest of its memory limits.
    pub fn container(&self) -> Option<Bytes> {
        self.memory_limits.first().map(|limit| limit.bytes)
    }

    pub fn is_at(&self, Address { host, port }: &Address) -> bool {
        let is_second = || self.host.second_ip.is_some_and(|ip| host.parse() == Ok(ip));
        self.address.port == *port && (self.address.host == *host || is_second())
    }

    /// The caches that a policy names by address.
    pub fn addressed(policy: &Policy) -> Vec<Self> {
        let mut caches = Vec::new();
        for (index, backend) in policy.backends.iter().enumerate() {
            let Location::Addresses(addresses) = &backend.location else { continue };
            let keeps_freed_memory = backend.server.keeps_freed_memory;
            caches.extend(addresses.iter().map(|at| Self { keeps_freed_memory, ..Self::at(at.clone(), index) }));
        }
        caches
    }
}

/// A cache that two backends select, and the first of those backends. It would be given two limits.
pub fn find_duplicate(caches: &[Discovered]) -> Option<(&Discovered, usize)> {
    let mut owners = HashMap::with_capacity(caches.len());
    caches.iter().find_map(|cache| Some((cache, owners.insert(&cache.id, cache.backend)?)))
}
