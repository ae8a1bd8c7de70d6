//! What the answer to one objective's query means, or why it cannot be trusted.

use std::collections::BTreeMap;
use std::time::Duration;

use super::calls::Calls;
use super::estimate::Estimator;
use super::histogram::{Bucket, Histogram, Pressure};
use super::owner::Mixture;
use super::reply::{Answer, clip};
use super::resolution::{Attribution, Resolution};
use super::samples::{self, no_signal};
use crate::api::{Metric, Objective, Problem, Source, Unit};

#[derive(Debug, Default, PartialEq)]
pub struct Reading {
    /// Requests in the band, by value of the backend label.
    pub blocked: BTreeMap<String, f64>,
    /// The same for the requests that are next slowest, where there are latencies to go by.
    pub runners_up: BTreeMap<String, f64>,
    pub latency: Option<Duration>,
    /// By value of the backend label, for those with requests.
    pub latencies: BTreeMap<String, Duration>,
    pub off_the_scale: bool,
    /// It is zero with no target.
    pub pressure: Pressure,
    /// A warning, if the buckets are too wide for the band.
    pub coarseness: Option<String>,
    /// Why `blocked` says nothing of the tail, and would only follow the traffic.
    pub blindness: Option<Problem>,
    /// Of each histogram whose series have more than one owner, by its name.
    pub mixtures: Vec<(String, Mixture)>,
    /// What all this was read from, unless that is a query.
    pub histogram: Option<(Histogram, Unit)>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Measure {
    pub latency: Option<Duration>,
    /// The percentile lies beyond the last bucket, so `latency` is only a lower bound.
    pub off_the_scale: bool,
    /// Requests in the band.
    pub requests: Option<f64>,
}

fn pressure(objective: &Objective, unit: Unit, requests: &Histogram, attributed: &Histogram) -> Pressure {
    let Some(target) = objective.target else { return Pressure::default() };
    requests.pressure(attributed, objective.percentile, target.as_secs_f64() * unit.in_a_second())
}

pub(super) fn mixture(metric: &Metric, answer: &Answer) -> Option<(String, Mixture)> {
    Some((metric.name.clone(), samples::owners(&answer.samples).mixture()?))
}

/// A bucket's bound to three digits, such as `2.5s` or `126ms`.
fn bound(amount: f64, unit: Unit) -> String {
    let nanos = unit.duration(amount).as_nanos() as u64;
    let last_digit = 10_u64.pow(nanos.max(1).ilog10().saturating_sub(2));
    format!("{:?}", Duration::from_nanos((nanos + last_digit / 2) / last_digit * last_digit))
}

/// What is wrong with the buckets of calls that cannot tell the blame, and the cure.
fn too_coarse(resolution: &Resolution, unit: Unit) -> Option<String> {
    match resolution {
        Resolution::Enough | Resolution::Means => None,
        Resolution::OneBucket(bucket) => Some(format!(
            "are too coarse to tell slow calls from fast ones: the first reaches to {}; check that the bounds are in \
             the unit that is recorded",
            bound(bucket.upper, unit)
        )),
        Resolution::Tie { callees, bucket } => {
            let mut names = callees.each_ref().map(|name| clip(name, 63));
            names.sort();
            let from = if bucket.lower > 0.0 { bucket.lower } else { bucket.upper / 4.0 };
            let parts = (bucket.upper / from).log(1.3).ceil() as i32;
            let between =
                |part: i32| bound(from * (bucket.upper / from).powf(f64::from(part) / f64::from(parts)), unit);
            Some(format!(
                "are too coarse to tell whether {:?} or {:?} holds up the slow requests: one reaches from {} to {}; \
                 add bounds at {}, or publish an exponential histogram",
                names[0],
                names[1],
                bound(bucket.lower, unit),
                bound(bucket.upper, unit),
                (1..parts).take(12).map(between).collect::<Vec<_>>().join(", ")
            ))
        }
    }
}

impl Reading {
    pub fn new(objective: &Objective, answer: &Answer) -> Result<Self, Problem> {
        let label = objective.backend_label.as_str();
        let Source::Histogram(metric) = &objective.source else { return Self::from_counts(answer, label) };
        let histogram = samples::fresh_histogram(metric, objective.window, answer, label)?;
        if objective.calls.is_none() {
            samples::require_label(&answer.samples, label)?;
        }
        let pressure = pressure(objective, metric.unit, &histogram, &histogram);
        let mixtures = mixture(metric, answer).into_iter().collect();
        Ok(Self { pressure, mixtures, ..Self::from_histogram(histogram, metric.unit, objective.percentile) })
    }

    /// With the blame that the `calls` of this `metric` suggest. They must be in the requests' unit.
    pub(super) fn estimated(
        self,
        metric: &Metric,
        calls: &Calls,
        estimator: &mut Estimator,
        objective: &Objective,
    ) -> Self {
        let percentile = objective.percentile;
        let Some((requests, unit)) = &self.histogram else { return self };
        let Attribution { requests: attributed, resolution } = calls.attribute(estimator, requests, percentile);
        let pressure = pressure(objective, *unit, requests, &attributed);
        let coarseness = (resolution == Resolution::Means).then(|| {
            format!(
                "one bucket of {} has nearly all calls, so blame is based on their mean times and overlooks rare slow \
                 calls; use bounds in the unit that is recorded, or an exponential histogram",
                metric.name
            )
        });
        let blindness =
            too_coarse(&resolution, *unit).map(|why| no_signal(format!("the buckets of {} {why}", metric.name)));
        Self {
            latency: self.latency,
            off_the_scale: self.off_the_scale,
            pressure,
            coarseness: coarseness.or(self.coarseness),
            mixtures: self.mixtures,
            blindness,
            ..Self::from_histogram(attributed, *unit, percentile)
        }
    }

    pub fn requests(&self) -> f64 {
        self.blocked.values().sum()
    }

    pub fn measure(&self) -> Measure {
        let Self { latency, off_the_scale, .. } = *self;
        Measure { latency, off_the_scale, requests: Some(self.requests()) }
    }

    fn from_counts(answer: &Answer, label: &str) -> Result<Self, Problem> {
        let data = samples::data(answer, label)?;
        if data.is_empty() {
            return Err(no_signal("the query's result is empty; try it in Prometheus"));
        }
        samples::require_label(data.iter().copied(), label)?;
        let mut blocked = BTreeMap::new();
        for sample in data {
            *blocked.entry(sample.label(label).unwrap_or_default().to_owned()).or_default() += samples::count(sample)?;
        }
        Ok(Self { blocked, ..Self::default() })
    }

    pub(super) fn from_histogram(histogram: Histogram, unit: Unit, percentile: f64) -> Self {
        let duration = |latency: f64| unit.duration(latency);
        let off_the_scale = histogram.is_off_the_scale(percentile);
        let is_wide = |bucket: &Bucket| off_the_scale || bucket.is_wide();
        let (mut coarseness, mut blindness) = (None, None);
        if let Some(bucket) = histogram.bucket_at(percentile).filter(is_wide) {
            let (from, to) = (bound(bucket.lower, unit), bound(bucket.upper, unit));
            let place = match off_the_scale {
                true => format!("P{percentile} lies beyond the last bucket, {from}"),
                false => format!("P{percentile} lies in one bucket from {from} to {to}"),
            };
            let cure = "make each bound about 1.2 times the last";
            coarseness = Some(format!("buckets are too coarse: {place}; {cure}"));
            blindness = histogram.is_lost_in(bucket, percentile).then(|| {
                no_signal(format!(
                    "the buckets are too coarse to tell slow requests from fast ones: {place}, with most of all \
                     requests; check that the bounds are in the unit that is recorded, and {cure}"
                ))
            });
        }
        let latency = histogram.latency(percentile).map(duration);
        let latencies = histogram.latencies(percentile).into_iter().map(|(name, own)| (name, duration(own))).collect();
        let blocked = histogram.blocking_counts(percentile);
        let runners_up = histogram.runner_up_counts(percentile);
        Self {
            blocked,
            runners_up,
            latency,
            latencies,
            off_the_scale,
            pressure: Pressure::default(),
            coarseness,
            blindness,
            mixtures: Vec::new(),
            histogram: Some((histogram, unit)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bounds_above_a_second_keep_their_fractions() {
        let bucket = Bucket { lower: 1.0, upper: 2.5, count: 1.0 };
        let tie = Resolution::Tie { callees: ["a", "b"].map(str::to_owned), bucket };
        let message = too_coarse(&tie, Unit::Seconds).unwrap();
        assert!(message.contains("from 1s to 2.5s; add bounds at 1.26s, 1.58s, 1.99s"), "{message}");
    }
}
