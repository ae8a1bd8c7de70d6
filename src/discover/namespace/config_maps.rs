//! Reading the ConfigMaps that may configure a Redis.

use std::collections::{BTreeMap, BTreeSet};

use futures::{StreamExt, stream};
use k8s_openapi::api::core::v1::{ConfigMap, Pod};
use kube::Api;

use super::caches::{self, Cache};
use super::mounts;
use crate::api::Engine;
use crate::call::call;

/// The data of those that could be read, by name.
pub type ConfigMaps = BTreeMap<String, BTreeMap<String, String>>;

pub async fn read(api: &Api<ConfigMap>, pods: &[Pod], notes: &mut Vec<String>) -> ConfigMaps {
    let caches = pods.iter().filter(|pod| caches::is_alive(pod)).flat_map(caches::in_pod);
    let names: BTreeSet<_> = caches.flat_map(|cache| used_by(&cache)).collect();
    let replies = stream::iter(names).map(|name| async move { (name, call(api.get_opt(name)).await) });

    let (mut found, mut failures) = (ConfigMaps::new(), Vec::new());
    for (name, reply) in replies.buffered(8).collect::<Vec<_>>().await {
        match reply {
            // One that does not exist is optional, or the pod could not start.
            Ok(map) => _ = found.insert(name.to_owned(), map.and_then(|map| map.data).unwrap_or_default()),
            Err(error) => failures.push(error),
        }
    }
    if let Some(first) = failures.first() {
        notes.push(format!("{} of the caches' ConfigMaps could not be read: {first}", failures.len()));
    }
    found
}

/// None for memcached, which has no configuration file.
pub fn used_by<'a>(cache: &Cache<'a>) -> Vec<&'a str> {
    let mut names = Vec::new();
    for container in cache.configuring_containers().into_iter().filter(|_| cache.engine == Engine::Redis) {
        let whole = container.env_from.iter().flatten().filter_map(|source| source.config_map_ref.as_ref());
        let single = container.env.iter().flatten().filter_map(|v| v.value_from.as_ref()?.config_map_key_ref.as_ref());
        names.extend(whole.map(|map| map.name.as_str()).chain(single.map(|map| map.name.as_str())));
        names.extend(mounts::config_maps(cache.pod, container).iter().map(|map| map.name));
    }
    names
}
