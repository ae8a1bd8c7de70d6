//! Finding a policy's caches: one watch for each distinct selector, in the policy's namespace only.

use std::collections::{BTreeMap, HashMap};
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use k8s_openapi::api::core::v1::{self as core, ResourceRequirements};
use kube::runtime::watcher;
use kube::{Api, Client};
use tokio::time::{Instant, timeout_at};

use super::mirror::{Mirror, View};
use crate::api::{Address, Bytes, Location, Policy, Problem, Quantity, Reason, Scope};
use crate::control::{Enclosure, Target};

const MAX_CACHES: usize = 20_000;

pub struct Finder {
    api: Api<core::Pod>,
    /// By selector.
    watches: HashMap<String, Mirror<Pod>>,
}

pub struct Found {
    pub target: Target,
    /// `None` for a cache that is named by address.
    pub pod: Option<Arc<Pod>>,
}

/// What we use of a pod that is running and has an IP.
pub struct Pod {
    pub labels: BTreeMap<String, String>,
    uid: String,
    name: String,
    node: String,
    ip: IpAddr,
    is_terminating: bool,
    limit: Option<Bytes>,
    containers: Vec<Container>,
}

struct Container {
    name: String,
    ports: Vec<i32>,
    limit: Option<Bytes>,
}

impl Finder {
    pub fn new(client: Client, namespace: &str) -> Self {
        Self { api: Api::namespaced(client, namespace), watches: HashMap::new() }
    }

    pub async fn find(&mut self, policy: &Policy) -> Result<Vec<Found>, Problem> {
        let selected: Vec<(usize, String, Option<&str>)> = (policy.backends.iter().enumerate())
            .filter_map(|(index, backend)| match &backend.location {
                Location::Pods { selector, container } => Some((index, selector.to_string(), container.as_deref())),
                Location::Addresses(_) => None,
            })
            .collect();
        self.watches.retain(|watched, _| selected.iter().any(|(_, selector, _)| selector == watched));

        let deadline = Instant::now() + Duration::from_secs(10);
        let mut found: Vec<Found> =
            Target::addressed(policy).into_iter().map(|target| Found { target, pod: None }).collect();
        for (backend, selector, container) in selected {
            let config = watcher::Config::default().labels(&selector);
            let start = || Mirror::start(vec![self.api.clone()], config, Pod::new);
            let view = &mut self.watches.entry(selector).or_insert_with(start).view;
            let _ = timeout_at(deadline, view.wait_for(|view| view.is_complete() || view.last_error.is_some())).await;

            let view = view.borrow();
            check_complete(&view)?;
            let caches = view
                .items()
                .map(|pod| Found { target: pod.target(policy, backend, container), pod: Some(pod.clone()) });
            found.extend(caches);
            if found.len() > MAX_CACHES {
                let message = format!("the policy selects over {MAX_CACHES} caches; narrow its selectors, or split it");
                return Err(Reason::InvalidSpec.because(message));
            }
        }
        Ok(found)
    }
}

/// With some pods unseen, their memory would be given away.
fn check_complete(view: &View<Pod>) -> Result<(), Problem> {
    if view.is_complete() {
        return Ok(());
    }
    let cause = view.last_error.as_deref().unwrap_or("the API server is slow");
    Err(Reason::NoCaches.because(format!("cannot list pods: {cause}; check the selector and the operator's RBAC")))
}

impl Pod {
    fn new(pod: core::Pod) -> Option<Self> {
        let (spec, status) = (pod.spec?, pod.status.filter(|status| status.phase.as_deref() == Some("Running"))?);
        let statuses: Vec<_> =
            status.container_statuses.iter().chain(&status.init_container_statuses).flatten().collect();
        let sidecars =
            spec.init_containers.into_iter().flatten().filter(|c| c.restart_policy.as_deref() == Some("Always"));
        let containers = spec.containers.into_iter().chain(sidecars).map(|container| {
            // During an in-place resize the limit asked for and the limit in force differ. The lower one is safe.
            let in_force = statuses.iter().find(|status| status.name == container.name).map(|status| &status.resources);
            Container {
                ports: container.ports.iter().flatten().map(|port| port.container_port).collect(),
                limit: [&container.resources].into_iter().chain(in_force).filter_map(memory_limit).min(),
                name: container.name,
            }
        });
        Some(Self {
            containers: containers.collect(),
            labels: pod.metadata.labels.unwrap_or_default(),
            uid: pod.metadata.uid?,
            name: pod.metadata.name?,
            node: spec.node_name.unwrap_or_default(),
            ip: status.pod_ip.as_ref()?.parse().ok()?,
            is_terminating: pod.metadata.deletion_timestamp.is_some(),
            limit: memory_limit(&spec.resources),
        })
    }

    fn target(&self, policy: &Policy, backend: usize, container: Option<&str>) -> Target {
        let port = policy.backends[backend].server.port;
        let container = self.container(container, port);
        let enclosure =
            |name: &str, limit: Option<Bytes>| Some(Enclosure { id: format!("{}/{name}", self.uid), limit: limit? });
        let of_container = container.as_ref().ok().copied().flatten().and_then(|c| enclosure(&c.name, c.limit));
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
        }
    }

    /// The container that the cache runs in. Which one that is does not matter if none has a limit.
    fn container(&self, name: Option<&str>, port: u16) -> Result<Option<&Container>, Problem> {
        let found = match (name, self.containers.as_slice()) {
            (Some(name), all) => all.iter().find(|container| container.name == name),
            (None, [only]) => Some(only),
            (None, all) => all.iter().find(|container| container.ports.contains(&port.into())),
        };
        let why = match name {
            _ if found.is_some() => return Ok(found),
            Some(name) => format!("its pod has no container {name}; correct the backend's container"),
            None if self.containers.iter().all(|container| container.limit.is_none()) => return Ok(None),
            None => {
                "no container declares its port, so its memory limit is unknown; set the backend's container".into()
            }
        };
        Err(Reason::NotResizable.because(why))
    }
}

fn memory_limit(resources: &Option<ResourceRequirements>) -> Option<Bytes> {
    let text = &resources.as_ref()?.limits.as_ref()?.get("memory")?.0;
    // The API server stores a limit such as 1.1Gi, which is no whole number of bytes, in thousandths.
    let (text, parts) = text.strip_suffix('m').map_or((text.as_str(), 1), |thousandths| (thousandths, 1000));
    Some(Quantity(text.to_owned()).bytes().ok()? / parts).filter(|limit| *limit > Bytes::ZERO)
}
