//! A service's calls by callee, and what their total times add to a histogram whose buckets are wide.

use std::collections::BTreeMap;

use super::histogram::{Bucket, Histogram};

/// How far to either side of the mean a call is taken to lie, where the mean is all that is known.
const SPREAD: f64 = 0.2;
/// Calls whose mean is below this place in a bucket are over three times as dense at its start as at its end.
const STEEP: f64 = 0.4;

/// In the unit of the requests that they are compared with.
pub struct Calls {
    pub histogram: Histogram,
    /// By callee: the time that all its calls took. They are asked for only where buckets are wide, and a store may have none.
    pub totals: BTreeMap<String, f64>,
}

/// Where a callee's calls lie within one bucket, on average: 0 is at its lower bound, and 1 at its upper.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Place {
    pub bucket: Bucket,
    pub likely: f64,
    /// The least and the most that it could be. `None` where the calls thin out so steeply that `likely` can be trusted.
    pub doubt: Option<[f64; 2]>,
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

    /// One for each of a callee's buckets that has calls and `is_slow`. The shape of its tail suggests them, and its total
    /// time corrects that.
    pub fn places(&self, callee: &str, is_slow: impl Fn(&Bucket) -> bool) -> Vec<Place> {
        let all: Vec<Bucket> = self.histogram.buckets_of(callee).copied().collect();
        let is_placed = |it: &&Bucket| is_slow(it) && it.count > 0.0 && it.lower < self.histogram.top();
        let slow: Vec<(Bucket, f64)> =
            all.iter().filter(is_placed).map(|&it| (it, place_in_the_tail(&all, it))).collect();
        let slow_room: f64 = slow.iter().map(|(bucket, _)| room(bucket)).sum();
        let mean = slow.iter().map(|(bucket, place)| room(bucket) * place).sum::<f64>() / slow_room;
        let bounds @ [least, most] = self.bounds_of_the_mean_place(callee, slow_room).unwrap_or([0.0, 1.0]);
        let correction = mean.max(least).min(most) - mean;
        let place = |(bucket, by_tail): (Bucket, f64)| Place {
            bucket,
            likely: (by_tail + correction).clamp(0.0, 1.0),
            doubt: (by_tail >= STEEP || is_a_hump(&all, bucket)).then_some(bounds),
        };
        slow.into_iter().map(place).collect()
    }

    /// Of the calls in buckets with this much [`room`]. The bounds are close unless the other buckets have far more.
    fn bounds_of_the_mean_place(&self, callee: &str, slow_room: f64) -> Option<[f64; 2]> {
        let buckets = || self.histogram.buckets_of(callee);
        // A call beyond the last bound may account for any part of the total.
        let is_bounded = slow_room > 0.0 && buckets().all(|bucket| bucket.lower < self.histogram.top());
        let total = self.totals.get(callee).filter(|_| is_bounded)?;
        let above_bounds = total - buckets().map(|bucket| bucket.count * bucket.lower).sum::<f64>();
        let other_room = buckets().map(room).sum::<f64>() - slow_room;
        Some([above_bounds - other_room, above_bounds].map(|time| (time / slow_room).clamp(0.0, 1.0)))
    }
}

/// The most time that a bucket's calls can take beyond its lower bound.
fn room(bucket: &Bucket) -> f64 {
    bucket.count * (bucket.upper - bucket.lower)
}

/// The mean place of a `bucket`'s calls, if they thin out exponentially. The rate is that across the bucket itself or, if no
/// call is slower, across the one before. With no sign of thinning out they are in the middle.
fn place_in_the_tail(all: &[Bucket], bucket: Bucket) -> f64 {
    let slower_than = |latency: f64| all.iter().filter(|it| it.lower >= latency).map(|it| it.count).sum::<f64>();
    let rate = |it: &Bucket| (slower_than(it.lower) / slower_than(it.upper)).ln() / (it.upper - it.lower);
    let is_last = slower_than(bucket.upper) == 0.0;
    let guide = if is_last { before(all, bucket) } else { Some(&bucket) };
    let decay = guide.map_or(0.0, rate) * (bucket.upper - bucket.lower);
    if decay > 0.01 { decay.recip() - decay.exp_m1().recip() } else { 0.5 }
}

/// Whether its calls are too dense to be the tail of the bucket before. The misses of a cache are such a hump, and may lie
/// anywhere in the bucket, however few calls are slower.
fn is_a_hump(all: &[Bucket], bucket: Bucket) -> bool {
    let density = |it: &Bucket| it.count / (it.upper - it.lower);
    before(all, bucket).is_none_or(|before| density(&bucket) > density(before) / 2.0)
}

/// The bucket that ends where this one begins, if it has calls.
fn before(all: &[Bucket], bucket: Bucket) -> Option<&Bucket> {
    all.iter().find(|it| it.upper == bucket.lower)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Of ten calls from 100 to 500 ms, in percent.
    fn place(fast: Bucket, total: f64) -> (f64, Option<[f64; 2]>) {
        let buckets = vec![
            fast,
            Bucket { lower: 100.0, upper: 500.0, count: 10.0 },
            Bucket { lower: 500.0, upper: 1000.0, count: 0.0 },
        ];
        let calls = Calls {
            histogram: Histogram::new([("a".to_owned(), buckets)].into()),
            totals: [("a".to_owned(), total)].into(),
        };
        let [place] = calls.places("a", |bucket| bucket.lower >= 100.0)[..] else { panic!("one bucket is slow") };
        let percent = |it: f64| (it * 100.0).round();
        (percent(place.likely), place.doubt.map(|bounds| bounds.map(percent)))
    }

    #[test]
    fn total_time_places_slow_calls_closely_unless_many_fast_ones_blur_it() {
        let (few, many) =
            (Bucket { lower: 5.0, upper: 10.0, count: 80.0 }, Bucket { lower: 0.0, upper: 5.0, count: 8e4 });
        assert_eq!(place(few, 80.0 * 7.5 + 10.0 * 140.0), (15.0, Some([5.0, 15.0])));
        assert_eq!(place(many, 8e4 + 10.0 * 140.0), (50.0, Some([0.0, 100.0])));
    }

    #[test]
    fn end_of_a_steep_tail_lies_low_in_its_bucket_unless_the_total_time_rules_that_out() {
        let just_below = Bucket { lower: 50.0, upper: 100.0, count: 20.0 };
        assert_eq!(place(just_below, 20.0 * 70.0 + 10.0 * 140.0), (11.0, None));
        assert_eq!(place(just_below, 20.0 * 70.0 + 10.0 * 480.0), (80.0, None));
    }
}
