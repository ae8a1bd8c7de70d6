//! The queries that read an objective.

use std::fmt::Write;
use std::time::Duration;

use crate::api::{Metric, Objective, Source};

/// Marks the samples that describe the data rather than count requests. The next constants are its values.
pub const CHECK: &str = "tailcache_check";
/// Seconds since the newest sample.
pub const AGE: &str = "age";
/// The fraction of series that went back to zero within the window.
pub const RESET: &str = "reset";
/// The fraction of the window's requests that come from series which have lately been reset more than once.
pub const UNSTEADY: &str = "unsteady";
/// How far the buckets of one backend differ in the age of their samples, in seconds.
pub const SKEW: &str = "skew";

/// What a series's namespace is labelled with: by the Prometheus Operator, by older scrape configurations, and by the
/// OpenTelemetry Collector.
const NAMESPACE_LABELS: [&str; 3] = ["namespace", "kubernetes_namespace", "k8s_namespace_name"];

/// A histogram's window ends `offset` ago.
pub fn query(objective: &Objective, offset: Duration) -> String {
    match &objective.source {
        Source::Query(query) => query.clone(),
        Source::Histogram(metric) => histogram(metric, &objective.backend_label, objective.window, offset),
    }
}

/// Asks for every kind of histogram at once, so that the parts describe one moment and a change of kind needs no edit.
pub fn histogram(metric: &Metric, label: &str, window: Duration, offset: Duration) -> String {
    let backend = label_name(label);
    // Processes that answer in turns can look like one for a whole window, with a leap where a scrape changed over.
    let [window, lately] = [window, window * 5].map(|length| range(length, offset));
    let offset = shift(offset);
    let buckets = selector(metric, "_bucket", "");
    let (native, probe) = (selector(metric, "", ""), probe(metric));
    let requests = format!("increase({probe}{window})");
    let bucket_ages = format!("sum by (le, {backend}) (time() - timestamp({buckets}{offset}))");
    [
        increases(metric, Some(label), &window),
        marked(AGE, &format!("time() - max(timestamp({probe}) or timestamp({native}))")),
        marked(RESET, &format!("count(resets({probe}{window}) > 0) / count(max_over_time({probe}{window}) > 0)")),
        marked(UNSTEADY, &format!("sum({requests} and resets({probe}{lately}) > 1) / sum({requests})")),
        marked(SKEW, &format!("max(stddev by ({backend}) ({bucket_ages}))")),
    ]
    .join(" or ")
}

pub fn range(length: Duration, offset: Duration) -> String {
    format!("[{}ms]{}", length.as_millis(), shift(offset))
}

fn shift(offset: Duration) -> String {
    if offset.is_zero() { String::new() } else { format!(" offset {}ms", offset.as_millis()) }
}

/// The buckets' counts over a `range` such as `[60s]`, for each value of a `label` or for all together.
pub fn increases(metric: &Metric, label: Option<&str>, range: &str) -> String {
    let (buckets, native) = (selector(metric, "_bucket", ""), selector(metric, "", ""));
    let (comma, label) = label.map_or(("", String::new()), |label| (", ", label_name(label)));
    format!(
        "sum by (le, vmrange{comma}{label}) (increase({buckets}{range})) or sum by ({label}) (increase({native}{range}))"
    )
}

/// The time that the events of a `range` took in all, for each value of a `label`.
pub fn total_times(metric: &Metric, label: &str, range: &str) -> String {
    format!("sum by ({}) (increase({}{range}))", label_name(label), selector(metric, "_sum", ""))
}

/// How many samples a series of the histogram has in a `range`.
pub fn samples_in(metric: &Metric, range: &str) -> String {
    format!("max(count_over_time({}{range}) or count_over_time({}{range}))", probe(metric), selector(metric, "", ""))
}

/// Gives the samples of a `query` this value of [`CHECK`].
pub fn marked(mark: &str, query: &str) -> String {
    format!(r#"label_replace({query}, "{CHECK}", "{mark}", "", "")"#)
}

/// One bucket of each classic histogram tells as much as all. VictoriaMetrics's buckets have no `le`.
fn probe(metric: &Metric) -> String {
    selector(metric, "_bucket", r#",le=~"\\+Inf|""#)
}

fn selector(metric: &Metric, suffix: &str, extra: &str) -> String {
    let mut text = format!("{{__name__={}", quoted(&format!("{}{suffix}", metric.name)));
    for (label, value) in &metric.labels {
        let _ = write!(text, ",{}={}", label_name(label), quoted(value));
    }
    if let Some(namespaces) = &metric.namespaces {
        // The empty alternative matches a series that lacks the label.
        let allowed = quoted(&format!("|{}", namespaces.join("|")));
        text.extend(NAMESPACE_LABELS.map(|label| format!(",{label}=~{allowed}")));
    }
    text + extra + "}"
}

/// Names such as `http.route` must be quoted, which only Prometheus 3 understands.
fn label_name(name: &str) -> String {
    let is_plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
        && !name.starts_with(|first: char| first.is_ascii_digit());
    if is_plain { name.to_owned() } else { quoted(name) }
}

/// A JSON string is also a PromQL string with the same meaning.
pub fn quoted(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}
