//! Asking Prometheus which series a histogram has.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use crate::signal::Client;
use crate::signal::promql::quoted;
use crate::signal::reply::Sample;

/// Some of a histogram's series.
#[derive(Clone)]
pub struct Selection {
    pub metric: String,
    pub labels: BTreeMap<&'static str, String>,
}

/// What an objective is drafted from.
pub struct Signal {
    pub requests: Selection,
    /// With the label that names the callee, unless requests have `blocking_backend`.
    pub calls: Option<(Selection, &'static str)>,
    /// The values of either label.
    pub blamed: Vec<String>,
    /// If the default one would have too few requests.
    pub window: Option<Duration>,
}

/// The values of the labels `by` among the series of a histogram, classic or native, that pass a `matcher`. Each query
/// names one metric, as managed stores demand.
pub async fn of_histogram(client: &Client, metric: &str, matcher: &str, by: &[&str]) -> Result<Vec<Sample>, String> {
    let selector = |name: &str| format!("{{__name__={},{matcher}}}", quoted(name));
    let by = by.iter().copied().collect::<BTreeSet<_>>().into_iter().collect::<Vec<_>>().join(", ");
    let classic = ask(client, &format!("count by ({by}) ({})", selector(&format!("{metric}_bucket")))).await?;
    if !classic.is_empty() {
        return Ok(classic);
    }
    // A summary has series of this name too. A store that lacks the function has no native histograms.
    Ok(ask(client, &format!("count by ({by}) (histogram_count({}))", selector(metric))).await.unwrap_or_default())
}

pub async fn ask(client: &Client, query: &str) -> Result<Vec<Sample>, String> {
    client.query(query, |answer| answer.samples).await.map_err(|problem| problem.message)
}

pub fn values<'a>(series: impl IntoIterator<Item = &'a Sample>, label: &str) -> BTreeSet<String> {
    series.into_iter().filter_map(|sample| Some(sample.label(label)?.to_owned())).collect()
}

pub fn lacks_buckets(timer: &str) -> String {
    format!(
        "{timer} has no buckets; in Micrometer, turn them on with \
         management.metrics.distribution.percentiles-histogram.http=true, or publishPercentileHistogram()"
    )
}
