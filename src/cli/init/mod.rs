mod caches;
mod histograms;

use std::fmt::Write as _;
use std::io::{self, IsTerminal, Write as _};
use std::process::ExitCode;

use anyhow::{Context, ensure};
use k8s_openapi::api::core::v1::Pod;
use kube::Api;
use kube::api::ListParams;
use reqwest::Url;
use serde_json::{Value, json};

use self::caches::Candidate;
use self::histograms::Histogram;
use super::cluster::ClusterArgs;
use crate::allocate::FLOOR;
use crate::api::{Bytes, Engine, Prometheus, Quantity, parse_url};
use crate::operator::call;

/// What a cache counts for in the budget when nothing says how large it is.
const ASSUMED_SIZE: Bytes = Bytes::mib(256);

/// Draft a policy from a namespace's cache pods and the histograms in Prometheus
///
/// Prints a policy in Recommend mode, which writes to no cache, with comments on what could not be found. Nothing in
/// the cluster is changed, and no cache is dialled.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  tailcache init -n shop --prometheus-url http://localhost:9090 > policy.yaml")]
pub struct Args {
    #[command(flatten)]
    cluster: ClusterArgs,
    /// Prometheus as it is reached from here, such as through kubectl port-forward
    #[arg(long, value_name = "URL", value_parser = parse_url)]
    prometheus_url: Option<Url>,
    /// The tenant (X-Scope-OrgID) to query as
    #[arg(long, value_name = "TENANT", requires = "prometheus_url")]
    prometheus_tenant: Option<String>,
    /// The policy's name [default: the namespace's]
    #[arg(long)]
    name: Option<String>,
}

impl Args {
    pub async fn run(self) -> anyhow::Result<ExitCode> {
        let client = self.cluster.connect().await?;
        let namespace = client.default_namespace().to_owned();
        let pods = call(Api::<Pod>::default_namespaced(client).list(&ListParams::default())).await;
        let mut notes = Vec::new();
        let candidates = caches::find(&pods.context("cannot list pods")?.items, &mut notes);
        ensure!(
            !candidates.is_empty(),
            "found no Redis, Valkey or memcached pod with labels in namespace {namespace}, by image name or by port \
             6379 or 11211; choose another namespace with -n"
        );

        let prometheus =
            Prometheus { url: self.prometheus_url, tenant: self.prometheus_tenant, secret: None, trusted: true };
        let histogram = histograms::find(&prometheus, &namespace, &mut notes).await;
        let spec = spec(&candidates, &histogram, prometheus.tenant.as_deref(), &mut notes)?;

        let mut policy = String::new();
        for note in &notes {
            // A terminal shows the comments themselves.
            if !io::stdout().is_terminal() {
                eprintln!("note: {note}");
            }
            writeln!(policy, "# Check: {note}")?;
        }
        let (name, namespace) = (json!(self.name.as_ref().unwrap_or(&namespace)), json!(namespace));
        writeln!(policy, "apiVersion: tailcache.dev/v1alpha1\nkind: TailCachePolicy")?;
        write!(policy, "metadata:\n  name: {name}\n  namespace: {namespace}\nspec:\n{spec}")?;
        io::stdout().write_all(policy.as_bytes())?;
        Ok(ExitCode::SUCCESS)
    }
}

/// Values are written as JSON, which is YAML with no doubt about what is a string.
fn spec(
    candidates: &[Candidate],
    histogram: &Histogram,
    tenant: Option<&str>,
    notes: &mut Vec<String>,
) -> anyhow::Result<String> {
    let mut spec = "  mode: Recommend  # writes to no cache; Apply resizes them\n".to_owned();
    if let Some(tenant) = tenant {
        writeln!(spec, "  prometheus:\n    tenant: {}", json!(tenant))?;
    }
    writeln!(spec, "  objectives:\n    - metric: {}", json!(histogram.metric))?;
    if !histogram.labels.is_empty() {
        writeln!(spec, "      matchLabels: {}", json!(histogram.labels))?;
    }
    writeln!(spec, "      percentile: 99\n      # target: 150ms")?;

    let is_per_pod = candidates.len() > 1 && candidates.iter().all(|other| other.selector == candidates[0].selector);
    let memory =
        candidates.iter().map(|c| c.size.unwrap_or(ASSUMED_SIZE).max(FLOOR) * if is_per_pod { 1 } else { c.pods });
    writeln!(
        spec,
        "  budget:\n    memory: {}  # estimated from the pods; compare with MEMORY in `tailcache status`",
        Quantity::exact(memory.sum())
    )?;
    writeln!(spec, "    per: {}\n  backends:", if is_per_pod { "Pod" } else { "Policy" })?;

    let blamed = match_blame(candidates, &histogram.blamed, notes);
    for (candidate, blamed) in candidates.iter().zip(blamed) {
        let name = &candidate.name;
        writeln!(spec, "    - name: {}", json!(name))?;
        if !blamed.is_empty() && blamed != [name] {
            writeln!(spec, "      blamedAs: {}", json!(blamed))?;
        }
        writeln!(spec, "      selector:\n        matchLabels: {}", json!(candidate.selector))?;
        writeln!(spec, "      container: {}\n      {}", json!(candidate.container), server(candidate))?;
        if candidate.size.is_none() {
            notes.push(format!(
                "the size of {name}'s caches is not in its pods; the budget assumes {ASSUMED_SIZE} each"
            ));
        }
    }
    Ok(spec)
}

fn server(candidate: &Candidate) -> String {
    let mut settings = serde_json::Map::new();
    if candidate.port != candidate.engine.default_port() {
        settings.insert("port".into(), candidate.port.into());
    }
    if let Some(secret) = &candidate.secret {
        settings.insert("secretRef".into(), json!(secret));
    }
    format!("{}: {}", if candidate.engine == Engine::Redis { "redis" } else { "memcached" }, Value::from(settings))
}

/// For each candidate, the blamed names that are its own name, or else that contain it or are contained in it.
fn match_blame<'a>(candidates: &[Candidate], blamed: &'a [String], notes: &mut Vec<String>) -> Vec<Vec<&'a String>> {
    let mut matched = vec![Vec::new(); candidates.len()];
    for name in blamed.iter().filter(|name| *name != "none") {
        let is_like = |candidate: &Candidate| candidate.name.contains(name) || name.contains(&candidate.name);
        match candidates.iter().position(|c| c.name == *name).or_else(|| candidates.iter().position(is_like)) {
            Some(index) => matched[index].push(name),
            None => notes.push(format!(
                "requests wait for {name:?}, which matches no cache; add it to a blamedAs if it has one"
            )),
        }
    }
    for (candidate, _) in candidates.iter().zip(&matched).filter(|(_, names)| names.is_empty() && !blamed.is_empty()) {
        notes
            .push(format!("no request is blamed on {}; set its blamedAs, or it will only give memory", candidate.name));
    }
    matched
}
