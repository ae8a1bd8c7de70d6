//! A container that is resized to follow its cache, and the size that it should have.

use std::collections::HashMap;
use std::sync::Arc;

use super::size::Fit;
use crate::api::{Bytes, Location, Policy};
use crate::cache::Configured;
use crate::control::{Need, Original, Restart};
use crate::discover::pod::{Container, Pod};
use crate::operator::watching::pods::Found;

pub struct Follower {
    /// The id of its cache.
    pub cache: String,
    pub backend: usize,
    pub pod: Arc<Pod>,
    pub container: Container,
    /// The limit in the pod's spec, and the one in force.
    pub asked: Bytes,
    pub granted: Bytes,
}

pub struct Wish {
    /// `None` if the limit suits.
    pub limit: Option<Bytes>,
    /// Why the container is larger than its cache needs, and how to lower it.
    pub remark: Option<String>,
}

impl Follower {
    /// `None` where no resize is asked for, or the cache is held for another reason. An error says why it cannot be.
    pub fn new(
        policy: &Policy,
        Found { discovered, pod }: &Found,
        tenants: &HashMap<String, usize>,
    ) -> Result<Option<Self>, &'static str> {
        const UNLIMITED: &str =
            "its container has no memory limit of its own to resize; set one, or turn resizePods off";
        let (Location::Pods { container, is_resizable: true, .. }, Some(pod)) =
            (&policy.backends[discovered.backend].location, pod)
        else {
            return Ok(None);
        };
        let (Ok(container), false) =
            (pod.container(container.as_deref(), discovered.address.port), discovered.is_terminating)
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
        Ok(Some(Self {
            cache: discovered.id.clone(),
            backend: discovered.backend,
            pod: pod.clone(),
            container,
            asked,
            granted,
        }))
    }

    pub fn id(&self) -> String {
        self.pod.id_of(&self.container.name)
    }

    pub fn wish(&self, need: &Need, headroom: f64) -> Wish {
        let Self { asked, granted, .. } = *self;
        let configured = match need.restart.configured {
            Some(Configured::Limit(limit)) => Some(limit),
            Some(Configured::Unlimited) | None => None,
        };
        let restart = configured.unwrap_or(need.initial).max(need.restart.snapshot);
        let resident = need.resident.unwrap_or_default();
        if let Some(first) = need.way_back.and_then(|original| way_back(original, need, restart, headroom)) {
            return Wish { limit: Some(first).filter(|first| *first != asked), remark: None };
        }
        let fit = Fit { asked, granted, cache: need.memory, resident, restart, headroom };

        // With no bound on what a restart brings, the container keeps all that it has.
        let may_shrink = need.resident.is_some() && configured.is_some();
        let least = if may_shrink { Bytes::ZERO } else { granted };
        let limit = fit.limit().unwrap_or(asked).max(least).min(self.pod.limit.unwrap_or(Bytes::MAX).max(asked));
        let smaller = fit.lost_to_restart(limit).filter(|_| need.resident.is_some());
        let remark =
            smaller.map(|smaller| format!("its container has {limit} and not {smaller}, because {}", why(need)));
        Wish { limit: Some(limit).filter(|limit| *limit != asked), remark }
    }
}

/// The size that a container was found with, once its cache fits in that as well as it did then, also after a restart.
fn way_back(original: Original, need: &Need, restart: Bytes, headroom: f64) -> Option<Bytes> {
    let container = original.container?;
    let room = container.scale(1.0 - headroom).max(original.limit.unwrap_or(Bytes::MAX).round_up(Restart::GRAIN));
    let is_held = need.resident.is_none() && original.limit.is_some();
    let fits = need.memory.max(restart) <= room && need.resident.unwrap_or_default() < container;
    (fits && !is_held).then_some(container)
}

fn why(Need { restart, .. }: &Need) -> String {
    const SETTING: &str = "maxmemory (or memcached's -m)";
    match restart.configured {
        None => {
            format!("the limit that a restart would bring back is unknown; put {SETTING} in its args, or restart it")
        }
        Some(Configured::Unlimited) => {
            format!("it would restart with no limit; give it a {SETTING} in its configuration")
        }
        Some(Configured::Limit(limit)) if limit >= restart.snapshot => {
            format!("a restart brings back its configured limit of {limit}; lower {SETTING} in its configuration")
        }
        Some(Configured::Limit(_)) => format!(
            "a restart loads its snapshot of up to {}; save a new one with BGSAVE or BGREWRITEAOF, or turn persistence off",
            restart.snapshot
        ),
    }
}
