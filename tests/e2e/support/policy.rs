//! Policies, built as JSON so that the tests depend on the public schema and not on the crate's types.

use std::fmt;

use serde_json::{Value, json};
use tailcache_harness::Prometheus;

use super::Cache;

/// A TailCachePolicy. It displays as a manifest.
#[derive(Clone)]
pub struct Policy(Value);

impl Policy {
    /// A policy named `shop` with every default, no objective and no backend.
    pub fn shortest() -> Self {
        Self(json!({
            "apiVersion": "tailcache.dev/v1alpha1",
            "kind": "TailCachePolicy",
            "metadata": {"name": "shop"},
            "spec": {},
        }))
    }

    /// With a budget, and the strategy whose steps are the easiest to foresee.
    pub fn bare(budget: &str) -> Self {
        Self::shortest().set("strategy", "RobinHood").set("budget.memory", budget)
    }

    /// Like [`bare`](Self::bare), but stepping every second.
    pub fn new(budget: &str) -> Self {
        Self::bare(budget).set("interval", "1s")
    }

    /// Like [`new`](Self::new), with no budget, for backends that have a `keyPrefix`.
    pub fn steering() -> Self {
        Self::shortest().set("strategy", "RobinHood").set("interval", "1s")
    }

    pub fn named(mut self, name: &str) -> Self {
        self.0["metadata"]["name"] = name.into();
        self
    }

    pub fn labelled(mut self, key: &str, value: &str) -> Self {
        self.0["metadata"]["labels"][key] = value.into();
        self
    }

    pub fn prometheus(self, prometheus: &Prometheus) -> Self {
        self.set("prometheus.url", prometheus.url())
    }

    pub fn objective(self, objective: Value) -> Self {
        self.push("objectives", objective)
    }

    pub fn backend(self, backend: Value) -> Self {
        self.push("backends", backend)
    }

    /// Sets a field of the spec by a path such as `backends.0.min`.
    pub fn set(mut self, path: &str, value: impl Into<Value>) -> Self {
        *self.field(path) = value.into();
        self
    }

    /// Removes a field from an object in the spec, by a path such as `backends.0.redis`.
    pub fn unset(mut self, path: &str) -> Self {
        let (parent, key) = path.rsplit_once('.').expect("a nested path");
        self.field(parent).as_object_mut().expect("an object").remove(key);
        self
    }

    fn push(mut self, list: &str, item: Value) -> Self {
        match self.field(list) {
            Value::Array(items) => items.push(item),
            absent => *absent = json!([item]),
        }
        self
    }

    fn field(&mut self, path: &str) -> &mut Value {
        path.split('.').fold(&mut self.0["spec"], |value, key| match key.parse::<usize>() {
            Ok(index) => &mut value[index],
            Err(_) => &mut value[key],
        })
    }
}

impl fmt::Display for Policy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{:#}", self.0)
    }
}

/// An objective whose query gives exactly these blocking counts, with nothing to scrape.
pub fn blame(counts: &[(&str, u32)]) -> Value {
    let series = |(name, count): &(&str, u32)| {
        format!(r#"label_replace(vector({count}), "blocking_backend", "{name}", "", "")"#)
    };
    json!({"query": counts.iter().map(series).collect::<Vec<_>>().join(" or ")})
}

/// A backend whose one cache is this server.
pub fn by_address<'a>(name: &str, cache: impl Into<Cache<'a>>) -> Value {
    let cache = cache.into();
    let engine = match cache {
        Cache::Redis(_) => "redis",
        Cache::Memcached(_) => "memcached",
    };
    json!({"name": name, "addresses": [cache.address()], engine: {}})
}

/// A backend whose caches, of kind `engine`, are in the pods labelled `app`.
pub fn by_label(name: &str, app: &str, engine: &str) -> Value {
    json!({"name": name, "selector": {"matchLabels": {"app": app}}, engine: {}})
}
