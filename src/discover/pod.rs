//! What we use of a pod, and the cache that a backend finds in it.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::ops::Add;

use k8s_openapi::api::core::v1::{self as core, ResourceRequirements};
use k8s_openapi::apimachinery::pkg::api::resource;
use k8s_openapi::jiff::Timestamp;

use super::declared::{Declared, engine_of_image};
use crate::api::{Action, Address, Budget, Bytes, Policy, Problem, Quantity, Reason, Scope, Server};
use crate::cache::Host;
use crate::control::{Discovered, MemoryLimit};

/// One that has an IP, and is running or has started a sidecar.
pub struct Pod {
    pub labels: BTreeMap<String, String>,
    pub uid: String,
    pub name: String,
    pub generation: Option<i64>,
    /// What its kubelet says of a resize that it has not made.
    pub setback: Option<Setback>,
    /// Its pod-level memory request, and the pod-level limit that is safe whether or not a resize goes through.
    pub request: Option<Bytes>,
    pub limit: Option<Bytes>,
    pub ip: IpAddr,
    second_ip: Option<IpAddr>,
    pub created: Option<Timestamp>,
    /// When the last of its containers started.
    pub started: Option<Timestamp>,
    has_host_network: bool,
    is_running: bool,
    node: String,
    is_terminating: bool,
    is_lost: bool,
    containers: Vec<Container>,
}

pub struct Setback {
    pub obstacle: Obstacle,
    pub message: String,
}

/// In the kubelet's words.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Obstacle {
    Deferred,
    Infeasible,
    Error,
}

#[derive(Clone)]
pub struct Container {
    pub name: String,
    pub is_sidecar: bool,
    pub request: Option<Bytes>,
    /// The memory limit in the spec, and the one in force. They differ during a resize.
    pub asked: Option<Bytes>,
    pub granted: Option<Bytes>,
    pub restarts_on_resize: bool,
    has_started: bool,
    has_cache_image: bool,
    declared: Declared,
    ports: Vec<i32>,
}

impl Pod {
    pub fn new(pod: core::Pod) -> Option<Self> {
        let (spec, status) = (pod.spec?, pod.status?);
        let phase = status.phase.as_deref().filter(|phase| matches!(*phase, "Running" | "Pending"))?;
        let statuses: Vec<_> =
            status.container_statuses.iter().chain(&status.init_container_statuses).flatten().collect();
        let sidecars =
            spec.init_containers.into_iter().flatten().filter(|c| c.restart_policy.as_deref() == Some("Always"));
        let all = spec.containers.into_iter().map(|c| (c, false)).chain(sidecars.map(|c| (c, true)));
        let containers = all.map(|(container, is_sidecar)| {
            let status = statuses.iter().find(|status| status.name == container.name);
            let asked = memory_limit(&container.resources);
            let mut on_resize = container.resize_policy.iter().flatten();
            Container {
                is_sidecar,
                request: container.resources.as_ref().and_then(|resources| memory(&resources.requests)),
                asked,
                granted: status.and_then(|status| memory_limit(&status.resources)).or(asked),
                restarts_on_resize: on_resize
                    .any(|on| on.resource_name == "memory" && on.restart_policy != "NotRequired"),
                has_started: status.is_some_and(|status| {
                    status.restart_count > 0 || status.state.as_ref().is_some_and(|state| state.waiting.is_none())
                }),
                has_cache_image: container.image.as_deref().and_then(engine_of_image).is_some(),
                declared: Declared::by(&container),
                ports: container.ports.iter().flatten().map(|port| port.container_port).collect(),
                name: container.name,
            }
        });
        let is_lost = is_lost(status.conditions.as_deref().unwrap_or_default());
        let starts = statuses.iter().filter_map(|status| status.state.as_ref()?.running.as_ref()?.started_at.as_ref());
        Some(Self {
            started: starts.map(|time| time.0).max(),
            created: pod.metadata.creation_timestamp.map(|time| time.0),
            has_host_network: spec.host_network.unwrap_or_default(),
            containers: containers.collect(),
            labels: pod.metadata.labels.unwrap_or_default(),
            uid: pod.metadata.uid?,
            name: pod.metadata.name?,
            generation: pod.metadata.generation,
            setback: status
                .conditions
                .iter()
                .flatten()
                .find_map(|condition| Setback::of(condition, pod.metadata.generation)),
            node: spec.node_name.unwrap_or_default(),
            ip: status.pod_ip.as_ref()?.parse().ok()?,
            second_ip: status.pod_ips.iter().flatten().nth(1).and_then(|second| second.ip.parse().ok()),
            is_terminating: pod.metadata.deletion_timestamp.is_some(),
            is_running: phase == "Running",
            is_lost,
            request: spec.resources.as_ref().and_then(|resources| memory(&resources.requests)),
            // Where the spec has no pod-level limit, the status has the sum of the containers', which follows theirs.
            limit: memory_limit(&spec.resources)
                .map(|asked| asked.min(memory_limit(&status.resources).unwrap_or(asked))),
        })
    }

    /// `None` until the cache has been started. A pod stays Pending while a sidecar that runs one crashes.
    pub fn cache(&self, policy: &Policy, backend: usize, container: Option<&str>) -> Option<Discovered> {
        let Server { port, engine, keeps_freed_memory, .. } = policy.backends[backend].server;
        let container = self.container(container, port);
        let found = container.as_ref().ok().copied().flatten();
        if !self.is_running && !found.is_some_and(|container| container.is_sidecar && container.has_started) {
            return None;
        }
        Some(Discovered {
            declared_limit: found.and_then(|container| container.declared.limit(engine)),
            id: format!("{}:{port}", self.uid),
            name: format!("{}:{port}", self.name),
            backend,
            budget_id: match policy.action {
                Action::Resize(Budget { per: Scope::Pod, .. }) => self.uid.clone(),
                Action::Resize(Budget { per: Scope::Node, .. }) => self.node.clone(),
                Action::Resize(Budget { per: Scope::Policy, .. }) | Action::Steer(_) => String::new(),
            },
            address: Address { host: self.ip.to_string(), port },
            host: Host { is_lost: self.is_lost, second_ip: self.second_ip, ..Host::default() },
            memory_limits: self.memory_limits(found),
            keeps_freed_memory: keeps_freed_memory
                && !found.is_some_and(|container| container.declared.releases_memory),
            is_terminating: self.is_terminating,
            obstacle: container.err(),
            pod_problem: None,
        })
    }

    /// Around a cache in this `container`, or in one that is not known.
    fn memory_limits(&self, container: Option<&Container>) -> Vec<MemoryLimit> {
        let limit = |name: &str, bytes: Option<Bytes>| Some(MemoryLimit::fixed(self.id_of(name), bytes?));
        let own = container.and_then(|container| limit(&container.name, container.limit()));
        if own.is_some() || self.limit.is_some() {
            return own.into_iter().chain(limit("", self.limit)).collect();
        }
        let request = match container {
            Some(container) => limit(&container.name, container.request),
            None => limit("", self.containers.iter().filter_map(|container| container.request).reduce(Add::add)),
        };
        Vec::from_iter(request.or(limit("", self.request)).map(|limit| MemoryLimit { is_request: true, ..limit }))
    }

    /// Pods on their node's network have one IP between them. Any other has its own, until its node is lost.
    pub fn has_taken_the_address_of(&self, other: &Self) -> bool {
        let is_shared = self.has_host_network && other.has_host_network && self.node == other.node;
        self.uid != other.uid
            && self.ip == other.ip
            && !is_shared
            && self.started.or(self.created) >= other.started.or(other.created)
    }

    /// The most that a container may request: the requests of all must fit in a pod-level one.
    pub fn largest_request(&self, container: &Container) -> Bytes {
        let others = self.containers.iter().filter(|other| other.name != container.name);
        self.request.map_or(Bytes::MAX, |request| request - others.filter_map(|other| other.request).sum())
    }

    /// The id of a container's [`MemoryLimit`].
    pub fn id_of(&self, container: &str) -> String {
        format!("{}/{container}", self.uid)
    }

    /// The container that the cache runs in. Which one that is does not matter if none has a limit.
    pub fn container(&self, name: Option<&str>, port: u16) -> Result<Option<&Container>, Problem> {
        let found = match (name, self.containers.as_slice()) {
            (Some(name), all) => all.iter().find(|container| container.name == name),
            (None, [only]) => Some(only),
            (None, all) => all.iter().find(|container| container.ports.contains(&port.into())).or_else(|| {
                let mut portless = all.iter().filter(|container| container.ports.is_empty());
                portless.next().filter(|container| container.has_cache_image && portless.next().is_none())
            }),
        };
        let why = match name {
            _ if found.is_some() => return Ok(found),
            Some(name) => format!("its pod has no container {name}; correct the backend's container"),
            None if self.containers.iter().all(|container| container.limit().is_none()) => return Ok(None),
            None => {
                "no container declares its port, so its memory limit is unknown; set the backend's container".into()
            }
        };
        Err(Reason::NotResizable.because(why))
    }
}

impl Container {
    /// The one that is safe whether or not a resize goes through.
    fn limit(&self) -> Option<Bytes> {
        self.asked.into_iter().chain(self.granted).min()
    }
}

impl Setback {
    /// `None` for a condition that is about something else, or about an earlier generation of the pod.
    fn of(condition: &core::PodCondition, generation: Option<i64>) -> Option<Self> {
        let obstacle = match (condition.type_.as_str(), condition.reason.as_deref()?) {
            ("PodResizePending", "Deferred") => Obstacle::Deferred,
            ("PodResizePending", "Infeasible") => Obstacle::Infeasible,
            ("PodResizeInProgress", "Error") => Obstacle::Error,
            _ => return None,
        };
        let is_current = condition.observed_generation.is_none_or(|seen| seen == 0 || Some(seen) >= generation);
        let message = condition.message.clone().unwrap_or_default();
        (condition.status == "True" && is_current).then_some(Self { obstacle, message })
    }
}

/// When a node stops reporting, the control plane marks its pods as not ready, and touches nothing else. A kubelet
/// would have given a reason.
fn is_lost(conditions: &[core::PodCondition]) -> bool {
    let find = |kind: &str, status: &str| conditions.iter().find(|c| c.type_ == kind && c.status == status);
    let is_unexplained = |ready: &core::PodCondition| ready.reason.as_deref().is_none_or(str::is_empty);
    find("Ready", "False").is_some_and(is_unexplained) && find("ContainersReady", "True").is_some()
}

fn memory_limit(resources: &Option<ResourceRequirements>) -> Option<Bytes> {
    memory(&resources.as_ref()?.limits)
}

fn memory(amounts: &Option<BTreeMap<String, resource::Quantity>>) -> Option<Bytes> {
    let text = &amounts.as_ref()?.get("memory")?.0;
    // The API server stores a limit such as 1.1Gi, which is no whole number of bytes, in thousandths.
    let (text, parts) = text.strip_suffix('m').map_or((text.as_str(), 1), |thousandths| (thousandths, 1000));
    Some(Quantity(text.to_owned()).bytes().ok()? / parts).filter(|limit| *limit > Bytes::ZERO)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cache_that_declares_no_port_is_found_only_if_no_other_container_could_be_it() {
        let found = |containers: &str| {
            let limited = containers.replace("image:", "resources: {limits: {memory: 1Gi}}, image:");
            let rest = "metadata: {name: a, uid: a}, status: {phase: Running, podIP: 127.0.0.1}";
            let pod = serde_saphyr::from_str(&format!("{{{rest}, spec: {{containers: [{limited}]}} }}")).unwrap();
            Some(Pod::new(pod)?.container(None, 6379).ok()??.name.clone())
        };
        let exporter = "{name: exporter, image: redis-exporter, ports: [{containerPort: 9121}]}";
        assert_eq!(found(&format!("{exporter}, {{name: a, image: 'opstree/redis:v7'}}")), Some("a".into()));
        assert_eq!(found(&format!("{exporter}, {{name: a, image: shop}}")), None);
        assert_eq!(found("{name: helper, image: redis}, {name: a, image: our-redis}"), None);
    }
}
