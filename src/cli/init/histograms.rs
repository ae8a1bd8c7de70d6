//! Looking in Prometheus for a histogram that is labelled by blocking backend.

use std::collections::{BTreeMap, BTreeSet};

use crate::api::{Credentials, Problem, Prometheus};
use crate::signal::Client;
use crate::signal::reply::Sample;

const LABELLED: &str = r#"count by (__name__, namespace, service_name, blocking_backend)
    ({blocking_backend!="", __name__!~".*_(sum|count|total|created)"})"#;
const LIKELY: &str = r#"count by (__name__) ({__name__=~".*(request|server).*(duration|latency).*_bucket"})"#;

pub struct Histogram {
    pub metric: String,
    pub labels: BTreeMap<&'static str, String>,
    /// The values of its `blocking_backend`.
    pub blamed: Vec<String>,
}

/// The best histogram, or a placeholder and a note that says why.
pub async fn find(prometheus: &Prometheus, namespace: &str, notes: &mut Vec<String>) -> Histogram {
    let found = match prometheus.url {
        None => Err("Prometheus was not searched; pass --prometheus-url".to_owned()),
        Some(_) => search(prometheus, namespace, notes).await.unwrap_or_else(|problem| Err(problem.message)),
    };
    found.unwrap_or_else(|why| {
        notes.push(format!("the metric is a placeholder: {why}"));
        Histogram { metric: "http_request_duration_seconds".into(), labels: BTreeMap::new(), blamed: Vec::new() }
    })
}

async fn search(
    prometheus: &Prometheus,
    namespace: &str,
    notes: &mut Vec<String>,
) -> Result<Result<Histogram, String>, Problem> {
    let client = Client::new(prometheus, &Credentials::default())?;
    let mut series = client.query(LABELLED).await?;
    let mut labels = BTreeMap::new();
    if series.iter().any(|sample| sample.label("namespace") == Some(namespace)) {
        series.retain(|sample| sample.label("namespace") == Some(namespace));
        labels.insert("namespace", namespace.to_owned());
    }
    let Some(name) = narrow(&mut series, "__name__", notes) else {
        let others =
            values(&client.query(LIKELY).await?, "__name__").into_iter().take(5).collect::<Vec<_>>().join(", ");
        let hint = if others.is_empty() { String::new() } else { format!(" (these lack it: {others})") };
        return Ok(Err(format!(
            "no histogram has the label blocking_backend{hint}; docs/signal.md shows how to add it"
        )));
    };
    labels.extend(narrow(&mut series, "service_name", notes).map(|service| ("service_name", service)));
    let blamed = values(&series, "blocking_backend").into_iter().collect();
    Ok(Ok(Histogram { metric: name.trim_end_matches("_bucket").to_owned(), labels, blamed }))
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
