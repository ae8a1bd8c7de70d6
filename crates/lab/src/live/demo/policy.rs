//! examples/demo.yaml, which decides the demo's target, its budget and which cache each backend has.

use std::{collections::BTreeMap, iter, net::SocketAddr, time::Duration};

use anyhow::{Context, Result};
use serde_json::{Value, json};

pub const PATH: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../examples/demo.yaml");

#[derive(Clone)]
pub struct Policy {
    pub name: String,
    pub target: Duration,
    pub budget_mib: u64,
    /// Its `minPercent`, as a fraction.
    pub floor: f64,
    pub backends: Vec<Backend>,
    document: Value,
}

#[derive(Clone)]
pub struct Backend {
    pub name: String,
    pub engine: Engine,
    pub pod_labels: BTreeMap<String, String>,
}

#[derive(Clone, Copy)]
pub enum Engine {
    Redis,
    Memcached,
}

impl Policy {
    pub fn load() -> Result<Self> {
        let yaml = std::fs::read_to_string(PATH).context("cannot read examples/demo.yaml")?;
        Self::parse(serde_saphyr::from_str(&yaml)?).context("the demo cannot use examples/demo.yaml")
    }

    /// The same policy with changes to its `spec`.
    pub fn edited(mut self, edit: impl FnOnce(&mut Value)) -> Result<Self> {
        edit(&mut self.document["spec"]);
        Self::parse(self.document)
    }

    /// The policy for `tailcache run`, which has no pods to select: it takes an address for each backend, in order, or
    /// that of one Redis in which each backend has a key prefix.
    pub fn with_addresses(&self, prometheus_url: &str, caches: &[SocketAddr], strategy: &str) -> Value {
        let mut document = self.document.clone();
        let spec = &mut document["spec"];
        spec["strategy"] = json!(strategy);
        spec["prometheus"] = json!({"url": prometheus_url});
        let backends = spec["backends"].as_array_mut().into_iter().flatten().filter_map(Value::as_object_mut);
        for ((backend, known), address) in iter::zip(backends, &self.backends).zip(caches.iter().cycle()) {
            backend.remove("selector");
            backend.insert("addresses".into(), json!([address]));
            if caches.len() == 1 {
                backend.remove("memcached");
                backend.insert("redis".into(), json!({}));
                backend.insert("keyPrefix".into(), json!(format!("{}:", known.name)));
            }
        }
        if caches.len() == 1 {
            spec["budget"].take();
        }
        document
    }

    fn parse(document: Value) -> Result<Self> {
        let spec = &document["spec"];
        let backends = spec["backends"].as_array().context("it has no backends")?;
        Ok(Self {
            name: document["metadata"]["name"].as_str().context("it has no name")?.to_owned(),
            target: Duration::from_millis(amount(&spec["objectives"][0]["target"], "ms")?),
            budget_mib: amount(&spec["budget"]["memory"], "Mi")?,
            floor: spec["minPercent"].as_f64().context("it has no minPercent")? / 100.0,
            backends: backends.iter().map(Backend::parse).collect::<Result<_>>()?,
            document,
        })
    }
}

impl Backend {
    fn parse(backend: &Value) -> Result<Self> {
        Ok(Self {
            name: backend["name"].as_str().context("a backend has no name")?.to_owned(),
            engine: if backend.get("redis").is_some() { Engine::Redis } else { Engine::Memcached },
            pod_labels: serde_json::from_value(backend["selector"]["matchLabels"].clone())
                .context("a backend has no selector.matchLabels")?,
        })
    }
}

fn amount(quantity: &Value, unit: &str) -> Result<u64> {
    let number = quantity.as_str().and_then(|text| text.strip_suffix(unit)?.parse().ok());
    number.with_context(|| format!("{quantity} is not a whole number of {unit}"))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::live::demo::storefront;

    #[test]
    fn example_names_the_backends_of_the_service() {
        let policy = Policy::load().unwrap();
        let named: Vec<_> = policy.backends.iter().map(|backend| &backend.name).collect();
        let served: Vec<_> = storefront::workload(0).backends.iter().map(|backend| backend.name).collect();
        assert_eq!(named, served);
    }

    #[test]
    fn addresses_take_the_place_of_selectors() {
        let caches = [1, 2, 3, 4].map(|port| SocketAddr::from(([127, 0, 0, 1], port)));
        let document = Policy::load().unwrap().with_addresses("http://127.0.0.1:9090", &caches, "Static");
        let expected = json!({"name": "reviews", "addresses": ["127.0.0.1:3"], "memcached": {"releasesMemory": true}});
        assert_eq!(document["spec"]["backends"][2], expected);
    }
}
