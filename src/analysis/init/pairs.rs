//! Looking in Prometheus for a service's histogram of requests and its histogram of calls.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use super::conventions::{CONVENTIONS, Convention, Side};
use super::series::{self, Selection, Signal};
use crate::discover::likeness::closest;
use crate::signal::Client;
use crate::signal::owner::Level;
use crate::signal::reply::Sample;
use crate::{hosts, printable};

/// Labels that may say what kind of server was called.
const SYSTEMS: [&str; 2] = ["db_system_name", "db_system"];

/// One service's series of one histogram.
struct Scope {
    selection: Selection,
    service: Service,
    series: Vec<Sample>,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Service {
    name: Option<String>,
    namespace: Option<String>,
    cluster: Option<String>,
}

/// The pair whose callees match the most `backends`. Only a histogram of requests called `metric` counts, if one is given.
pub async fn find(
    client: &Client,
    metric: Option<&str>,
    namespace: &str,
    backends: &[&str],
    notes: &mut Vec<String>,
) -> Result<Option<Signal>, String> {
    let mut found = Vec::new();
    for convention in &CONVENTIONS {
        let Convention { requests, calls, callees } = convention;
        let names = requests.metrics.iter().filter(|name| metric.is_none_or(|metric| metric == **name));
        let served = scopes(client, requests, names, &[]).await?;
        if served.is_empty() {
            continue;
        }
        for calls in scopes(client, calls, calls.metrics.iter(), &[callees, &SYSTEMS[..]].concat()).await? {
            let Some(requests) = served.iter().find(|requests| requests.service == calls.service) else { continue };
            let signals = callees.iter().filter_map(|label| signal(requests, &calls, label));
            found.extend(signals.map(|signal| (calls.service.clone(), signal)));
        }
    }
    // The sort is stable, so the order of the conventions breaks a tie.
    found.sort_by_cached_key(|(service, signal)| {
        let matched: BTreeSet<_> = signal.blamed.iter().filter_map(|name| closest(backends, name, namespace)).collect();
        let is_elsewhere = service.namespace.as_ref().is_some_and(|theirs| theirs != namespace);
        (matched.is_empty(), is_elsewhere, Reverse(matched.len()), signal.blamed.len() < 2)
    });
    let mut found = found.into_iter();
    let Some((service, best)) = found.next() else { return Ok(None) };
    let others: BTreeMap<_, _> = found.filter(|(other, _)| *other != service).collect();
    if !others.is_empty() {
        let labels = |signal: &Signal| printable::json(&signal.requests.labels);
        let others = others.values().take(5).map(labels).collect::<Vec<_>>().join(", ");
        notes.push(format!(
            "chose the series {}; for another service, change matchLabels to one of {others}",
            labels(&best)
        ));
    }
    Ok(Some(best))
}

/// `None` if the `label` names no callee.
fn signal(requests: &Scope, calls: &Scope, label: &'static str) -> Option<Signal> {
    // More memory does not make a call to the cache itself any quicker.
    let to_backends = calls.series.iter().filter(|series| !is_to_a_cache(series, label));
    let blamed = Vec::from_iter(series::values(to_backends, label));
    let calls = Some((calls.selection.clone(), label));
    (!blamed.is_empty()).then(|| Signal { requests: requests.selection.clone(), calls, blamed, window: None })
}

fn is_to_a_cache(series: &Sample, label: &str) -> bool {
    let is_cache = |word: &str| matches!(word, "redis" | "valkey" | "memcached" | "memcache" | "cache");
    let (host, port) = hosts::split_port(series.label(label).unwrap_or_default());
    matches!(port, Some(6379 | 11211))
        || hosts::first_label(host).split(|c: char| !c.is_alphanumeric()).any(is_cache)
        || SYSTEMS.iter().any(|system| series.label(system).is_some_and(is_cache))
}

/// The series of each of the `metrics` by service, with the values of their `other` labels.
async fn scopes(
    client: &Client,
    side: &Side,
    metrics: impl Iterator<Item = &&'static str>,
    other: &[&str],
) -> Result<Vec<Scope>, String> {
    let matcher = side.kind.map(|(label, value)| format!("{label}={value:?}")).unwrap_or_default();
    let mut scopes = Vec::new();
    for metric in metrics {
        let mut by_service = BTreeMap::<_, Vec<Sample>>::new();
        for series in series::of_histogram(
            client,
            metric,
            &matcher,
            &[side.service, side.namespace, Level::Cluster.labels(), other].concat(),
        )
        .await?
        {
            let first =
                |labels: &[&'static str]| labels.iter().find_map(|it| Some((*it, series.label(it)?.to_owned())));
            by_service
                .entry([side.service, side.namespace, Level::Cluster.labels()].map(first))
                .or_default()
                .push(series);
        }
        scopes.extend(by_service.into_iter().map(|(labels, series)| {
            let [name, namespace, cluster] = labels.clone().map(|label| label.map(|(_, value)| value));
            let kind = side.kind.map(|(label, value)| (label, value.to_owned()));
            let selection =
                Selection { metric: (*metric).to_owned(), labels: labels.into_iter().flatten().chain(kind).collect() };
            Scope { selection, service: Service { name, namespace, cluster }, series }
        }));
    }
    Ok(scopes)
}
