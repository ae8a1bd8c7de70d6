//! Finding the caches of a namespace with no policy to go by, for `tailcache init` and `tailcache size`.

mod access;
pub mod backends;
mod caches;
pub mod config_maps;
mod labels;
mod mounts;
pub mod names;
mod selectors;
mod settings;
mod warnings;
pub mod words;

use anyhow::{Context, ensure};
use k8s_openapi::api::core::v1::Pod;
use kube::api::ListParams;
use kube::{Api, Client};

use self::backends::Backend;
use crate::call::call;

/// In the client's namespace.
pub async fn pods(client: &Client) -> anyhow::Result<Vec<Pod>> {
    let pods = call(Api::default_namespaced(client.clone()).list(&ListParams::default())).await;
    Ok(pods.context("cannot list pods")?.items)
}

/// At least one. It adds a note for each thing that it had to guess or leave out.
pub async fn backends(client: &Client, pods: &[Pod], notes: &mut Vec<String>) -> anyhow::Result<Vec<Backend>> {
    let maps = config_maps::read(&Api::default_namespaced(client.clone()), pods, notes).await;
    let backends = backends::find(pods, &maps, notes);
    ensure!(!backends.is_empty(), why_none(client.default_namespace(), notes));
    Ok(backends)
}

fn why_none(namespace: &str, notes: &[String]) -> String {
    if notes.is_empty() {
        format!(
            "found no Redis, Valkey or memcached pod in namespace {namespace}, by image name or by port 6379 or 11211; \
             choose another namespace with -n"
        )
    } else {
        format!("no cache in namespace {namespace} can be selected: {}", notes.join(". Also, "))
    }
}
