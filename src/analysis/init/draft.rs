//! The text of a policy. Values are written as JSON, which is YAML with no doubt about what is a string.

use std::collections::HashSet;
use std::fmt::{self, Write as _};

use anyhow::Context;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::LabelSelector;
use kube::core::{Expression, Selector};
use serde_json::{Value, json};

use super::blame;
use super::series::{Selection, Signal};
use crate::api::{Engine, MAX_BACKENDS, Policy, Prometheus, TailCachePolicy};
use crate::discover::namespace::backends::Backend;
use crate::discover::namespace::names::claim;
use crate::{hosts, printable};

pub struct Draft<'a> {
    pub name: &'a str,
    pub namespace: &'a str,
    pub prometheus: &'a Prometheus,
    pub signal: &'a Signal,
    pub backends: &'a [Backend],
}

impl Draft<'_> {
    /// A valid policy, below a comment for each note.
    pub fn write(&self, notes: &mut Vec<String>) -> anyhow::Result<String> {
        let mut policy = String::new();
        match self.shared_redis() {
            Some((redis, callees)) => self.write_steering(&mut policy, redis, &callees, notes)?,
            None => self.write_resizing(&mut policy, notes)?,
        }
        let parsed: TailCachePolicy = serde_saphyr::from_str(&policy)?;
        Policy::try_from(&parsed.spec).map_err(anyhow::Error::msg).context("the policy would be invalid")?;

        let comments = notes.iter().map(|note| format!("# Check: {}\n", printable::line(note)));
        Ok(comments.chain([policy]).collect())
    }

    /// The only cache, if that is a Redis and requests wait for several callees.
    fn shared_redis(&self) -> Option<(&Backend, Vec<&str>)> {
        let [redis @ Backend { engine: Engine::Redis, .. }] = self.backends else { return None };
        let callees: Vec<&str> = blame::valid(&self.signal.blamed).take(MAX_BACKENDS).collect();
        (callees.len() > 1).then_some((redis, callees))
    }

    fn write_steering(
        &self,
        text: &mut String,
        redis: &Backend,
        callees: &[&str],
        notes: &mut Vec<String>,
    ) -> fmt::Result {
        notes.retain(|note| !redis.notes_on_resizing.contains(note));
        notes.push(format!(
            "each keyPrefix is a guess; `tailcache size -n {} --by-prefix` shows the real ones. Remove a backend that has \
             no keys in {}",
            self.namespace, redis.name
        ));
        self.write_head(
            text,
            "steerBy: Touch  # Redis counts each touch as a hit, and the status has the true hit ratio",
        )?;
        writeln!(text, "  backends:")?;
        let mut names = HashSet::new();
        for callee in callees {
            let name = claim(
                hosts::first_label(callee.rsplit('/').find(|it| !it.is_empty()).unwrap_or("backend")),
                &mut names,
            );
            write_backend(text, &name, redis, &[callee])?;
            writeln!(text, "      keyPrefix: {}", printable::json(format!("{name}:")))?;
        }
        Ok(())
    }

    fn write_resizing(&self, text: &mut String, notes: &mut Vec<String>) -> fmt::Result {
        self.write_head(
            text,
            "sampleKeys: true  # forecasts misses; the operator then sees keys' names, and no values",
        )?;
        self.write_budget(text)?;
        let names: Vec<_> = self.backends.iter().map(|backend| backend.name.as_str()).collect();
        let blamed = blame::assign(&names, &self.signal.blamed, self.namespace, notes);
        writeln!(text, "  backends:")?;
        for (backend, blamed) in self.backends.iter().zip(blamed) {
            write_backend(text, &backend.name, backend, &blamed)?;
        }
        if let [Backend { engine: Engine::Redis, .. }] = self.backends {
            writeln!(
                text,
                "# If several backends share this Redis, `tailcache size -n {} --by-prefix` drafts a policy for that.",
                self.namespace
            )?;
        }
        Ok(())
    }

    /// All up to the budget, with one `setting` that depends on the kind of policy.
    fn write_head(&self, text: &mut String, setting: &str) -> fmt::Result {
        writeln!(text, "apiVersion: tailcache.dev/v1alpha1\nkind: TailCachePolicy")?;
        writeln!(
            text,
            "metadata:\n  name: {}\n  namespace: {}",
            printable::json(self.name),
            printable::json(self.namespace)
        )?;
        writeln!(text, "spec:\n  mode: Recommend  # writes to no cache; Apply moves the memory")?;
        writeln!(text, "  strategy: Adaptive")?;
        writeln!(text, "  minPercent: 10  # each backend keeps at least this much of its share by weight")?;
        writeln!(text, "  {setting}")?;
        let Prometheus { tenant, secret, .. } = self.prometheus;
        let settings = [
            tenant.as_ref().map(|it| ("tenant", printable::json(it))),
            secret.as_ref().map(|it| ("secretRef", printable::json(it))),
        ];
        for (index, (field, value)) in settings.into_iter().flatten().enumerate() {
            writeln!(text, "{}    {field}: {value}", if index == 0 { "  prometheus:\n" } else { "" })?;
        }
        write!(text, "  objectives:\n    - ")?;
        write_selection(text, &self.signal.requests, 6)?;
        if let Some((calls, label)) = &self.signal.calls {
            write!(text, "      calls:  # blame is estimated from these\n        ")?;
            write_selection(text, calls, 8)?;
            writeln!(text, "        backendLabel: {label}")?;
        }
        if let Some(window) = self.signal.window {
            writeln!(
                text,
                "      window: {}  # has enough requests at this service's rate",
                humantime::format_duration(window)
            )?;
        }
        writeln!(
            text,
            "      percentile: 99\n      # target: 150ms  # with none, or under half of it, only unused memory moves"
        )
    }

    /// Its memory is left to its default, since only the caches themselves know their limits.
    fn write_budget(&self, text: &mut String) -> fmt::Result {
        let backends = self.backends;
        let is_per_pod = backends.len() > 1 && backends.iter().all(|other| other.selector == backends[0].selector);
        if is_per_pod { writeln!(text, "  budget:\n    per: Pod  # memory moves only within each pod") } else { Ok(()) }
    }
}

/// The first line must have been indented already.
fn write_selection(text: &mut String, Selection { metric, labels }: &Selection, indent: usize) -> fmt::Result {
    writeln!(text, "metric: {}", printable::json(metric))?;
    if !labels.is_empty() {
        writeln!(text, "{:indent$}matchLabels: {}", "", printable::json(labels))?;
    }
    Ok(())
}

fn write_backend(text: &mut String, name: &str, backend: &Backend, blamed: &[&str]) -> fmt::Result {
    writeln!(text, "    - name: {}", printable::json(name))?;
    if !blamed.is_empty() && blamed != [name] {
        writeln!(text, "      blamedAs: {}", printable::json(blamed))?;
    }
    write_selector(text, &backend.selector)?;
    if let Some(container) = &backend.container {
        writeln!(text, "      container: {}", printable::json(container))?;
    }
    writeln!(
        text,
        "      {}: {}",
        if backend.engine == Engine::Redis { "redis" } else { "memcached" },
        printable::json(server(backend))
    )
}

fn write_selector(text: &mut String, terms: &[Expression]) -> fmt::Result {
    let selector = LabelSelector::from(Selector::from_iter(terms.iter().cloned()));
    writeln!(text, "      selector:")?;
    if let Some(labels) = selector.match_labels.filter(|labels| !labels.is_empty()) {
        writeln!(text, "        matchLabels: {}", printable::json(labels))?;
    }
    if let Some(expressions) = selector.match_expressions.filter(|expressions| !expressions.is_empty()) {
        writeln!(text, "        matchExpressions: {}", printable::json(expressions))?;
    }
    Ok(())
}

/// Only what differs from the defaults.
fn server(backend: &Backend) -> Value {
    let settings = [
        ("port", (backend.port != backend.engine.default_port()).then(|| json!(backend.port))),
        ("tls", backend.access.tls.then_some(json!(true))),
        ("serverName", backend.access.server_name.as_ref().map(|name| json!(name))),
        ("secretRef", backend.access.secret.as_ref().map(|secret| json!(secret))),
        ("releasesMemory", backend.releases_memory.then_some(json!(true))),
    ];
    settings.into_iter().filter_map(|(field, value)| Some((field, value?))).collect()
}
