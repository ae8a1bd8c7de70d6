//! Finding a policy's caches, by watching only pods in its namespace that its selectors may match.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::time::Duration;

use k8s_openapi::api::core::v1 as core;
use kube::Api;
use kube::core::{Expression, Selector, SelectorExt};
use kube::runtime::watcher;
use tokio::time::{Instant, timeout_at};

use super::mirror::{Mirror, View};
use super::tenancy::Tenancy;
use crate::api::{Location, MAX_CACHES, Policy, Problem, Reason};
use crate::control::Discovered;
use crate::discover::pod::Pod;
use crate::operator::context::Context;

pub struct Finder {
    api: Api<core::Pod>,
    /// For all the namespaces that the operator serves.
    everywhere: Arc<[Api<core::Pod>]>,
    /// By selector.
    watches: HashMap<String, Mirror<Pod>>,
}

pub struct Found {
    pub discovered: Discovered,
    /// `None` for a cache that is named by address.
    pub pod: Option<Arc<Pod>>,
}

impl Finder {
    pub fn new(context: &Context, namespace: &str) -> Self {
        let api = Api::namespaced(context.client.clone(), namespace);
        Self { api, everywhere: context.apis().into(), watches: HashMap::new() }
    }

    pub async fn find(&mut self, policy: &Policy) -> Result<Vec<Found>, Problem> {
        let selected: Vec<(usize, &Selector, Option<&str>)> = (policy.backends.iter().enumerate())
            .filter_map(|(index, backend)| match &backend.location {
                Location::Pods { selector, container, .. } => Some((index, selector, container.as_deref())),
                Location::Addresses(_) => None,
            })
            .collect();
        let umbrella = umbrella(&selected.iter().map(|(_, selector, _)| *selector).collect::<Vec<_>>());
        let watched: Vec<String> =
            selected.iter().map(|(_, selector, _)| umbrella.as_ref().unwrap_or(selector).to_string()).collect();
        self.watches.retain(|selector, _| watched.contains(selector));

        let deadline = Instant::now() + Duration::from_secs(10);
        let mut found: Vec<Found> =
            Discovered::addressed(policy).into_iter().map(|discovered| Found { discovered, pod: None }).collect();
        let mut tenancies = HashMap::new();
        for ((backend, selector, container), watched) in selected.into_iter().zip(watched) {
            let config = watcher::Config::default().labels(&watched);
            let start = || Mirror::start(vec![self.api.clone()], config, Pod::new);
            let view = &mut self.watches.entry(watched).or_insert_with(start).view;
            let _ = timeout_at(deadline, view.wait_for(|view| view.is_complete() || view.failure().is_some())).await;

            let view = view.borrow();
            check_current(&view)?;
            let caches = view.items().filter(|pod| selector.matches(&pod.labels)).filter_map(|pod| {
                let mut discovered = pod.cache(policy, backend, container)?;
                let tenancy = || Arc::new(Tenancy::new(pod.clone(), self.everywhere.clone()));
                discovered.host.witness = Some(tenancies.entry(pod.uid.clone()).or_insert_with(tenancy).clone());
                Some(Found { discovered, pod: Some(pod.clone()) })
            });
            found.extend(caches);
            if found.len() > MAX_CACHES {
                let message = format!("the policy selects over {MAX_CACHES} caches; narrow its selectors, or split it");
                return Err(Reason::InvalidSpec.because(message));
            }
        }
        Ok(found)
    }
}

/// With some pods unseen, their memory would be given away. An old list may have addresses that other pods have taken.
fn check_current(view: &View<Pod>) -> Result<(), Problem> {
    let cause = match view.failure() {
        None if view.is_complete() => return Ok(()),
        failure => failure.unwrap_or("the API server is slow"),
    };
    Err(Reason::NoCaches.because(format!("cannot list pods: {cause}; check the selector and the operator's RBAC")))
}

/// One selector that matches all that these do, if they all list the values of one label. Each watch is a connection,
/// and most policies tell their backends apart by a label such as `app`.
fn umbrella(selectors: &[&Selector]) -> Option<Selector> {
    let listed = |selector: &Selector| -> Vec<(String, BTreeSet<String>)> {
        let terms = selector.clone().into_iter().filter_map(|term| match term {
            Expression::Equal(label, value) => Some((label, [value].into())),
            Expression::In(label, values) => Some((label, values)),
            _ => None,
        });
        terms.collect()
    };
    let (first, others) = selectors.split_first()?;
    let mut common = listed(first);
    for terms in others.iter().map(|selector| listed(selector)) {
        common.retain_mut(|(label, values)| {
            terms.iter().find(|term| term.0 == *label).map(|term| values.extend(term.1.clone())).is_some()
        });
    }
    // With no label that tells the backends apart, it might match every pod of a large application.
    let is_narrow = common.iter().any(|(_, values)| values.len() > 1);
    let umbrella: Selector = common.into_iter().map(|(label, values)| Expression::In(label, values)).collect();
    (is_narrow && umbrella.to_string().len() <= 4096).then_some(umbrella)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn selectors_share_a_watch_only_by_a_label_that_tells_them_apart() {
        let of = |a: &[(&'static str, &'static str)], b: &[(&'static str, &'static str)]| {
            let [a, b] = [a, b].map(|labels| Selector::from_iter(labels.iter().copied()));
            umbrella(&[&a, &b]).map(|selector| selector.to_string())
        };
        assert_eq!(of(&[("app", "a"), ("tier", "x")], &[("app", "b")]).as_deref(), Some("app in (a,b)"));
        assert_eq!(of(&[("team", "t"), ("app", "a")], &[("team", "t"), ("name", "b")]), None);
    }
}
