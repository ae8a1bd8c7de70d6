//! [`Traffic`] in the histogram formats other than the classic one.

use std::time::{SystemTime, UNIX_EPOCH};

use prost::Message;
use serde_json::{Value, json};

use crate::native::{BucketSpan, Histogram, Label, Metric, MetricFamily};
use crate::traffic::{METRIC, Traffic};

/// The content type of [`Traffic::native`].
pub(crate) const PROTOBUF: &str =
    "application/vnd.google.protobuf; proto=io.prometheus.client.MetricFamily; encoding=delimited";

/// Exponential histograms have 8 buckets to a power of two, from about 0.1 ms to 1 s.
const SCHEMA: i32 = 3;
const FIRST_BUCKET: i32 = -103;

/// The two kinds of histogram in OTLP.
#[derive(Clone, Copy)]
pub enum OtlpBuckets<'a> {
    Explicit(&'a [f64]),
    Exponential,
}

impl Traffic {
    /// As VictoriaMetrics's client writes it: 18 `vmrange` buckets to a power of ten, and none that is empty.
    pub fn vmrange(&self) -> String {
        let bounds: Vec<f64> = (-72..=0).map(|step| 10_f64.powf(f64::from(step) / 18.0)).collect();
        let mut page = String::new();
        for (name, counts) in self.counts_between(&bounds) {
            for (range, count) in bounds.windows(2).zip(counts).filter(|(_, count)| *count > 0) {
                let labels = format!("blocking_backend={name:?},vmrange=\"{:.3e}...{:.3e}\"", range[0], range[1]);
                page += &format!("{METRIC}_bucket{{{labels}}} {count}\n");
            }
        }
        page
    }

    /// As an OTLP export request for the histogram `http.server.request.duration`, by `blocking.backend`.
    pub fn otlp(&self, resource: &[(&str, &str)], buckets: OtlpBuckets, time: SystemTime) -> Value {
        const CUMULATIVE: u8 = 2;
        let attribute = |(key, text): (&str, &str)| json!({"key": key, "value": {"stringValue": text}});
        let (kind, bounds) = match buckets {
            OtlpBuckets::Explicit(bounds) => ("histogram", [&[0.0], bounds, &[f64::MAX]].concat()),
            OtlpBuckets::Exponential => ("exponentialHistogram", exponential_bounds()),
        };
        let point = |(name, counts): (String, Vec<u64>)| {
            let mut point = match buckets {
                OtlpBuckets::Explicit(bounds) => json!({"explicitBounds": bounds, "bucketCounts": counts}),
                // OTLP numbers a bucket by its lower bound, and Prometheus by its upper one.
                OtlpBuckets::Exponential => {
                    json!({"scale": SCHEMA, "positive": {"offset": FIRST_BUCKET - 1, "bucketCounts": counts}})
                }
            };
            point["attributes"] = json!([attribute(("blocking.backend", &name))]);
            point["count"] = counts.iter().sum::<u64>().into();
            point["timeUnixNano"] = time.duration_since(UNIX_EPOCH).unwrap_or_default().as_nanos().to_string().into();
            point
        };
        let points: Vec<Value> = self.counts_between(&bounds).into_iter().map(point).collect();
        let data = json!({"aggregationTemporality": CUMULATIVE, "dataPoints": points});
        json!({"resourceMetrics": [{
            "resource": {"attributes": resource.iter().copied().map(attribute).collect::<Vec<_>>()},
            "scopeMetrics": [{"metrics": [{"name": "http.server.request.duration", "unit": "s", kind: data}]}],
        }]})
    }

    /// As a native histogram with 8 buckets to a power of two.
    pub(crate) fn native(&self) -> Vec<u8> {
        const HISTOGRAM: i32 = 4;
        let metric = |(value, counts): (String, Vec<u64>)| {
            let previous = [0].iter().chain(&counts);
            let histogram = Histogram {
                count: counts.iter().sum(),
                schema: SCHEMA,
                span: BucketSpan { offset: FIRST_BUCKET, length: counts.len() as u32 },
                deltas: counts.iter().zip(previous).map(|(count, previous)| *count as i64 - *previous as i64).collect(),
            };
            Metric { label: Label { name: "blocking_backend".into(), value }, histogram }
        };
        let metrics = self.counts_between(&exponential_bounds()).into_iter().map(metric).collect();
        MetricFamily { name: METRIC.into(), kind: HISTOGRAM, metrics }.encode_length_delimited_to_vec()
    }
}

fn exponential_bounds() -> Vec<f64> {
    (FIRST_BUCKET - 1..=0).map(|index| (f64::from(index) / 8.0).exp2()).collect()
}

/// A page in Prometheus's text format, with `time` on every sample.
pub fn stamped(page: &str, time: SystemTime) -> String {
    let millis = time.duration_since(UNIX_EPOCH).unwrap_or_default().as_millis();
    page.lines().filter(|line| !line.starts_with('#')).map(|line| format!("{line} {millis}\n")).collect()
}
