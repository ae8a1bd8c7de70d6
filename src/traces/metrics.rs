//! The histogram that policies read, and the receiver's account of itself.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::LazyLock;

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, NoLabelSet};
use prometheus_client::metrics::MetricType::{Counter, Gauge, Histogram};

use super::attribution::Attribution;
use super::names::{Name, Names};
use super::span::{Service, Span};

/// Pairs of a service and a backend. A further backend is `other`, and so is a further service.
const MAX_SERIES: usize = 1000;
/// Besides `none`.
const MAX_BACKENDS_PER_SERVICE: usize = 100;

/// From 0.25 ms to 65 s, four to a doubling, which is ×1.19. The last bucket has no bound.
static BOUNDS: LazyLock<Vec<f64>> = LazyLock::new(|| {
    let bound = |step: i32| format!("{:.3e}", 0.001 * 2_f64.powf(f64::from(step) / 4.0)).parse().unwrap_or_default();
    (-8..=64).map(bound).chain([f64::INFINITY]).collect()
});

#[derive(Default)]
pub struct Metrics {
    /// By service, then by blocking backend.
    series: BTreeMap<Service, BTreeMap<Name, Series>>,
    series_count: usize,
    pub counts: Counts,
}

/// Of spans, but for the last two.
#[derive(Clone, Copy, Debug, Default)]
pub struct Counts {
    pub accepted: u64,
    pub full: u64,
    pub invalid: u64,
    pub tangled: u64,
    pub orphaned: u64,
    pub late: u64,
    pub incomplete: u64,
    pub damaged: u64,
    pub streams: u64,
    pub malformed_messages: u64,
}

/// Counts are fractional because sampling weights are.
#[derive(Clone, Debug)]
struct Series {
    buckets: Vec<f64>,
    sum: f64,
}

impl Metrics {
    pub fn count(&mut self, request: &Span, attribution: &Attribution) {
        // A series that first appears with a count loses it to `increase`, so each starts when its callee is first seen.
        for backend in attribution.waited.iter().map(|(backend, _)| *backend).chain([Name::NONE]) {
            self.series(request.service, backend);
        }
        let (seconds, weight) = (request.duration() as f64 / 1e9, f64::from(request.weight));
        let series = self.series(request.service, attribution.blocking);
        series.buckets[BOUNDS.partition_point(|bound| *bound < seconds)] += weight;
        series.sum += seconds * weight;
    }

    fn series(&mut self, service: Service, backend: Name) -> &mut Series {
        let is_full = self.series_count >= MAX_SERIES;
        let other = Service { name: Name::OTHER, namespace: Name::EMPTY };
        let service = if is_full && !self.series.contains_key(&service) { other } else { service };
        let backends = self.series.entry(service).or_default();
        let has_room = !is_full && backends.len() <= MAX_BACKENDS_PER_SERVICE;
        let backend = if has_room || backends.contains_key(&backend) { backend } else { Name::OTHER };
        backends.entry(backend).or_insert_with(|| {
            self.series_count += 1;
            Series { buckets: vec![0.0; BOUNDS.len()], sum: 0.0 }
        })
    }

    pub fn encode(&self, names: &Names, buffered: usize) -> String {
        let all =
            self.series.iter().flat_map(|(service, backends)| backends.iter().map(move |series| (service, series)));
        let labelled = all.map(|(service, (backend, series))| {
            let labels = [
                ("service_name", service.name),
                ("service_namespace", service.namespace),
                ("blocking_backend", *backend),
            ];
            let given = labels.into_iter().filter(|(_, name)| *name != Name::EMPTY);
            (given.map(|(label, name)| (label, names.text(name).to_owned())).collect(), series.clone())
        });
        crate::exposition::encode(Snapshot { series: labelled.collect(), counts: self.counts, buffered })
    }
}

#[derive(Debug)]
struct Snapshot {
    series: Vec<(Vec<(&'static str, String)>, Series)>,
    counts: Counts,
    buffered: usize,
}

impl Collector for Snapshot {
    fn encode(&self, mut encoder: DescriptorEncoder) -> fmt::Result {
        let help = "Request latency, by the callee with the most time on the critical path.";
        let mut family = encoder.encode_descriptor("request_duration_seconds", help, None, Histogram)?;
        for (labels, Series { buckets, sum }) in &self.series {
            let buckets: Vec<(f64, u64)> =
                BOUNDS.iter().zip(buckets).map(|(bound, n)| (*bound, n.round() as u64)).collect();
            let count = buckets.iter().map(|(_, count)| count).sum();
            family.encode_family(labels)?.encode_histogram::<NoLabelSet>(*sum, count, &buckets, None)?;
        }

        // As in the operator's metrics, a counter's value is written as a gauge's to keep its name as it is.
        let counts = &self.counts;
        for (name, help, count) in [
            ("traces_accepted_spans_total", "Spans taken in.", counts.accepted),
            ("traces_damaged_spans_total", "Spans taken without an attribute that could not be read.", counts.damaged),
            ("traces_streams_total", "Requests left out because they are streams.", counts.streams),
            ("traces_malformed_messages_total", "Messages not decoded.", counts.malformed_messages),
        ] {
            encoder.encode_descriptor(name, help, None, Counter)?.encode_gauge(&count)?;
        }
        let help = "Spans refused or given up. If many are late, raise --wait.";
        let mut family = encoder.encode_descriptor("traces_dropped_spans_total", help, None, Counter)?;
        for (reason, count) in [
            ("full", counts.full),
            ("incomplete", counts.incomplete),
            ("invalid", counts.invalid),
            ("late", counts.late),
            ("orphaned", counts.orphaned),
            ("tangled", counts.tangled),
        ] {
            family.encode_family(&[("reason", reason)])?.encode_gauge(&count)?;
        }
        encoder
            .encode_descriptor("traces_buffered_bytes", "Memory held by spans.", None, Gauge)?
            .encode_gauge(&(self.buffered as u64))
    }
}
