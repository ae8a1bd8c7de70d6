//! What a percentile would become if the backends had more misses, or fewer.
//!
//! A backend is taken to block slow requests in proportion to its misses, and each of them to take as long as now. So this
//! knows nothing of queues.

use std::time::Duration;

use super::histogram::Histogram;
use super::names::Names;
use crate::api::Unit;

/// The requests around one percentile.
#[derive(Clone, Debug, PartialEq)]
pub struct Tail {
    /// How many requests may be slower than the percentile.
    allowed: f64,
    /// From the slowest down.
    marks: Vec<Mark>,
}

/// How many requests are slower than one latency.
#[derive(Clone, Debug, PartialEq)]
struct Mark {
    latency: Duration,
    by_backend: Vec<f64>,
    unmatched: f64,
}

impl Tail {
    pub(super) fn of(histogram: &Histogram, unit: Unit, percentile: f64, names: &Names, backends: usize) -> Self {
        let mark = |latency: f64| {
            let mut mark = Mark { latency: unit.duration(latency), by_backend: vec![0.0; backends], unmatched: 0.0 };
            for (name, count) in histogram.counts_above(latency) {
                let owners = names.owners(name);
                owners.iter().for_each(|&owner| mark.by_backend[owner] += count / owners.len() as f64);
                mark.unmatched += if owners.is_empty() { count } else { 0.0 };
            }
            mark
        };
        // From a sixteenth as many slower requests to 64 times as many, with two marks to each doubling.
        let percentiles = (-8..=12).map(|step| 100.0 - (100.0 - percentile) * (f64::from(step) / 2.0).exp2());
        Self {
            allowed: histogram.requests() * (100.0 - percentile) / 100.0,
            marks: percentiles.filter_map(|percentile| histogram.latency(percentile)).map(mark).collect(),
        }
    }

    /// With each backend's misses multiplied by its factor. `None` if that is beyond the slowest requests that it knows.
    pub fn latency_with(&self, factors: &[f64]) -> Option<Duration> {
        let slower = |mark: &Mark| {
            mark.unmatched + mark.by_backend.iter().zip(factors).map(|(count, factor)| count * factor).sum::<f64>()
        };
        let Some(index) = self.marks.iter().position(|mark| slower(mark) >= self.allowed) else {
            return Some(self.marks.last()?.latency);
        };
        let (above, below) = (&self.marks[index.checked_sub(1)?], &self.marks[index]);
        let part = (slower(below) - self.allowed) / (slower(below) - slower(above));
        Some(below.latency + above.latency.saturating_sub(below.latency).mul_f64(part))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::api::policy_from_yaml;
    use crate::signal::histogram::Bucket;

    /// Of 10,000 requests, `a` blocks 400 for 100 to 200 ms, and 50 take a second by themselves.
    fn p99_ms_with(factor: f64) -> Option<u128> {
        let policy = "{strategy: Static, budget: {memory: 1Gi}, backends: [{name: a, addresses: [a], redis: {}}]}";
        let backends = policy_from_yaml(policy).unwrap().backends;
        let bucket = |lower, upper, count| Bucket { lower, upper, count };
        let own = vec![bucket(0.0, 10.0, 9550.0), bucket(990.0, 1000.0, 50.0)];
        let histogram = Histogram::new([("a".into(), vec![bucket(100.0, 200.0, 400.0)]), ("none".into(), own)].into());
        let tail = Tail::of(&histogram, Unit::Milliseconds, 99.0, &Names::of(&backends), 1);
        tail.latency_with(&[factor]).map(|latency| latency.as_millis())
    }

    #[test]
    fn latency_follows_the_misses_of_the_backend_that_sets_it() {
        assert_eq!([1.0, 0.25].map(p99_ms_with), [Some(187), Some(150)]);
        let [none, more] = [0.0, 4.0].map(|factor| p99_ms_with(factor).unwrap());
        assert!(none < 100 && more > 195, "{none}, {more}");
    }
}
