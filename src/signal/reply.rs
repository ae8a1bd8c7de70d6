//! The JSON of Prometheus's query API. `prometheus-http-query`'s own types drop native histograms and warnings.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::de::IgnoredAny;
use serde::{Deserialize, Deserializer};

use super::histogram::Bucket;

#[derive(Debug, PartialEq)]
pub enum Reply {
    Answer(Answer),
    Partial,
    WrongType,
    Error(String),
}

#[derive(Debug, PartialEq)]
pub struct Answer {
    pub samples: Vec<Sample>,
    /// Prometheus 3 summed native histograms that have different bounds, and kept only the bounds that all share.
    pub has_merged_layouts: bool,
}

#[derive(Debug, PartialEq)]
pub struct Sample {
    pub labels: Arc<BTreeMap<String, String>>,
    /// In Unix seconds, in the answer to a range query.
    pub time: i64,
    pub value: Value,
}

#[derive(Debug, PartialEq)]
pub enum Value {
    Number(f64),
    Histogram(Vec<Bucket>),
}

impl Sample {
    pub fn label(&self, name: &str) -> Option<&str> {
        self.labels.get(name).map(String::as_str)
    }

    pub fn number(&self) -> Option<f64> {
        if let Value::Number(number) = self.value { Some(number) } else { None }
    }
}

impl Reply {
    /// `None` if `body` is not from Prometheus's API at all. A `result_type` is `vector` or `matrix`.
    pub fn parse(body: &[u8], result_type: &str) -> Option<Self> {
        match serde_json::from_slice::<Envelope<Option<Vec<Series>>>>(body) {
            Ok(envelope) => Self::of(envelope, result_type, |series| Some(series.unwrap_or_default())),
            // A result of another type is no list of series, and the rest of the reply says so.
            Err(_) => Self::of(serde_json::from_slice(body).ok()?, result_type, |IgnoredAny| None),
        }
    }

    fn of<T>(reply: Envelope<T>, result_type: &str, series_in: fn(T) -> Option<Vec<Series>>) -> Option<Self> {
        if reply.status.as_deref() != Some("success") {
            return reply.error.map(|(Error::Text(message) | Error::Object { message })| Self::Error(message));
        }
        let data = reply.data?;
        let warnings = || reply.warnings.iter().chain(&data.warnings).flatten().map(serde_json::Value::as_str);
        // Some stores put Prometheus's remarks on a query among their warnings. Any other may mean missing series.
        if reply.is_partial || !warnings().all(|text| text.is_some_and(|text| text.starts_with("PromQL info:"))) {
            return Some(Self::Partial);
        }
        if data.result_type != result_type {
            return Some(Self::WrongType);
        }
        let mut remarks = reply.infos.iter().flatten().map(serde_json::Value::as_str).chain(warnings()).flatten();
        let has_merged_layouts = remarks.any(|text| text.contains("mismatched custom buckets"));
        let mut samples = Vec::new();
        for series in series_in(data.result)? {
            let before = samples.len();
            samples.extend(series.into_samples());
            if samples.len() == before && result_type == "vector" {
                return None;
            }
        }
        Some(Self::Answer(Answer { samples, has_merged_layouts }))
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Envelope<T> {
    status: Option<String>,
    data: Option<Data<T>>,
    error: Option<Error>,
    warnings: Option<Vec<serde_json::Value>>,
    infos: Option<Vec<serde_json::Value>>,
    #[serde(default)]
    is_partial: bool,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum Error {
    Text(String),
    /// From Google's managed service.
    Object {
        message: String,
    },
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Data<T> {
    result_type: String,
    result: T,
    /// Thanos has a place for them here too.
    warnings: Option<Vec<serde_json::Value>>,
}

#[derive(Deserialize)]
struct Series {
    metric: BTreeMap<String, String>,
    value: Option<(IgnoredAny, Number)>,
    histogram: Option<(IgnoredAny, Native)>,
    #[serde(default)]
    values: Vec<(f64, Number)>,
    #[serde(default)]
    histograms: Vec<(f64, Native)>,
}

#[derive(Deserialize)]
struct Native {
    /// Which ends are open, the lower and upper bound, and the count.
    #[serde(default)]
    buckets: Vec<(IgnoredAny, Number, Number, Number)>,
}

impl Series {
    fn into_samples(self) -> impl Iterator<Item = Sample> {
        let labels = Arc::new(self.metric);
        let instant = self.histogram.map(|(_, native)| native.into()).or(self.value.map(|(_, it)| Value::Number(it.0)));
        let numbers = self.values.into_iter().map(|(time, number)| (time, Value::Number(number.0)));
        let histograms = self.histograms.into_iter().map(|(time, native)| (time, native.into()));
        let all = instant.map(|value| (0.0, value)).into_iter().chain(numbers).chain(histograms);
        all.map(move |(time, value)| Sample { labels: labels.clone(), time: time.round() as i64, value })
    }
}

impl From<Native> for Value {
    fn from(native: Native) -> Self {
        let buckets = native.buckets.into_iter();
        Self::Histogram(
            buckets.map(|(_, low, high, count)| Bucket { lower: low.0, upper: high.0, count: count.0 }).collect(),
        )
    }
}

/// Prometheus writes numbers as strings, to have room for `NaN` and `+Inf`.
struct Number(f64);

impl<'de> Deserialize<'de> for Number {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map(Self).map_err(serde::de::Error::custom)
    }
}

/// The start of a text that came from elsewhere.
pub fn clip(text: &str, length: usize) -> String {
    text.chars().filter(|c| !c.is_control()).take(length).collect()
}
