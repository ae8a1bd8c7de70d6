//! From the samples of an answer to a histogram, or why they cannot be trusted.

use std::collections::{BTreeMap, HashSet};
use std::time::Duration;

use super::histogram::{Bucket, Histogram, MixedLayouts, from_cumulative};
use super::owner::Owners;
use super::promql;
use super::reply::{Answer, Sample, Value};
use crate::api::{Metric, Problem, Reason};

/// Of one histogram. A step keeps each objective's, so these bound a policy's memory.
const MAX_BUCKETS: usize = 20_000;
const MAX_LABEL_VALUES: usize = 2000;
/// A window should span four scrapes and must span two. Samples this far into it have stopped coming.
const STALE_FRACTION: f64 = 0.6;

/// From the answer to [`promql::histogram`]. Its series need not have the `label`.
pub fn fresh_histogram(metric: &Metric, window: Duration, answer: &Answer, label: &str) -> Result<Histogram, Problem> {
    let data = data(answer, label)?;
    check_freshness(metric, window, &answer.samples, data.is_empty())?;
    if answer.has_merged_layouts {
        return Err(mixed_layouts(metric));
    }
    histogram(metric, &data, label)
}

/// The samples that count requests.
pub fn data<'a>(answer: &'a Answer, label: &str) -> Result<Vec<&'a Sample>, Problem> {
    let buckets = |sample: &Sample| if let Value::Histogram(buckets) = &sample.value { buckets.len() } else { 1 };
    if answer.samples.iter().map(buckets).sum::<usize>() > MAX_BUCKETS {
        return Err(no_signal(format!("over {MAX_BUCKETS} buckets came back; check that {label} has few values")));
    }
    if answer.samples.iter().filter_map(|sample| sample.label(label)).collect::<HashSet<_>>().len() > MAX_LABEL_VALUES {
        return Err(no_signal(format!(
            "{label} has over {MAX_LABEL_VALUES} values; choose a label that names backends"
        )));
    }
    Ok(answer.samples.iter().filter(|sample| sample.label(promql::CHECK).is_none()).collect())
}

pub fn require_label<'a>(samples: impl IntoIterator<Item = &'a Sample>, label: &str) -> Result<(), Problem> {
    let is_found = samples.into_iter().any(|sample| sample.label(label).is_some());
    let cure = "correct backendLabel, or see docs/signal.md for the ways to publish it";
    is_found.then_some(()).ok_or_else(|| no_signal(format!("no series has the label {label}; {cure}")))
}

/// Whether some buckets of a histogram have samples that others lack. A store may read the ages of the samples a moment
/// after their counts, so counts that fall are a sign of that too.
pub fn is_torn(samples: &[Sample], label: &str) -> bool {
    let fall = |counts: CumulativeCounts| counts.into_values().any(|points| from_cumulative(points).is_err());
    check(samples, promql::SKEW).is_some_and(|seconds| seconds > 0.001)
        || cumulative_counts(samples, label).is_ok_and(fall)
}

/// From the answer to [`promql::owners`].
pub fn owners(samples: &[Sample]) -> Owners {
    let (mut owners, is_scraped_twice) = (Owners::default(), check(samples, promql::TWICE).is_some());
    for series in samples.iter().filter(|sample| sample.label(promql::CHECK) == Some(promql::OWNER)) {
        owners.add(series, is_scraped_twice);
    }
    owners
}

/// From the answer to [`promql::total_times`]: each callee's, in a unit that is `scale` times smaller.
pub fn totals(samples: &[Sample], label: &str, scale: f64) -> BTreeMap<String, f64> {
    let total =
        |sample: &Sample| Some((sample.label(label).unwrap_or_default().to_owned(), scale * count(sample).ok()?));
    samples.iter().filter_map(total).collect()
}

/// The value of one of the query's checks.
fn check(samples: &[Sample], name: &str) -> Option<f64> {
    samples.iter().find(|sample| sample.label(promql::CHECK) == Some(name))?.number()
}

fn check_freshness(metric: &Metric, window: Duration, samples: &[Sample], is_empty: bool) -> Result<(), Problem> {
    let stale_age = window.as_secs_f64() * STALE_FRACTION;
    let (name, window) = (&metric.name, humantime::format_duration(window));
    let stale = |what: &str| Err(Reason::StaleSignal.because(format!("{name} {what}")));
    match check(samples, promql::AGE) {
        None if is_empty => Err(no_series(metric)),
        None => stale("is stale: its series have ended; check that the service is up and scraped"),
        Some(age) if age > stale_age => stale(
            "is stale: its newest sample is old; check that it is scraped, and make window four scrape intervals or more",
        ),
        Some(_) if is_empty => Err(no_signal(format!(
            "{name} has fewer than two samples in {window}; if that lasts, make window four scrape intervals or more"
        ))),
        Some(_) if check(samples, promql::UNSTEADY).is_some_and(|fraction| fraction >= 0.5) => stale(
            "was reset again and again, as when several worker processes answer on one port, each with its own counts; \
             publish their sum (in Python, with multiprocess mode), or stop the service's restarts",
        ),
        // A fleet always has some pod that has just restarted, and `increase` allows for that.
        Some(_) if check(samples, promql::RESET).is_some_and(|fraction| fraction >= 0.5) => {
            stale(&format!("was reset by a restart; steps resume {window} after the restart"))
        }
        Some(_) => Ok(()),
    }
}

/// With no checks of its age.
pub fn histogram(metric: &Metric, samples: &[&Sample], label: &str) -> Result<Histogram, Problem> {
    let name = &metric.name;
    let mut classic = BTreeMap::<String, Vec<Bucket>>::new();
    let mut native = classic.clone();

    for sample in samples {
        let backend = || sample.label(label).unwrap_or_default().to_owned();
        if let Value::Histogram(buckets) = &sample.value {
            native.entry(backend()).or_default().extend(buckets);
        } else if let Some((lower, upper)) = sample.label("vmrange").and_then(|range| range.split_once("...")) {
            let bucket = Bucket { lower: bound(lower)?, upper: bound(upper)?, count: count(sample)? };
            classic.entry(backend()).or_default().push(bucket);
        }
    }
    for (backend, points) in cumulative_counts(samples.iter().copied(), label)? {
        let buckets = from_cumulative(points).map_err(|MixedLayouts| mixed_layouts(metric))?;
        classic.entry(backend.to_owned()).or_default().extend(buckets);
    }
    if classic.is_empty() && native.is_empty() {
        return Err(no_signal(format!("{name} is not a histogram; name one, or use query")));
    }
    if !classic.values().chain(native.values()).flatten().all(Bucket::is_valid) {
        return Err(not_a_number());
    }
    // One histogram may be stored both ways. Native buckets are finer, so they win unless some pods lack them.
    let (classic, native) = (Histogram::new(classic), Histogram::new(native));
    Ok(if native.requests() >= 0.9 * classic.requests() { native } else { classic })
}

/// For each backend, the bounds of a classic histogram with the requests up to each.
type CumulativeCounts<'a> = BTreeMap<&'a str, Vec<(f64, f64)>>;

fn cumulative_counts<'a>(
    samples: impl IntoIterator<Item = &'a Sample>,
    label: &str,
) -> Result<CumulativeCounts<'a>, Problem> {
    let mut counts = CumulativeCounts::new();
    for sample in samples {
        if let (Some(le), Value::Number(_)) = (sample.label("le"), &sample.value) {
            let backend = sample.label(label).unwrap_or_default();
            counts.entry(backend).or_default().push((bound(le)?, count(sample)?));
        }
    }
    Ok(counts)
}

fn bound(text: &str) -> Result<f64, Problem> {
    text.parse().map_err(|_| not_a_number())
}

pub fn count(sample: &Sample) -> Result<f64, Problem> {
    sample.number().filter(|count| (0.0..1e30).contains(count)).ok_or_else(not_a_number)
}

fn no_series(Metric { name, namespaces, .. }: &Metric) -> Problem {
    let confinement = namespaces.as_ref().map(|namespaces| {
        format!(
            ". This policy reads only series whose namespace is {}, or that have none; for another, have the operator \
             started with --metrics-namespace",
            namespaces.join(" or ")
        )
    });
    no_signal(format!(
        "Prometheus has no series of {name} with these labels; correct metric and matchLabels, and check that the service \
         is scraped{}",
        confinement.unwrap_or_default()
    ))
}

fn mixed_layouts(Metric { name, .. }: &Metric) -> Problem {
    no_signal(format!(
        "{name} has mixed bucket layouts; finish the rollout or pick one with matchLabels, or if its samples come by \
         remote write, lengthen window"
    ))
}

fn not_a_number() -> Problem {
    no_signal("the result holds NaN, an infinite or a negative value, which is no count of requests; check its source")
}

pub fn no_signal(message: impl Into<String>) -> Problem {
    Reason::NoSignal.because(message)
}
