//! Recognizing the containers that run a cache.

use k8s_openapi::api::core::v1::{Container, Pod};
use kube::ResourceExt;

use super::words;
use crate::api::Engine;
use crate::discover::declared::{engine_of_image, image_name};

/// They listen on a cache's port, and hold nothing.
const PROXIES: [&str; 6] = ["proxy", "envoy", "mcrouter", "predixy", "nutcracker", "stunnel"];
const SENTINEL_PORT: u16 = 26379;

#[derive(Clone, Copy)]
pub struct Cache<'a> {
    pub pod: &'a Pod,
    pub container: &'a Container,
    pub engine: Engine,
}

pub fn in_pod(pod: &Pod) -> Vec<Cache<'_>> {
    let caches =
        lasting_containers(pod).filter_map(|container| Some(Cache { pod, container, engine: engine(container)? }));
    if is_job(pod) { Vec::new() } else { caches.collect() }
}

pub fn is_alive(pod: &Pod) -> bool {
    let phase = pod.status.as_ref().and_then(|status| status.phase.as_deref());
    pod.metadata.deletion_timestamp.is_none() && !matches!(phase, Some("Succeeded" | "Failed"))
}

pub fn lasting_containers(pod: &Pod) -> impl Iterator<Item = &Container> {
    let sidecars = init_containers(pod).filter(|container| is_sidecar(container));
    pod.spec.iter().flat_map(|spec| &spec.containers).chain(sidecars)
}

impl<'a> Cache<'a> {
    /// The init containers that write to one of its volumes, and then its own container. Any may configure it.
    pub fn configuring_containers(&self) -> Vec<&'a Container> {
        let has_volume = |name: &str| self.container.volume_mounts.iter().flatten().any(|mount| mount.name == name);
        let prepares = |init: &&Container| {
            let mut mounts = init.volume_mounts.iter().flatten();
            !is_sidecar(init) && mounts.any(|mount| mount.read_only != Some(true) && has_volume(&mount.name))
        };
        init_containers(self.pod).filter(prepares).chain([self.container]).collect()
    }

    pub fn declared_ports(&self) -> Vec<u16> {
        ports(self.container)
    }

    /// Whether the operator finds its container with no name given, although it declares no port.
    pub fn is_the_only_one_without_ports(&self) -> bool {
        let portless = lasting_containers(self.pod).filter(|container| ports(container).is_empty()).count();
        portless == 1 && self.declared_ports().is_empty() && engine_of_image(self.image()).is_some()
    }

    pub fn image(&self) -> &str {
        self.container.image.as_deref().unwrap_or_default()
    }
}

fn engine(container: &Container) -> Option<Engine> {
    let (ports, command) = (ports(container), words::of_command(container));
    let runs = |programs: &[&str]| command.iter().any(|word| programs.contains(&words::file_name(word)));
    let image = image_name(container.image.as_deref().unwrap_or_default());
    let by_port = [Engine::Redis, Engine::Memcached].into_iter().find(|engine| ports.contains(&engine.default_port()));

    let seems_sentinel = container.name.contains("sentinel") || ports.contains(&SENTINEL_PORT);
    let is_sentinel = image.contains("sentinel")
        || by_port.is_none() && (seems_sentinel || runs(&["redis-sentinel", "valkey-sentinel", "--sentinel"]));
    if is_sentinel || PROXIES.iter().any(|proxy| image.contains(proxy)) {
        return None;
    }
    by_port.or(match image {
        _ if runs(&["redis-server", "valkey-server"]) => Some(Engine::Redis),
        _ if ports.is_empty() && runs(&["redis-cli", "valkey-cli", "sleep"]) => None,
        _ => engine_of_image(image),
    })
}

fn ports(container: &Container) -> Vec<u16> {
    container.ports.iter().flatten().filter_map(|port| port.container_port.try_into().ok()).collect()
}

fn is_job(pod: &Pod) -> bool {
    pod.labels().keys().any(|label| words::file_name(label) == "job-name")
}

fn init_containers(pod: &Pod) -> impl Iterator<Item = &Container> {
    pod.spec.iter().flat_map(|spec| spec.init_containers.iter().flatten())
}

fn is_sidecar(container: &Container) -> bool {
    container.restart_policy.as_deref() == Some("Always")
}
