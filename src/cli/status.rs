use std::process::ExitCode;
use std::time::Duration;

use anyhow::{anyhow, ensure};
use k8s_openapi::jiff::Timestamp;
use kube::api::{ApiResource, DynamicObject, ListParams};
use kube::runtime::watcher;
use kube::{Api, ResourceExt};
use serde::Serialize;
use tokio::time::timeout;

use super::cluster::ClusterArgs;
use super::output::Output;
use super::stop::stop_signal;
use super::view::{self, Screen};
use crate::api::{Status, TailCachePolicy};
use crate::call::call;
use crate::operator::{MISSING_CRD, Mirror, stale_after};
use crate::printable;

/// Show the policies in a cluster: latency, blame, memory, and what is wrong
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  tailcache status -n shop\n  kubectl tailcache storefront --watch")]
pub struct Args {
    /// Show only this policy
    name: Option<String>,
    #[command(flatten)]
    cluster: ClusterArgs,
    /// Look in every namespace
    #[arg(long, short = 'A', conflicts_with = "namespace")]
    all_namespaces: bool,
    /// Keep showing changes until interrupted. The operator reports new figures every 30 s
    #[arg(long, short)]
    watch: bool,
    /// json prints one line a policy: its status, with its namespace and name
    #[arg(long, short, value_name = "FORMAT", default_value = "text")]
    output: Output,
}

#[derive(Clone, PartialEq, Serialize)]
struct Shown {
    namespace: String,
    name: String,
    #[serde(flatten)]
    status: Status,
    /// No operator has reported on the policy for too long.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    stale: bool,
    #[serde(skip)]
    generation: Option<i64>,
    #[serde(skip)]
    interval: Duration,
    /// When its status was last written.
    #[serde(skip)]
    reported: Option<Timestamp>,
}

impl Args {
    pub async fn run(self) -> anyhow::Result<ExitCode> {
        let client = self.cluster.connect().await?;
        let namespace = client.default_namespace().to_owned();
        // Untyped, so that a policy whose spec cannot be read still shows the status that says so.
        let resource = ApiResource::erase::<TailCachePolicy>(&());
        let (api, place) = match self.all_namespaces {
            true => (Api::<DynamicObject>::all_with(client, &resource), "any namespace".to_owned()),
            false => (Api::namespaced_with(client, &namespace, &resource), format!("namespace {namespace}")),
        };
        let fields = self.name.as_ref().map(|name| format!("metadata.name={name}"));

        let listed = call(api.list(&ListParams { field_selector: fields.clone(), ..ListParams::default() })).await;
        let listed =
            listed.map_err(|error| if error.code() == Some(404) { anyhow!(MISSING_CRD) } else { error.into() })?;
        let policies: Vec<Shown> = listed.into_iter().map(Shown::new).collect();
        if let Some(name) = &self.name {
            ensure!(!policies.is_empty(), "there is no policy {name} in {place}");
        } else if policies.is_empty() {
            eprintln!("There are no policies in {}. `tailcache init` drafts one.", printable::line(place));
        }

        let mut screen = Screen::new(self.output);
        show(&mut screen, &policies, &[])?;
        if self.watch {
            let config = watcher::Config { field_selector: fields, ..watcher::Config::default() };
            let mirror = Mirror::start(vec![api], config, |object| Some(Shown::new(object)));
            let stop = stop_signal()?;
            tokio::select! {
                result = watch(mirror, &mut screen, policies) => result?,
                () = stop => {}
            }
        }
        Ok(ExitCode::SUCCESS)
    }
}

async fn watch(mut mirror: Mirror<Shown>, screen: &mut Screen, mut before: Vec<Shown>) -> anyhow::Result<()> {
    loop {
        // A status goes stale by not changing.
        timeout(Duration::from_secs(5), mirror.view.changed()).await.unwrap_or(Ok(()))?;
        let mut now: Vec<Shown> = match mirror.view.borrow_and_update() {
            view if view.is_complete() => view.items().map(|policy| Shown::clone(policy).judged()).collect(),
            _ => continue,
        };
        now.sort_by(|a, b| (&a.namespace, &a.name).cmp(&(&b.namespace, &b.name)));
        if now != before {
            show(screen, &now, &before)?;
            before = now;
        }
    }
}

/// Text shows every policy. JSON has a line for each that differs from `before`.
fn show(screen: &mut Screen, policies: &[Shown], before: &[Shown]) -> std::io::Result<()> {
    let changed = policies.iter().filter(|policy| !before.contains(policy));
    screen.show(changed, || policies.iter().map(Shown::text).collect::<Vec<_>>().join("\n"))
}

impl Shown {
    fn new(mut object: DynamicObject) -> Self {
        let status: Status = serde_json::from_value(object.data["status"].take()).unwrap_or_default();
        let interval = object.data["spec"]["interval"].as_str().and_then(|text| humantime::parse_duration(text).ok());
        let shown = Self {
            namespace: object.namespace().unwrap_or_default(),
            name: object.name_any(),
            stale: false,
            generation: object.metadata.generation,
            interval: interval.unwrap_or_default(),
            reported: status.last_step_time.as_ref().map(|time| time.0),
            status,
        };
        shown.judged()
    }

    fn judged(self) -> Self {
        Self { stale: self.age() > Some(stale_after(self.interval)), ..self }
    }

    fn age(&self) -> Option<Duration> {
        Timestamp::now().duration_since(self.reported?).try_into().ok()
    }

    fn text(&self) -> String {
        let is_outdated = !self.status.conditions.is_empty() && self.status.observed_generation != self.generation;
        let note = if is_outdated { " (before its last edit)" } else { "" };
        let title = format!("{}/{}{note}", self.namespace, self.name);
        match self.reported.filter(|_| self.stale) {
            Some(reported) => view::stale_policy(&title, &self.status, reported),
            None => view::policy(&title, &self.status),
        }
    }
}
