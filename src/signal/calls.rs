//! A service's calls by callee, and what their total times add to a histogram whose buckets are wide.

use std::collections::BTreeMap;

use super::histogram::{Bucket, Histogram};

/// How far to either side of the mean a call is taken to lie, where the mean is all that is known.
const SPREAD: f64 = 0.2;

/// In the unit of the requests that they are compared with.
pub struct Calls {
    pub histogram: Histogram,
    /// By callee: the time that all its calls took. They are asked for only where buckets are wide, and a store may have none.
    pub totals: BTreeMap<String, f64>,
}

/// Where a callee's slow calls lie within their buckets, on average: 0 is at the lower bounds, and 1 at the upper.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Place {
    pub least: f64,
    pub most: f64,
}

impl Place {
    /// As near to the middle as its bounds allow.
    pub fn likely(self) -> f64 {
        self.least.max(0.5).min(self.most)
    }
}

impl Calls {
    pub fn new(histogram: Histogram) -> Self {
        Self { histogram, totals: BTreeMap::new() }
    }

    /// Their first bucket, if it has the slow ones too and reaches far beyond the slow `requests`.
    ///
    /// OpenTelemetry for Python records a database's seconds into bounds that are meant for milliseconds.
    pub fn blind_bucket(&self, requests: &Histogram, percentile: f64) -> Option<Bucket> {
        let slow = requests.latency(percentile)?;
        self.histogram
            .bucket_at(percentile)
            .filter(|bucket| bucket.lower == 0.0 && Bucket { lower: slow, ..*bucket }.is_wide())
    }

    /// Each callee's calls at their mean. Its slowest take at least that long, so the means find one that has slowed down.
    /// One with rare slow calls stays hidden, and its requests count as `none`.
    pub fn at_their_means(&self) -> Option<Histogram> {
        let at_mean = |(name, own): (&str, Histogram)| {
            let (count, mean) = (own.requests(), self.totals.get(name)? / own.requests());
            let bucket = Bucket { lower: mean * (1.0 - SPREAD), upper: mean * (1.0 + SPREAD), count };
            bucket.is_valid().then(|| (name.to_owned(), vec![bucket]))
        };
        let called = self.histogram.parts().filter(|(_, own)| own.requests() > 0.0);
        called.map(at_mean).collect::<Option<_>>().map(Histogram::new)
    }

    /// Of those of a callee's buckets that `are_slow`. Its total time bounds that, the more closely the less of the doubt
    /// about that time is in its other buckets.
    pub fn place(&self, callee: &str, are_slow: impl Fn(&Bucket) -> bool) -> Place {
        let buckets = || self.histogram.buckets_of(callee);
        let room = |bucket: &Bucket| bucket.count * (bucket.upper - bucket.lower);
        let slow_room: f64 = buckets().filter(|bucket| are_slow(bucket)).map(room).sum();
        let other_room = buckets().map(room).sum::<f64>() - slow_room;
        // A call beyond the last bound may account for any part of the total.
        let is_bounded = slow_room > 0.0 && buckets().all(|bucket| bucket.lower < self.histogram.top());
        let Some(total) = self.totals.get(callee).filter(|_| is_bounded) else {
            return Place { least: 0.0, most: 1.0 };
        };
        let above_bounds = total - buckets().map(|bucket| bucket.count * bucket.lower).sum::<f64>();
        let [least, most] = [above_bounds - other_room, above_bounds].map(|time| (time / slow_room).clamp(0.0, 1.0));
        Place { least, most }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn place(fast: Bucket, total: f64) -> [f64; 3] {
        let buckets = vec![
            fast,
            Bucket { lower: 100.0, upper: 500.0, count: 10.0 },
            Bucket { lower: 500.0, upper: 1000.0, count: 0.0 },
        ];
        let calls = Calls {
            histogram: Histogram::new([("a".to_owned(), buckets)].into()),
            totals: [("a".to_owned(), total)].into(),
        };
        let place = calls.place("a", |bucket| bucket.lower >= 100.0);
        [place.least, place.likely(), place.most].map(|it| (it * 100.0).round())
    }

    #[test]
    fn total_time_places_slow_calls_closely_unless_many_fast_ones_blur_it() {
        assert_eq!(
            place(Bucket { lower: 5.0, upper: 10.0, count: 80.0 }, 80.0 * 7.5 + 10.0 * 140.0),
            [5.0, 15.0, 15.0]
        );
        assert_eq!(
            place(Bucket { lower: 0.0, upper: 5.0, count: 80_000.0 }, 80_000.0 + 10.0 * 140.0),
            [0.0, 50.0, 100.0]
        );
    }
}
