//! The text of a policy. Values are written as JSON, which is YAML with no doubt about what is a string.

use std::fmt::{self, Write as _};

use anyhow::Context;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::LabelSelector;
use kube::core::{Expression, Selector};
use serde_json::{Value, json};

use super::blame;
use super::series::{Selection, Signal};
use crate::api::{Engine, Policy, Prometheus, TailCachePolicy};
use crate::discover::namespace::backends::Backend;
use crate::printable;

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
        self.write_head(&mut policy)?;
        self.write_budget(&mut policy)?;
        let names: Vec<_> = self.backends.iter().map(|backend| backend.name.as_str()).collect();
        let blamed = blame::assign(&names, &self.signal.blamed, self.namespace, notes);
        writeln!(policy, "  backends:")?;
        for (backend, blamed) in self.backends.iter().zip(blamed) {
            write_backend(&mut policy, backend, &blamed)?;
        }
        let parsed: TailCachePolicy = serde_saphyr::from_str(&policy)?;
        Policy::try_from(&parsed.spec).map_err(anyhow::Error::msg).context("the policy would be invalid")?;

        let comments = notes.iter().map(|note| format!("# Check: {}\n", printable::line(note)));
        Ok(comments.chain([policy]).collect())
    }

    fn write_head(&self, text: &mut String) -> fmt::Result {
        writeln!(text, "apiVersion: tailcache.dev/v1alpha1\nkind: TailCachePolicy")?;
        writeln!(
            text,
            "metadata:\n  name: {}\n  namespace: {}",
            printable::json(self.name),
            printable::json(self.namespace)
        )?;
        writeln!(text, "spec:\n  mode: Recommend  # writes to no cache; Apply resizes them")?;
        writeln!(text, "  strategy: Adaptive")?;
        writeln!(text, "  minPercent: 10  # each backend keeps at least this much of its share by weight")?;
        writeln!(text, "  sampleKeys: true  # forecasts misses; the operator then sees keys' names, and no values")?;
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

fn write_backend(text: &mut String, backend: &Backend, blamed: &[&str]) -> fmt::Result {
    writeln!(text, "    - name: {}", printable::json(&backend.name))?;
    if !blamed.is_empty() && blamed != [backend.name.as_str()] {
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
