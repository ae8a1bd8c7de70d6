//! The queries that read an objective.

use std::fmt::Write;
use std::time::Duration;

use super::owner::{Level, SCRAPERS};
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
/// One for each set of labels that says whose the series are.
pub const OWNER: &str = "owner";
/// How many targets are scraped by more than one job.
pub const TWICE: &str = "twice";

/// A label that a query makes for its own use.
const TARGET: &str = "tailcache_target";

/// The labels by which the operator confines a policy to its namespaces. They are set by the Prometheus Operator,
/// by older scrape configurations, and by the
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
        owners(metric),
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
    let label: Vec<String> = label.map(label_name).into_iter().collect();
    let by_bucket = [&["le".to_owned(), "vmrange".to_owned()], &label[..]].concat();
    let (classic, native) = (format!("increase({buckets}{range})"), format!("increase({native}{range})"));
    // Prometheus 2.42 can add native histograms but not average them, so one scrape of each target is chosen.
    let chosen = format!("topk by ({}) (1, {})", targets().join(", "), by_scrape("count", &[], &native));
    let native = format!("sum by ({}) ({native} and on ({}) {chosen})", label.join(", "), scrapes().join(", "));
    format!("{} or {native}", sum_once(&by_bucket, &classic))
}

/// The time that the events of a `range` took in all, for each value of a `label`.
pub fn total_times(metric: &Metric, label: &str, range: &str) -> String {
    sum_once(&[label_name(label)], &format!("increase({}{range})", selector(metric, "_sum", "")))
}

/// Its events a second, as a mean over the last hour or as much of that as it has.
pub fn usual_rate(metric: &Metric) -> String {
    let native = format!("histogram_count(rate({}[5m]))", selector(metric, "", ""));
    let classic = format!("irate({}[5m])", probe(metric));
    let now = sum_once(&[], &format!("{classic} or {native}"));
    format!("avg_over_time(({now})[1h:1m]) or {now}")
}

/// The sum of these `series` `by` some labels, in which a target that is scraped more than once counts once. Series with
/// no `instance` are of no target, so each job's count.
pub fn sum_once(by: &[String], series: &str) -> String {
    format!("sum by ({}) (avg by ({}) ({}))", by.join(", "), union(by, &targets()), by_scrape("sum", by, series))
}

/// Aggregates the `series` of each scrape of each target, also `by` some labels, and gives them the label [`TARGET`].
fn by_scrape(aggregation: &str, by: &[String], series: &str) -> String {
    let each = format!("{aggregation} by ({}) ({series})", union(by, &scrapes()));
    format!(
        r#"label_replace(label_join({each}, "{TARGET}", " ", "instance", "job", "service"), "{TARGET}", "$1", "instance", "(.+)")"#
    )
}

/// The labels that tell targets apart, in the result of [`by_scrape`].
fn targets() -> Vec<&'static str> {
    [&[TARGET], Level::Cluster.labels()].concat()
}

/// The labels that tell apart all scrapes of all targets.
fn scrapes() -> Vec<&'static str> {
    [&["instance"], Level::Cluster.labels(), &SCRAPERS].concat()
}

fn union(labels: &[String], more: &[&str]) -> String {
    let more = more.iter().copied().filter(|label| !labels.iter().any(|own| own == label));
    labels.iter().map(String::as_str).chain(more).collect::<Vec<_>>().join(", ")
}

/// The samples marked [`OWNER`] and [`TWICE`].
pub fn owners(metric: &Metric) -> String {
    let series = format!("{} or {}", probe(metric), selector(metric, "", ""));
    let target = [&["instance"], Level::Cluster.labels()].concat().join(", ");
    let jobs = format!("count by ({target}) (count by (job, service, {target}) ({series}))");
    let labels = Level::all_labels().collect::<Vec<_>>().join(", ");
    // The series of `vector` has no instance, and so stands for those that have none.
    let jobs = format!("{jobs} > 1 unless on (instance) vector(0)");
    // Where `instance` names a host, two services may share it. Their counts are then far apart, as a rule.
    let counts = format!("by ({target}) (sum by ({}) ({}))", scrapes().join(", "), probe(metric));
    let twice = format!("count({jobs} unless max {counts} > 2 * min {counts} + 1000)");
    format!("{} or {}", marked(OWNER, &format!("count by ({labels}) ({series})")), marked(TWICE, &twice))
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
