//! A selector that takes in a cache's pods, now and after a failover or a rollout, and no other pod.

use std::collections::BTreeSet;

use k8s_openapi::api::core::v1::Pod;
use kube::ResourceExt;
use kube::core::{Expression, SelectorExt};

use super::labels::{self, COMPONENT, NAMING};
use super::words;

/// Their values change, but whether a pod has them depends only on its kind of workload.
const OF_KIND: [&str; 4] =
    ["batch.kubernetes.io/job-name", "job-name", "statefulset.kubernetes.io/pod-name", "pod-template-hash"];

/// The terms of the selector, or why there is none.
pub fn choose(members: &[&Pod], strangers: &[&Pod]) -> Result<Vec<Expression>, String> {
    let mut terms = basic_terms(members);
    if terms.is_empty() {
        return Err("it has no lasting label to select it by".into());
    }
    let selects = |terms: &[Expression], pod: &Pod| terms.iter().all(|term| term.matches(pod.labels()));
    let strangers: Vec<&Pod> = strangers.iter().copied().filter(|pod| selects(&terms, pod)).collect();
    let spare = spare_terms(members, &strangers);
    for stranger in strangers {
        if selects(&terms, stranger) {
            let term = spare.iter().find(|term| !term.matches(stranger.labels()));
            terms.push(
                term.cloned().ok_or_else(|| format!("no lasting label tells it from pod {}", stranger.name_any()))?,
            );
        }
    }
    Ok(terms)
}

/// Those that name the workload, or else all that its pods share.
fn basic_terms(members: &[&Pod]) -> Vec<Expression> {
    let mut terms: Vec<_> = NAMING.iter().filter_map(|label| one_of(members, label)).collect();
    if terms.is_empty() {
        return labels_of(members).filter_map(|label| shared(members, label)).collect();
    }
    // The component keeps out pods that come later. A role would keep out the replicas that come later.
    terms.extend(shared(members, COMPONENT).filter(|_| !words::is_role(&members[0].labels()[COMPONENT])));
    terms
}

/// Every other term that all members meet. Those that say what a pod is come before those that say what it is not.
fn spare_terms(members: &[&Pod], strangers: &[&Pod]) -> Vec<Expression> {
    let mut terms = Vec::from_iter(one_of(members, COMPONENT));
    terms.extend(labels_of(members).filter_map(|label| shared(members, label)));
    terms.extend(labels_of(strangers).filter_map(|label| none_of(members, strangers, label)));
    for label in OF_KIND {
        let either = [Expression::Exists(label.into()), Expression::DoesNotExist(label.into())];
        terms.extend(either.into_iter().filter(|term| members.iter().all(|pod| term.matches(pod.labels()))));
    }
    terms
}

/// `None` unless every member has the label for good.
fn one_of(members: &[&Pod], label: &str) -> Option<Expression> {
    let stable = |pod: &&Pod| pod.labels().get(label).filter(|value| labels::is_stable(label, value)).cloned();
    let mut values: BTreeSet<String> = members.iter().map(stable).collect::<Option<_>>()?;
    Some(match values.len() {
        1 => Expression::Equal(label.into(), values.pop_first()?),
        _ => Expression::In(label.into(), values),
    })
}

fn shared(members: &[&Pod], label: &str) -> Option<Expression> {
    one_of(members, label).filter(|term| matches!(term, Expression::Equal(..)))
}

/// Rules out the strangers' values that no member has, or could get in a failover.
fn none_of(members: &[&Pod], strangers: &[&Pod], label: &str) -> Option<Expression> {
    let values =
        |pods: &[&Pod]| pods.iter().filter_map(|pod| pod.labels().get(label).cloned()).collect::<BTreeSet<_>>();
    let mut foreign = &values(strangers) - &values(members);
    foreign.retain(|value| !words::is_role(value));
    (!foreign.is_empty() && !labels::is_volatile(label)).then(|| Expression::NotIn(label.into(), foreign))
}

fn labels_of<'a>(pods: &[&'a Pod]) -> impl Iterator<Item = &'a String> + use<'a> {
    pods.iter().flat_map(|pod| pod.labels().keys()).collect::<BTreeSet<_>>().into_iter()
}
