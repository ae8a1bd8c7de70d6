//! The caches to watch.

use std::collections::HashSet;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use futures::{StreamExt, stream};

use crate::api::{Address, Credentials, Engine, Problem, Server};
use crate::cache::redis::cluster::{Member, member};
use crate::cache::{Endpoint, Host};

/// For each call to a cache, which may be far away.
const TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Clone)]
pub struct Target {
    /// An address, or a pod's name and port.
    pub name: String,
    pub backend: Option<String>,
    pub endpoint: Endpoint,
}

#[derive(Default)]
pub struct Targets {
    pub targets: Vec<Target>,
    /// Each names a cache that cannot be watched.
    pub failures: Vec<Problem>,
}

impl Target {
    pub fn at(address: Address, server: Server, credentials: Arc<Credentials>) -> Self {
        let name = address.to_string();
        let endpoint = Endpoint { address, server, host: Host::default(), credentials, timeout: TIMEOUT };
        Self { name, backend: None, endpoint }
    }

    /// Another node of its cluster. One that is known only by its IP is taken to have the same certificate.
    fn sibling(&self, address: Address) -> Self {
        let mut sibling = Self { name: address.to_string(), ..self.clone() };
        if address.host.parse::<IpAddr>().is_ok() {
            sibling.endpoint.server.server_name.get_or_insert_with(|| self.endpoint.address.host.clone());
        }
        sibling.endpoint.address = address;
        sibling
    }
}

impl Targets {
    /// Puts the primaries of a Redis Cluster in the place of each node that is given by address, and keeps each server
    /// once: two watchers would count each other's lookups.
    pub async fn with_whole_clusters(mut self) -> Self {
        let mut nodes = Vec::new();
        for (target, member) in members(std::mem::take(&mut self.targets), &mut self.failures).await {
            match member.primaries.filter(|_| target.endpoint.host.tunnel.is_none()) {
                Some(primaries) => nodes.extend(primaries.into_iter().map(|address| target.sibling(address))),
                None => nodes.push(target),
            }
        }
        let mut known = HashSet::new();
        nodes.retain(|node| known.insert(format!("{:?} {}", node.endpoint.server.engine, node.name)));
        for (target, member) in members(nodes, &mut self.failures).await {
            if member.run_id.is_none_or(|id| known.insert(id)) {
                self.targets.push(target);
            }
        }
        self
    }
}

async fn members(targets: Vec<Target>, failures: &mut Vec<Problem>) -> Vec<(Target, Member)> {
    let ask = |target: Target| async {
        let member = match target.endpoint.server.engine {
            Engine::Redis => member(&target.endpoint).await.map_err(|problem| problem.about(&target.name))?,
            Engine::Memcached => Member { run_id: None, primaries: None },
        };
        Ok((target, member))
    };
    let answers: Vec<_> = stream::iter(targets).map(ask).buffered(32).collect().await;
    answers.into_iter().filter_map(|answer| answer.map_err(|problem| failures.push(problem)).ok()).collect()
}
