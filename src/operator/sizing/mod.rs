//! Resizing containers in place to follow their caches.
//!
//! The order needs no choreography. A step never takes a cache past the lower of the limit asked for and the limit in
//! force, so the pod grows first. A container is sized from what the step confirmed, so the cache shrinks first.

mod explain;
mod follower;
mod progress;
pub mod size;

use std::collections::{BTreeMap, HashMap};

use futures::future::join_all;
use k8s_openapi::api::core::v1 as core;
use kube::api::{Patch, PatchParams};
use kube::{Api, Client};
use serde_json::json;
use tracing::info;

use self::follower::Follower;
use self::progress::Progress;
use crate::api::{Action, Backend, Bytes, Policy, Quantity, Reason};
use crate::cache::Fence;
use crate::call::{CallError, call};
use crate::control::{Need, Report};
use crate::operator::watching::pods::Found;

/// The most containers that one step resizes. The others have their turn in later steps.
const BATCH: usize = 32;

pub struct Resizer {
    api: Api<core::Pod>,
    fence: Fence,
    /// By container id.
    progress: HashMap<String, Progress>,
}

impl Resizer {
    pub fn new(client: Client, namespace: &str, fence: Fence) -> Self {
        Self { api: Api::namespaced(client, namespace), fence, progress: HashMap::new() }
    }

    /// Before a step: marks each container that can grow as resizable, and says why the others cannot.
    pub fn survey(&mut self, policy: &Policy, caches: &mut [Found]) -> Vec<Follower> {
        let mut known = std::mem::take(&mut self.progress);
        if !policy.backends.iter().any(Backend::resizes_pods) {
            return Vec::new();
        }
        let mut tenants = HashMap::<String, usize>::new();
        for limit in caches.iter().flat_map(|cache| &cache.discovered.memory_limits) {
            *tenants.entry(limit.id.clone()).or_default() += 1;
        }

        let mut followers = Vec::new();
        for cache in caches {
            let follower = match Follower::new(policy, cache, &tenants) {
                Ok(Some(follower)) => follower,
                Ok(None) => continue,
                Err(why) => {
                    cache.discovered.pod_problem = Some(Reason::PodNotResized.because(why));
                    continue;
                }
            };
            let id = follower.id();
            let mut progress = known.remove(&id).unwrap_or_default();
            let trouble = progress.review(&follower);
            if let Some(limit) = cache.discovered.memory_limits.iter_mut().find(|limit| limit.id == id) {
                limit.bytes = limit.bytes.min(progress.unseen_limit(&follower).unwrap_or(Bytes::MAX));
                limit.is_resizable = trouble.as_ref().is_none_or(|trouble| !trouble.stops_growth);
                limit.least_headroom = size::LEAST_HEADROOM;
            }
            cache.discovered.pod_problem = trouble.map(|trouble| trouble.problem);
            self.progress.insert(id, progress);
            followers.push(follower);
        }
        followers
    }

    /// After a step: resizes the containers that no longer suit their caches, and reports those that stay larger.
    pub async fn follow(&mut self, policy: &Policy, followers: &[Follower], report: &mut Report) {
        let Action::Resize(budget) = policy.action else { return };
        followers.iter().for_each(|follower| project(follower, budget.headroom, report));
        let (mut due, mut remarks) = (Vec::new(), BTreeMap::<usize, Vec<String>>::new());
        for follower in followers.iter().filter(|_| policy.writes()) {
            let progress = self.progress.entry(follower.id()).or_default();
            let wish = report.needs.get(&follower.cache).map(|need| follower.wish(need, budget.headroom));
            let (limit, remark) = wish.map_or((None, None), |wish| (wish.limit, wish.remark));
            due.extend(progress.next(follower, limit).map(|request| (follower, request)));
            let remark = progress.remark().or(remark).map(|why| format!("{}: {why}", follower.pod.name));
            remarks.entry(follower.backend).or_default().extend(remark);
        }
        remarks.iter().for_each(|(&backend, remarks)| report.backends[backend].add_remarks(remarks));

        due.sort_by_key(|(_, request)| request.purpose);
        due.truncate(BATCH);
        if !self.fence.is_open() {
            return;
        }
        let calls: Vec<_> = due.iter().map(|(follower, request)| resize(&self.api, follower, request.to)).collect();
        for ((follower, request), outcome) in due.iter().zip(join_all(calls).await) {
            if outcome.is_ok() {
                info!(pod = follower.pod.name, from = %request.from, to = %request.to, "resizing a container");
            }
            self.progress.entry(follower.id()).or_default().answered(follower, *request, outcome);
        }
    }
}

/// Adds a container to its backend's figures, as it is and as it would be around its part of the projected memory.
fn project(follower: &Follower, headroom: f64, report: &mut Report) {
    let backend = &mut report.backends[follower.backend];
    let wish = report.needs.get(&follower.cache).zip(backend.limits).and_then(|(need, limits)| {
        let memory = limits.projected / backend.caches.max(1);
        let resident = need.resident.map(|resident| resident.min(memory));
        follower.wish(&Need { memory, resident, ..*need }, headroom).limit
    });
    let containers = backend.containers.get_or_insert_default();
    containers.now += follower.granted;
    containers.projected += wish.unwrap_or(follower.asked);
}

async fn resize(api: &Api<core::Pod>, follower: &Follower, limit: Bytes) -> Result<(), CallError> {
    let Follower { pod, container, asked, .. } = follower;
    let quantity = |amount| Quantity::exact(amount).to_string();
    let mut resources = json!({"limits": {"memory": quantity(limit)}});
    if let Some(request) = container.request {
        let request = size::request(request, *asked, limit).min(pod.largest_request(container));
        resources["requests"] = json!({"memory": quantity(request)});
    }
    let list = if container.is_sidecar { "initContainers" } else { "containers" };
    // The UID keeps it off a namesake, such as a StatefulSet's next pod.
    let patch =
        json!({"metadata": {"uid": pod.uid}, "spec": {list: [{"name": container.name, "resources": resources}]}});
    call(api.patch_subresource("resize", &pod.name, &PatchParams::default(), &Patch::Strategic(patch))).await.map(drop)
}
