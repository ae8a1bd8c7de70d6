use std::process::ExitCode;

use anyhow::{anyhow, ensure};
use kube::api::{ApiResource, DynamicObject, ListParams};
use kube::runtime::watcher;
use kube::{Api, ResourceExt};
use serde::Serialize;

use super::Output;
use super::cluster::ClusterArgs;
use super::view::{self, Screen};
use crate::api::{Status, TailCachePolicy};
use crate::operator::{MISSING_CRD, Mirror, call};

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
    #[serde(skip)]
    generation: Option<i64>,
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
            eprintln!("There are no policies in {place}. `tailcache init` drafts one.");
        }

        let mut screen = Screen::new(self.output);
        show(&mut screen, &policies, &[])?;
        if self.watch {
            let config = watcher::Config { field_selector: fields, ..watcher::Config::default() };
            let mirror = Mirror::start(vec![api], config, |object| Some(Shown::new(object)));
            let stop = super::stop_signal()?;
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
        mirror.view.changed().await?;
        let mut now: Vec<Shown> = match mirror.view.borrow_and_update() {
            view if view.is_complete() => view.items().map(|policy| Shown::clone(policy)).collect(),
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
        Self {
            status: serde_json::from_value(object.data["status"].take()).unwrap_or_default(),
            namespace: object.namespace().unwrap_or_default(),
            name: object.name_any(),
            generation: object.metadata.generation,
        }
    }

    fn text(&self) -> String {
        let is_outdated = !self.status.conditions.is_empty() && self.status.observed_generation != self.generation;
        let note = if is_outdated { " (before its last edit)" } else { "" };
        view::policy(&format!("{}/{}{note}", self.namespace, self.name), &self.status)
    }
}
