//! What we use of a pod, and the cache that a backend finds in it.

use std::collections::BTreeMap;
use std::net::IpAddr;

use k8s_openapi::api::core::v1::{self as core, ResourceRequirements};
use k8s_openapi::apimachinery::pkg::api::resource;

use crate::api::{Address, Bytes, Policy, Problem, Quantity, Reason, Scope};
use crate::control::{Enclosure, Target};

/// One that is running and has an IP.
pub struct Pod {
    pub labels: BTreeMap<String, String>,
    pub uid: String,
    pub name: String,
    pub generation: Option<i64>,
    /// What its kubelet says of a resize that it has not made.
    pub setback: Option<Setback>,
    node: String,
    ip: IpAddr,
    is_terminating: bool,
    limit: Option<Bytes>,
    containers: Vec<Container>,
}

pub struct Setback {
    /// `Deferred`, `Infeasible` or `Error`.
    pub reason: String,
    pub message: String,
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
    ports: Vec<i32>,
}

impl Pod {
    pub fn new(pod: core::Pod) -> Option<Self> {
        let (spec, status) = (pod.spec?, pod.status.filter(|status| status.phase.as_deref() == Some("Running"))?);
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
                ports: container.ports.iter().flatten().map(|port| port.container_port).collect(),
                name: container.name,
            }
        });
        Some(Self {
            containers: containers.collect(),
            labels: pod.metadata.labels.unwrap_or_default(),
            uid: pod.metadata.uid?,
            name: pod.metadata.name?,
            generation: pod.metadata.generation,
            setback: status.conditions.iter().flatten().find_map(Setback::of),
            node: spec.node_name.unwrap_or_default(),
            ip: status.pod_ip.as_ref()?.parse().ok()?,
            is_terminating: pod.metadata.deletion_timestamp.is_some(),
            limit: memory_limit(&spec.resources),
        })
    }

    pub fn target(&self, policy: &Policy, backend: usize, container: Option<&str>) -> Target {
        let port = policy.backends[backend].server.port;
        let container = self.container(container, port);
        let enclosure = |name: &str, limit: Option<Bytes>| {
            Some(Enclosure { id: self.id_of(name), limit: limit?, is_elastic: false })
        };
        let of_container = container.as_ref().ok().copied().flatten().and_then(|c| enclosure(&c.name, c.limit()));
        Target {
            id: format!("{}:{port}", self.uid),
            name: format!("{}:{port}", self.name),
            backend,
            pool: match policy.budget.per {
                Scope::Policy => String::new(),
                Scope::Pod => self.uid.clone(),
                Scope::Node => self.node.clone(),
            },
            address: Address { host: self.ip.to_string(), port },
            enclosures: of_container.into_iter().chain(enclosure("", self.limit)).collect(),
            is_leaving: self.is_terminating,
            obstacle: container.err(),
            caveat: None,
        }
    }

    /// The id of a container's [`Enclosure`].
    pub fn id_of(&self, container: &str) -> String {
        format!("{}/{container}", self.uid)
    }

    /// The container that the cache runs in. Which one that is does not matter if none has a limit.
    pub fn container(&self, name: Option<&str>, port: u16) -> Result<Option<&Container>, Problem> {
        let found = match (name, self.containers.as_slice()) {
            (Some(name), all) => all.iter().find(|container| container.name == name),
            (None, [only]) => Some(only),
            (None, all) => all.iter().find(|container| container.ports.contains(&port.into())),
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
    fn of(condition: &core::PodCondition) -> Option<Self> {
        let reason = condition.reason.clone().filter(|_| condition.status == "True")?;
        let is_setback = matches!(
            (condition.type_.as_str(), reason.as_str()),
            ("PodResizePending", "Deferred" | "Infeasible") | ("PodResizeInProgress", "Error")
        );
        is_setback.then(|| Self { reason, message: condition.message.clone().unwrap_or_default() })
    }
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
