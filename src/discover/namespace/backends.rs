//! Grouping a namespace's caches into backends.

use std::collections::HashSet;
use std::ptr;

use k8s_openapi::api::core::v1::Pod;
use kube::ResourceExt;
use kube::core::Expression;

use super::access::{self, Access};
use super::config_maps::ConfigMaps;
use super::labels::Identity;
use super::settings::Settings;
use super::{caches, names, selectors, warnings};
use crate::api::{Engine, MAX_BACKENDS};

pub struct Backend {
    pub name: String,
    pub selector: Vec<Expression>,
    /// `None` if its pods name it differently.
    pub container: Option<String>,
    pub engine: Engine,
    pub port: u16,
    pub access: Access,
    pub releases_memory: bool,
    /// Those of the notes on it that matter only if it is to be resized.
    pub notes_on_resizing: Vec<String>,
}

/// One cache, in each of the pods that run it.
type Group<'a> = Vec<Settings<'a>>;

pub fn find(pods: &[Pod], maps: &ConfigMaps, notes: &mut Vec<String>) -> Vec<Backend> {
    // A finished job will run again, but a cache that has ended has been replaced.
    let pods: Vec<&Pod> = pods.iter().filter(|pod| caches::is_alive(pod) || caches::in_pod(pod).is_empty()).collect();
    let groups = groups(pods.iter().flat_map(|pod| servers(pod, maps)));
    let mut said = HashSet::new();
    for pod in &pods {
        let others =
            caches::lasting_containers(pod).filter(|it| caches::other_server(it).is_some() && said.insert(&it.name));
        notes.extend(others.filter_map(caches::other_server).map(|server| {
            format!(
                "pod {} is left out, because it runs {server}; only Redis, Valkey and memcached are supported",
                pod.name_any()
            )
        }));
        let doubts = caches::doubtful_sentinels(pod).filter(|(container, _)| said.insert(&container.name));
        notes.extend(doubts.map(|(container, sign)| {
            format!(
                "container {} of pod {} is left out, because its {sign} is a Sentinel's; if it is a cache, add it by hand",
                container.name,
                pod.name_any()
            )
        }));
    }
    if groups.len() > MAX_BACKENDS {
        notes.push(format!("a policy has at most {MAX_BACKENDS} backends, and there are {} caches", groups.len()));
    }

    let (mut backends, mut taken) = (Vec::new(), HashSet::new());
    for group in groups.iter().take(MAX_BACKENDS) {
        let cache = group[0].cache;
        let (members, strangers): (Vec<&Pod>, Vec<&Pod>) =
            pods.iter().partition(|pod| group.iter().any(|server| ptr::eq(server.cache.pod, **pod)));
        match selectors::choose(&members, &strangers) {
            Ok(selector) => {
                let has_pod_to_itself = servers(cache.pod, maps).len() == 1;
                let name = names::by_labels(&selector, &strangers).filter(|_| has_pod_to_itself);
                let name = name.unwrap_or_else(|| names::by_container(&cache.container.name));
                backends.push(backend(names::claim(&name, &mut taken), selector, group, notes));
            }
            Err(why) => notes.push(format!(
                "the cache in pod {} is left out, because {why}; give its pods a label of their own",
                cache.pod.name_any()
            )),
        }
    }
    backends
}

/// One for each port, because helpers run the cache's image beside it. The container that declares the port serves it.
fn servers<'a>(pod: &'a Pod, maps: &ConfigMaps) -> Vec<Settings<'a>> {
    let mut found: Vec<_> = caches::in_pod(pod).into_iter().map(|cache| Settings::of(cache, maps)).collect();
    let declared: HashSet<u16> = found.iter().flat_map(|server| server.cache.declared_ports()).collect();
    let mut served = HashSet::new();
    found.retain(|server| {
        let port = server.port();
        (server.cache.declared_ports().contains(&port) || !declared.contains(&port)) && served.insert(port)
    });
    found
}

fn groups<'a>(servers: impl Iterator<Item = Settings<'a>>) -> Vec<Group<'a>> {
    let mut groups: Vec<((Engine, u16), Identity, Group)> = Vec::new();
    for server in servers {
        let (kind, identity) =
            ((server.cache.engine, server.port()), Identity::of(server.cache.pod, server.cache.engine));
        match groups.iter_mut().find(|(other_kind, other, _)| *other_kind == kind && other.is_same_cache(&identity)) {
            Some((.., group)) => group.push(server),
            None => groups.push((kind, identity, vec![server])),
        }
    }
    groups.into_iter().map(|(.., group)| group).collect()
}

fn backend(name: String, selector: Vec<Expression>, group: &Group, notes: &mut Vec<String>) -> Backend {
    let mut said = HashSet::new();
    let notes_on_resizing: Vec<String> =
        group.iter().flat_map(|server| warnings::about_resizing(&name, server)).collect();
    let all = group.iter().flat_map(|server| warnings::about(&name, server)).chain(notes_on_resizing.iter().cloned());
    notes.extend(all.filter(|note| said.insert(note.clone())));
    let first = &group[0];
    Backend {
        container: container(&name, group, notes),
        engine: first.cache.engine,
        port: first.port(),
        access: access::find(&name, first, notes),
        releases_memory: group.iter().all(Settings::is_memcached_on_alpine),
        notes_on_resizing,
        name,
        selector,
    }
}

fn container(name: &str, group: &Group, notes: &mut Vec<String>) -> Option<String> {
    let container = &group[0].cache.container.name;
    if group.iter().all(|server| server.cache.container.name == *container) {
        return Some(container.clone());
    }
    let is_evident = |server: &Settings| {
        caches::lasting_containers(server.cache.pod).count() == 1
            || server.cache.declared_ports().contains(&server.port())
            || server.cache.is_the_only_one_without_ports()
    };
    if !group.iter().all(is_evident) {
        notes.push(format!(
            "{name}'s pods name the cache's container differently, so it will be held if they have memory limits; \
             have that container declare its port, or run it alone in its pod"
        ));
    }
    None
}
