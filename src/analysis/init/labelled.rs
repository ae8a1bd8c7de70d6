//! Looking in Prometheus for a histogram that is labelled by blocking backend.

use std::collections::BTreeMap;

use super::series::{self, Selection, Signal, ask, values};
use crate::signal::Client;
use crate::signal::owner::Level;
use crate::signal::reply::Sample;

const IS_LABELLED: &str = r#"blocking_backend!="""#;

/// The histogram called `metric`, or else the best one.
pub async fn find(
    client: &Client,
    metric: Option<&str>,
    namespace: &str,
    notes: &mut Vec<String>,
) -> Result<Option<Signal>, String> {
    let names = match metric {
        Some(metric) => vec![metric.to_owned()],
        None => durations(client, notes).await?,
    };
    let mut found = Vec::new();
    for name in names {
        let labels: Vec<&str> = Level::all_labels().chain(["blocking_backend"]).collect();
        let series = series::of_histogram(client, &name, IS_LABELLED, &labels).await?;
        let is_here =
            series.iter().any(|it| Level::Namespace.labels().iter().any(|label| it.label(label) == Some(namespace)));
        found.extend((!series.is_empty()).then_some((name, is_here, series)));
    }
    found.sort_by_key(|(_, is_here, series)| (!is_here, std::cmp::Reverse(series.len())));
    let mut found = found.into_iter();
    let Some((metric, is_here, mut series)) = found.next() else { return Ok(None) };
    let others: Vec<String> = found.filter(|other| other.1 == is_here).map(|other| other.0).take(5).collect();
    if !others.is_empty() {
        notes.push(format!("chose {metric:?}; there are also {others:?}"));
    }

    let mut labels = BTreeMap::new();
    // A Collector's namespace is on all that it passes on, and may be the same as one sender's.
    if let Some(label) = Level::Namespace.labels().iter().find(|label| prefer(&mut series, label, namespace)) {
        labels.insert(*label, namespace.to_owned());
    }
    for label in Level::all_labels() {
        // The trace receiver may come to hear of further services.
        if values(&series, label).len() > 1 || label == "service_name" || label == "service_namespace" {
            labels.extend(narrow(&mut series, label, notes).map(|chosen| (label, chosen)));
        }
    }
    let blamed = values(&series, "blocking_backend").into_iter().collect();
    Ok(Some(Signal { requests: Selection { metric, labels }, calls: None, blamed, window: None }))
}

/// The names of the labelled metrics that may be histograms of time.
async fn durations(client: &Client, notes: &mut Vec<String>) -> Result<Vec<String>, String> {
    let query = format!(r#"count by (__name__) ({{{IS_LABELLED}, __name__!~".*_(sum|count|total|created)"}})"#);
    let cure = "If the store allows no search, as Google's and Azure's do not, pass --metric NAME";
    let mut names = values(&ask(client, &query).await.map_err(|why| format!("{why}. {cure}"))?, "__name__");
    let has = |name: &str, words: &[&str]| name.split(['_', '.']).any(|word| words.contains(&word));
    names.retain(|name| !has(name, &["bytes", "size", "length", "active"]));

    // Every timer of Micrometer has such a gauge.
    let timers = names.iter().filter_map(|name| name.strip_suffix("_max"));
    notes.extend(timers.filter(|timer| !names.contains(&format!("{timer}_bucket"))).map(series::lacks_buckets));
    names.retain(|name| !name.ends_with("_max"));

    let is_time = |name: &String| has(name, &["duration", "latency", "seconds", "milliseconds", "ms"]);
    let any_is_time = names.iter().any(is_time);
    let likely = names.iter().filter(|name| is_time(name) || !any_is_time);
    let mut names: Vec<String> = likely.map(|name| base_name(name).to_owned()).take(20).collect();
    names.dedup();
    Ok(names)
}

pub fn base_name(metric: &str) -> &str {
    metric.strip_suffix("_bucket").unwrap_or(metric)
}

/// Keeps only the series with this `value` of `label`, if there are any, and returns whether there are.
fn prefer(series: &mut Vec<Sample>, label: &str, value: &str) -> bool {
    let has_it = |sample: &Sample| sample.label(label) == Some(value);
    let is_found = series.iter().any(has_it);
    series.retain(|sample| !is_found || has_it(sample));
    is_found
}

/// Keeps the series with the value of `label` that has the most backends, and notes the values passed over.
fn narrow(series: &mut Vec<Sample>, label: &str, notes: &mut Vec<String>) -> Option<String> {
    let mut others = values(&*series, label);
    let count = |value: &&String| series.iter().filter(|sample| sample.label(label) == Some(value)).count();
    let best = others.iter().rev().max_by_key(count)?.clone();
    others.remove(&best);
    if !others.is_empty() {
        notes.push(format!(
            "chose {best:?} for {label} in matchLabels; there are also {:?}",
            others.iter().take(5).collect::<Vec<_>>()
        ));
    }
    series.retain(|sample| sample.label(label) == Some(&best));
    Some(best)
}
