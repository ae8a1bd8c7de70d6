//! Resizing containers in place to follow their caches.
//!
//! The order needs no choreography. A step never takes a cache past the lower of the limit asked for and the limit in
//! force, so the pod grows first. A container is sized from what the step confirmed, so the cache shrinks first.

mod call;
mod size;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use futures::future::join_all;
use k8s_openapi::api::core::v1 as core;
use kube::{Api, Client};
use tokio::time::Instant;
use tracing::info;

use self::size::Fit;
use super::pod::{Container, Pod};
use super::pods::Found;
use crate::api::{Bytes, Location, Policy, Problem, Reason};
use crate::cache::Fence;
use crate::control::{Need, Report};

/// The most containers that one step resizes. The others have their turn in later steps.
const BATCH: usize = 32;
/// How long to wait after a refusal, and for a kubelet that says nothing.
const PATIENCE: Duration = Duration::from_secs(60);

pub struct Resizer {
    api: Api<core::Pod>,
    fence: Fence,
    /// By container id.
    memos: HashMap<String, Memo>,
}

/// A container that is resized to follow a cache.
pub struct Follower {
    /// The cache's place among the step's targets.
    cache: usize,
    pod: Arc<Pod>,
    container: Container,
    asked: Bytes,
    granted: Bytes,
}

/// What a pod's object does not say.
#[derive(Default)]
struct Memo {
    /// Our last request, while the watch has yet to show it.
    sent: Option<Sent>,
    refused: Option<(Sent, Problem)>,
    /// Since when the limit asked for has not been in force.
    pending: Option<Instant>,
}

#[derive(Clone, Copy)]
struct Sent {
    from: Bytes,
    to: Bytes,
    /// Of the pod that it was decided on.
    generation: Option<i64>,
    at: Instant,
}

impl Resizer {
    pub fn new(client: Client, namespace: &str, fence: Fence) -> Self {
        Self { api: Api::namespaced(client, namespace), fence, memos: HashMap::new() }
    }

    /// Before a step: marks each container that can grow as elastic, and says why the others cannot.
    pub fn survey(&mut self, policy: &Policy, caches: &mut [Found]) -> Vec<Follower> {
        let mut memos = std::mem::take(&mut self.memos);
        if !policy.backends.iter().any(|backend| matches!(backend.location, Location::Pods { is_resizable: true, .. }))
        {
            return Vec::new();
        }
        let mut tenants = HashMap::<String, usize>::new();
        for enclosure in caches.iter().flat_map(|cache| &cache.target.enclosures) {
            *tenants.entry(enclosure.id.clone()).or_default() += 1;
        }

        let mut followers = Vec::new();
        for (index, cache) in caches.iter_mut().enumerate() {
            let follower = match Follower::new(policy, index, cache, &tenants) {
                Ok(Some(follower)) => follower,
                Ok(None) => continue,
                Err(why) => {
                    cache.target.caveat = Some(Reason::PodNotResized.because(why));
                    continue;
                }
            };
            let id = follower.id();
            let mut memo = memos.remove(&id).unwrap_or_default();
            let trouble = memo.review(&follower);
            if let Some(enclosure) = cache.target.enclosures.iter_mut().find(|enclosure| enclosure.id == id) {
                enclosure.limit = memo.sent.map_or(enclosure.limit, |sent| sent.to.min(enclosure.limit));
                enclosure.is_elastic = trouble.as_ref().is_none_or(|trouble| !trouble.stops_growth);
            }
            cache.target.caveat = trouble.map(|trouble| trouble.problem);
            self.memos.insert(id, memo);
            followers.push(follower);
        }
        followers
    }

    /// After a step: resizes the containers that no longer suit their caches.
    pub async fn follow(&mut self, policy: &Policy, followers: &[Follower], report: &Report) {
        let mut due = Vec::new();
        for &Need { cache, memory, resident } in report.needs.iter().filter(|_| policy.writes()) {
            let Ok(place) = followers.binary_search_by_key(&cache, |follower| follower.cache) else { continue };
            let follower @ &Follower { asked, granted, .. } = &followers[place];
            let memo = self.memos.entry(follower.id()).or_default();
            if memo.sent.is_some() || memo.refused.as_ref().is_some_and(|(sent, _)| sent.at.elapsed() < PATIENCE) {
                continue;
            }
            let needed = memory.scale(1.0 / (1.0 - policy.budget.headroom));
            let limit = Fit { asked, granted, needed, resident: resident.unwrap_or_default() }.limit();
            match limit.filter(|limit| *limit > asked || resident.is_some()) {
                Some(to) => {
                    let sent = Sent { from: asked, to, generation: follower.pod.generation, at: Instant::now() };
                    due.push((follower, sent, memo.refused.is_some()));
                }
                None => memo.refused = None,
            }
        }
        // A cache may be waiting for a growth, where a shrink only saves memory. What was refused must crowd out neither.
        due.sort_by_key(|(_, sent, is_retry)| (*is_retry, sent.to < sent.from));
        due.truncate(BATCH);
        if !self.fence.is_open() {
            return;
        }
        let calls: Vec<_> = due.iter().map(|(follower, sent, _)| call::resize(&self.api, follower, sent.to)).collect();
        for ((follower, sent, _), outcome) in due.iter().zip(join_all(calls).await) {
            let memo = self.memos.entry(follower.id()).or_default();
            let problem = outcome.as_ref().err().and_then(|error| call::refusal(error, &follower.pod.name));
            memo.refused = problem.map(|problem| (*sent, problem));
            // A call that got no answer, or an error of the server's own, may have gone through.
            if !outcome.as_ref().is_err_and(|error| error.code().is_some_and(|code| code < 500)) {
                memo.sent = Some(*sent);
            }
            if outcome.is_ok() {
                info!(pod = follower.pod.name, from = %sent.from, to = %sent.to, "resizing a container");
            }
        }
    }
}

impl Follower {
    /// `None` where no resize is asked for, or the cache is held for another reason. An error says why it cannot be.
    fn new(
        policy: &Policy,
        index: usize,
        Found { target, pod }: &Found,
        tenants: &HashMap<String, usize>,
    ) -> Result<Option<Self>, &'static str> {
        const UNLIMITED: &str = "its container has no memory limit to resize; set one, or turn resizePods off";
        let (Location::Pods { container, is_resizable: true, .. }, Some(pod)) =
            (&policy.backends[target.backend].location, pod)
        else {
            return Ok(None);
        };
        let (Ok(container), false) = (pod.container(container.as_deref(), target.address.port), target.is_leaving)
        else {
            return Ok(None);
        };
        let container = container.ok_or(UNLIMITED)?.clone();
        let (asked, granted) = container.asked.zip(container.granted).ok_or(UNLIMITED)?;
        if container.restarts_on_resize {
            return Err("a resize would restart its container; set its resizePolicy for memory to NotRequired");
        }
        if tenants.get(&pod.id_of(&container.name)) > Some(&1) {
            return Err("its container runs other caches too; give each its own, or turn resizePods off");
        }
        Ok(Some(Self { cache: index, pod: pod.clone(), container, asked, granted }))
    }

    fn id(&self) -> String {
        self.pod.id_of(&self.container.name)
    }
}

struct Trouble {
    problem: Problem,
    stops_growth: bool,
}

impl Memo {
    /// Catches up with the pod, and tells what stands in the way of its resize.
    fn review(&mut self, Follower { pod, asked, granted, .. }: &Follower) -> Option<Trouble> {
        let is_outdated = |sent: &Sent| (sent.from, sent.generation) != (*asked, pod.generation);
        self.refused.take_if(|(sent, _)| is_outdated(sent));
        // One that got no answer and has left no trace was lost. One that was accepted stands however late the watch is.
        self.sent.take_if(|sent| is_outdated(sent) || self.refused.is_some() && sent.at.elapsed() > PATIENCE);
        self.pending = (asked != granted).then(|| self.pending.unwrap_or_else(Instant::now));

        if let Some((sent, problem)) = &self.refused {
            return Some(Trouble { problem: problem.clone(), stops_growth: sent.to > sent.from || asked > granted });
        }
        let is_overdue = self.pending?.elapsed() > PATIENCE;
        let silence = || Reason::PodNotResized.because("its kubelet has not acted on the resize; check its node");
        let problem = pod.setback.as_ref().map(call::setback).or_else(|| is_overdue.then(silence))?;
        Some(Trouble { problem, stops_growth: asked > granted })
    }
}
