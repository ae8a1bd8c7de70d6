//! Making do with the calls' mean times, where one bucket has all the calls.
//!
//! OpenTelemetry for Python records a database's seconds into bounds that are meant for milliseconds. A callee's slowest
//! calls take at least its mean time, so the means find one that has slowed down. One with rare slow calls stays hidden,
//! and its requests count as `none`.

use super::histogram::{Bucket, Histogram};
use super::reply::Sample;
use crate::api::Metric;

/// How far to either side of the mean a call is taken to lie.
const SPREAD: f64 = 0.2;

/// Each callee's calls at their mean, from its time among the `totals`, which `scale` turns into the calls' unit.
pub fn histogram(calls: &Histogram, totals: &[Sample], label: &str, scale: f64) -> Option<Histogram> {
    let at_mean = |(name, own): (&str, Histogram)| {
        let total = totals.iter().find(|total| total.label(label).unwrap_or_default() == name)?.number()?;
        let (count, mean) = (own.requests(), scale * total / own.requests());
        let bucket = Bucket { lower: mean * (1.0 - SPREAD), upper: mean * (1.0 + SPREAD), count };
        bucket.is_valid().then(|| (name.to_owned(), vec![bucket]))
    };
    calls.parts().filter(|(_, own)| own.requests() > 0.0).map(at_mean).collect::<Option<_>>().map(Histogram::new)
}

pub fn warning(calls: &Metric) -> String {
    format!(
        "one bucket of {} has nearly all calls, so blame goes by their mean times and misses rare slow ones; use \
         bounds in the unit that is recorded, or an exponential histogram",
        calls.name
    )
}
