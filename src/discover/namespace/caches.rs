//! Recognizing the containers that run a cache.

use k8s_openapi::api::core::v1::{Container, Pod};
use k8s_openapi::apimachinery::pkg::util::intstr::IntOrString;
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

/// Those that are left out as Sentinels, for one weak sign alone.
pub fn doubtful_sentinels(pod: &Pod) -> impl Iterator<Item = (&Container, &'static str)> {
    lasting_containers(pod).filter(|container| server(container) == Some(Engine::Redis)).filter_map(|container| {
        match signs_of_a_sentinel(container)[..] {
            [sign @ ("name" | "port")] => Some((container, sign)),
            _ => None,
        }
    })
}

/// The name of a server that listens as Redis does, and has neither its `maxmemory` nor its eviction.
pub fn other_server(container: &Container) -> Option<&'static str> {
    let image = image_name(container.image.as_deref().unwrap_or_default());
    let name = ["Dragonfly", "Garnet", "Kvrocks"].into_iter().find(|name| image.contains(&name.to_lowercase()));
    name.filter(|_| !image.contains("operator") && !image.contains("exporter"))
}

fn engine(container: &Container) -> Option<Engine> {
    server(container).filter(|_| signs_of_a_sentinel(container).is_empty())
}

/// The kind of server that it runs. A Sentinel is a Redis too.
fn server(container: &Container) -> Option<Engine> {
    let image = image_name(container.image.as_deref().unwrap_or_default());
    let is_named_as_its_image = image.split('-').any(|word| word == container.name)
        && ports(container).is_empty()
        && !["exporter", "operator"].iter().any(|helper| image.contains(helper));
    match by_port(container) {
        _ if PROXIES.iter().any(|proxy| image.contains(proxy)) || other_server(container).is_some() => None,
        Some(engine) => Some(engine),
        None if runs(container, &["redis-server", "valkey-server"]) => Some(Engine::Redis),
        None if ports(container).is_empty() && runs(container, &["redis-cli", "valkey-cli", "sleep"]) => None,
        None => engine_of_image(image).or(engine_of_image(&container.name).filter(|_| is_named_as_its_image)),
    }
}

fn signs_of_a_sentinel(container: &Container) -> Vec<&'static str> {
    let has_no_cache_port = by_port(container).is_none();
    let signs = [
        ("image", image_name(container.image.as_deref().unwrap_or_default()).contains("sentinel")),
        ("command", has_no_cache_port && runs(container, &["redis-sentinel", "valkey-sentinel", "--sentinel"])),
        ("name", has_no_cache_port && container.name.contains("sentinel")),
        ("port", has_no_cache_port && served_ports(container).contains(&SENTINEL_PORT)),
    ];
    signs.into_iter().filter_map(|(sign, is_there)| is_there.then_some(sign)).collect()
}

fn by_port(container: &Container) -> Option<Engine> {
    [Engine::Redis, Engine::Memcached].into_iter().find(|it| served_ports(container).contains(&it.default_port()))
}

fn runs(container: &Container, programs: &[&str]) -> bool {
    words::of_command(container).iter().any(|word| programs.contains(&words::file_name(word)))
}

/// Those that it declares, or else those on which it is probed.
pub fn served_ports(container: &Container) -> Vec<u16> {
    let probes = [&container.readiness_probe, &container.liveness_probe, &container.startup_probe];
    let probed = probes.into_iter().flatten().filter_map(|probe| match probe.tcp_socket.as_ref()?.port {
        IntOrString::Int(port) => port.try_into().ok(),
        IntOrString::String(_) => None,
    });
    Some(ports(container)).filter(|declared| !declared.is_empty()).unwrap_or_else(|| probed.collect())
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
