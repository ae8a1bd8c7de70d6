//! Looking in Prometheus for a histogram that is labelled by blocking backend.

use std::collections::{BTreeMap, BTreeSet};
use std::convert::identity;

use serde_json::json;

use crate::api::{Credentials, Prometheus};
use crate::signal::Client;
use crate::signal::reply::{Answer, Sample};

const PLACEHOLDER: &str = "http_request_duration_seconds";
const LABELLED: &str = r#"count by (__name__, namespace, service_name, service_namespace, blocking_backend)
    ({blocking_backend!="", __name__!~".*_(sum|count|total|created)"})"#;
const LIKELY: &str = r#"count by (__name__) ({__name__=~".*(request|server).*(duration|latency).*_bucket"})"#;

pub struct Histogram {
    pub metric: String,
    pub labels: BTreeMap<&'static str, String>,
    /// The values of its `blocking_backend`.
    pub blamed: Vec<String>,
}

/// The histogram called `metric`, or else the best one. A note says what could not be found.
pub async fn find(
    prometheus: &Prometheus,
    metric: Option<&str>,
    namespace: &str,
    notes: &mut Vec<String>,
) -> Histogram {
    let metric = metric.map(base_name);
    look(prometheus, metric, namespace, notes).await.unwrap_or_else(|why| {
        let state = if metric.is_some() { "is unconfirmed" } else { "is a placeholder" };
        notes.push(format!("the metric {state}: {why}"));
        Histogram { metric: metric.unwrap_or(PLACEHOLDER).into(), labels: BTreeMap::new(), blamed: Vec::new() }
    })
}

async fn look(
    prometheus: &Prometheus,
    metric: Option<&str>,
    namespace: &str,
    notes: &mut Vec<String>,
) -> Result<Histogram, String> {
    if prometheus.url.is_none() {
        return Err("Prometheus was not searched; pass --prometheus-url".into());
    }
    let client = Client::new(prometheus, &Credentials::default()).map_err(|problem| problem.message)?;
    let mut series = match metric {
        Some(metric) => series_of(&client, metric).await?,
        None => search(&client).await?,
    };
    let mut labels = BTreeMap::new();
    if prefer(&mut series, "namespace", namespace) {
        labels.insert("namespace", namespace.to_owned());
    }
    let found = narrow(&mut series, "__name__", notes);
    let metric =
        metric.or(found.as_deref().map(base_name)).ok_or("the store's answer names no metric; pass --metric")?;
    labels.extend(narrow(&mut series, "service_name", notes).map(|service| ("service_name", service)));
    prefer(&mut series, "service_namespace", namespace);
    labels.extend(narrow(&mut series, "service_namespace", notes).map(|found| ("service_namespace", found)));
    Ok(Histogram { metric: metric.into(), labels, blamed: values(&series, "blocking_backend").into_iter().collect() })
}

/// The labelled series of every histogram.
async fn search(client: &Client) -> Result<Vec<Sample>, String> {
    let Answer { samples: series, .. } = client.query(LABELLED, identity).await.map_err(|problem| {
        format!("{problem}. If the store allows no search, as Google's and Azure's do not, pass --metric NAME")
    })?;
    if !series.is_empty() {
        return Ok(series);
    }
    let likely = client.query(LIKELY, identity).await.map(|answer| answer.samples).unwrap_or_default();
    let others = values(&likely, "__name__").into_iter().take(5).collect::<Vec<_>>().join(", ");
    let hint = if others.is_empty() { String::new() } else { format!(" (these lack it: {others})") };
    Err(format!("no histogram has the label blocking_backend{hint}; docs/signal.md shows how to add it"))
}

/// The labelled series of one histogram, classic or native. Each query names one metric, as managed stores demand.
async fn series_of(client: &Client, metric: &str) -> Result<Vec<Sample>, String> {
    for name in [format!("{metric}_bucket"), metric.to_owned()] {
        let selector = format!(r#"{{__name__={}, blocking_backend!=""}}"#, json!(name));
        let query = format!("count by (namespace, service_name, service_namespace, blocking_backend) ({selector})");
        let series = client.query(&query, identity).await.map_err(|problem| problem.message)?.samples;
        if !series.is_empty() {
            return Ok(series);
        }
    }
    Err(format!("no series of {metric} has the label blocking_backend; docs/signal.md shows how to add it"))
}

fn base_name(metric: &str) -> &str {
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
    let mut others = values(series, label);
    let count = |value: &&String| series.iter().filter(|sample| sample.label(label) == Some(value)).count();
    let best = others.iter().rev().max_by_key(count)?.clone();
    others.remove(&best);
    if !others.is_empty() {
        notes.push(format!("chose {best:?}; there are also {:?}", others.iter().take(5).collect::<Vec<_>>()));
    }
    series.retain(|sample| sample.label(label) == Some(&best));
    Some(best)
}

fn values(series: &[Sample], label: &str) -> BTreeSet<String> {
    series.iter().filter_map(|sample| Some(sample.label(label)?.to_owned())).collect()
}
