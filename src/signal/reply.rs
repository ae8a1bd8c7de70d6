//! The JSON of Prometheus's query API. `prometheus-http-query`'s own types drop native histograms and warnings.

use std::collections::BTreeMap;

use serde::de::IgnoredAny;
use serde::{Deserialize, Deserializer};

use super::histogram::Bucket;

#[derive(Debug, PartialEq)]
pub enum Reply {
    Answer(Answer),
    Partial,
    NotAVector,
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
    pub labels: BTreeMap<String, String>,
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
    /// `None` if `body` is not from Prometheus's API at all.
    pub fn parse(body: &[u8]) -> Option<Self> {
        // The shape of the result depends on its type, which may come after it. So the body is read twice.
        let outline: Envelope<IgnoredAny> = serde_json::from_slice(body).ok()?;
        if outline.status.as_deref() != Some("success") {
            return outline.error.map(|(Error::Text(message) | Error::Object { message })| Self::Error(message));
        }
        let data = outline.data?;
        let warnings = || outline.warnings.iter().chain(&data.warnings).flatten().map(serde_json::Value::as_str);
        // Some stores put Prometheus's remarks on a query among their warnings. Any other may mean missing series.
        if outline.is_partial || !warnings().all(|text| text.is_some_and(|text| text.starts_with("PromQL info:"))) {
            return Some(Self::Partial);
        }
        if data.result_type != "vector" {
            return Some(Self::NotAVector);
        }
        let mut remarks = outline.infos.iter().flatten().map(serde_json::Value::as_str).chain(warnings()).flatten();
        let has_merged_layouts = remarks.any(|text| text.contains("mismatched custom buckets"));
        let whole: Envelope<Option<Vec<Series>>> = serde_json::from_slice(body).ok()?;
        let samples = whole.data?.result.into_iter().flatten().map(Series::into_sample).collect::<Option<_>>()?;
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
}

#[derive(Deserialize)]
struct Native {
    /// Which ends are open, the lower and upper bound, and the count.
    #[serde(default)]
    buckets: Vec<(IgnoredAny, Number, Number, Number)>,
}

impl Series {
    fn into_sample(self) -> Option<Sample> {
        let value = match self.histogram {
            Some((_, native)) => {
                let buckets = native.buckets.into_iter();
                Value::Histogram(
                    buckets.map(|(_, lo, hi, n)| Bucket { lower: lo.0, upper: hi.0, count: n.0 }).collect(),
                )
            }
            None => Value::Number(self.value?.1.0),
        };
        Some(Sample { labels: self.metric, value })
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
