//! The caches to watch.

use std::collections::HashSet;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use futures::{StreamExt, stream};
use kube::core::Selector;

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
    /// That of its pod, if it was found by one.
    pub selector: Option<Selector>,
    /// The node that gave its address, if the user did not.
    pub announced_by: Option<String>,
    /// It is a replica in a cluster, and is watched only to learn whether it serves lookups.
    pub is_for_its_primary: bool,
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
        Self { name, backend: None, endpoint, selector: None, announced_by: None, is_for_its_primary: false }
    }

    /// Names the cache that has a `problem`.
    pub fn explain(&self, problem: &Problem) -> Problem {
        match &self.announced_by {
            None => problem.about(&self.name),
            Some(node) => problem.reason.because(format!(
                "{}: {problem}. {node} announces this address for a node of its cluster. If it works only inside the \
                 cluster's network, run tailcache there, or reach the pods with -n NAMESPACE",
                self.name
            )),
        }
    }

    /// Another node of its cluster. One that is known only by its IP is taken to have the same certificate.
    fn sibling(&self, address: Address) -> Self {
        let mut sibling = Self { name: address.to_string(), ..self.clone() };
        sibling.announced_by = (address != self.endpoint.address).then(|| self.name.clone());
        if address.host.parse::<IpAddr>().is_ok() {
            sibling.endpoint.server.server_name.get_or_insert_with(|| self.endpoint.address.host.clone());
        }
        sibling.endpoint.address = address;
        sibling
    }
}

impl Targets {
    /// Puts all nodes of a Redis Cluster in the place of each one that is given by address, and keeps each server once.
    pub async fn with_whole_clusters(mut self) -> Self {
        let mut nodes = Vec::new();
        for (target, member) in members(std::mem::take(&mut self.targets), &mut self.failures).await {
            let Some(cluster) = member.cluster.filter(|_| target.endpoint.host.tunnel.is_none()) else {
                nodes.push(target);
                continue;
            };
            // Each is followed by its replicas, so that they are watched at the same time.
            for shard in cluster {
                nodes.push(target.sibling(shard.primary));
                let replica = |address| Target { is_for_its_primary: true, ..target.sibling(address) };
                nodes.extend(shard.replicas.into_iter().map(replica));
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
            Engine::Redis if !target.is_for_its_primary => {
                member(&target.endpoint).await.map_err(|problem| target.explain(&problem))?
            }
            _ => Member::default(),
        };
        Ok((target, member))
    };
    let answers: Vec<_> = stream::iter(targets).map(ask).buffered(32).collect().await;
    answers.into_iter().filter_map(|answer| answer.map_err(|problem| failures.push(problem)).ok()).collect()
}
