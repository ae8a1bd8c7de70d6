//! Choosing the histograms that an objective is drafted from.

use std::collections::BTreeMap;
use std::time::Duration;

use super::conventions::MICROMETER;
use super::series::{self, Selection, Signal, ask, values};
use super::{labelled, pairs};
use crate::api::{Metric, Unit};
use crate::signal::{Client, promql, window_for};

const PLACEHOLDER: &str = "http_request_duration_seconds";
const LIKELY: &str = r#"count by (__name__) ({__name__=~".*(request|server).*(duration|latency).*_bucket"})"#;
const NO_CALLS: &str = "no histogram of calls was found; docs/signal.md shows how to name one, or to add the label";

pub struct Search<'a> {
    /// Or why there is none.
    pub client: Result<Client, String>,
    /// The histogram of requests, if the user has named it.
    pub metric: Option<&'a str>,
    pub namespace: &'a str,
    pub backends: &'a [&'a str],
}

impl Search<'_> {
    /// A note says what could not be found.
    pub async fn run(self, notes: &mut Vec<String>) -> Signal {
        let metric = self.metric.map(labelled::base_name);
        self.look(metric, notes).await.unwrap_or_else(|why| {
            let state = if metric.is_some() { "is unconfirmed" } else { "is a placeholder" };
            notes.push(format!("the metric {state}: {why}"));
            let requests = Selection { metric: metric.unwrap_or(PLACEHOLDER).into(), labels: BTreeMap::new() };
            Signal { requests, calls: None, blamed: Vec::new(), window: None }
        })
    }

    async fn look(&self, metric: Option<&str>, notes: &mut Vec<String>) -> Result<Signal, String> {
        let client = self.client.as_ref().map_err(String::clone)?;
        if let Some(signal) = labelled::find(client, metric, self.namespace, notes).await? {
            return Ok(with_window(client, signal, notes).await);
        }
        if let Some(signal) = pairs::find(client, metric, self.namespace, self.backends, notes).await? {
            return Ok(with_window(client, signal, notes).await);
        }
        if let Some(metric) = metric {
            return Err(format!("no series of {metric} has the label blocking_backend, and {NO_CALLS}"));
        }
        let timer = format!("count({MICROMETER}_count) unless count({MICROMETER}_bucket)");
        if !ask(client, &timer).await?.is_empty() {
            return Err(series::lacks_buckets(MICROMETER));
        }
        let likely = values(&ask(client, LIKELY).await.unwrap_or_default(), "__name__");
        let others = likely.into_iter().take(5).collect::<Vec<_>>().join(", ");
        let hint = if others.is_empty() { String::new() } else { format!(" (these lack it: {others})") };
        Err(format!("no histogram has the label blocking_backend{hint}, and {NO_CALLS}"))
    }
}

/// Lengthens the window of a service with little traffic. One whose rate cannot be read keeps the default.
async fn with_window(client: &Client, signal: Signal, notes: &mut Vec<String>) -> Signal {
    /// The default window, and the requests that the default `minRequests` and percentile need in it.
    const DEFAULT: (Duration, f64) = (Duration::from_mins(1), 1000.0);
    let Selection { metric, labels } = &signal.requests;
    let labels = labels.iter().map(|(label, value)| ((*label).to_owned(), value.clone())).collect();
    let query = promql::usual_rate(&Metric { name: metric.clone(), unit: Unit::Seconds, labels, namespaces: None });
    let rate = ask(client, &query).await.ok().and_then(|answer| answer.first()?.number());
    let Some(rate) = rate.filter(|rate| *rate > 0.0) else { return signal };
    let window = window_for(DEFAULT.1, rate, Duration::from_secs(1));
    if window.is_none_or(|window| window > Duration::from_mins(15)) {
        notes.push(format!(
            "the service has only {rate:.2} requests a second, so P99 will be slow to react; try a lower percentile"
        ));
    }
    Signal { window: window.filter(|window| *window > DEFAULT.0), ..signal }
}
