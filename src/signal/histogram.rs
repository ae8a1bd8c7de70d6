//! From a latency histogram to a percentile and the request blocking counts around it.
//!
//! Requests are taken to be spread evenly within a bucket, as `histogram_quantile` takes them.

use std::collections::BTreeMap;

/// `count` requests took longer than `lower` and at most `upper`, which may be infinite.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Bucket {
    pub lower: f64,
    pub upper: f64,
    pub count: f64,
}

impl Bucket {
    pub fn is_valid(&self) -> bool {
        const HUGE: f64 = 1e30;
        self.lower <= self.upper
            && self.lower < HUGE
            && (self.upper < HUGE || self.upper == f64::INFINITY)
            && (0.0..HUGE).contains(&self.count)
    }

    /// From this ratio between its bounds, blame lands on the wrong backend often enough to matter.
    pub fn is_wide(&self) -> bool {
        self.upper > self.lower * 1.55
    }

    /// The widest part of it whose middle is at this `place`, from 0 to 1.
    pub fn around(self, place: f64) -> Self {
        let (place, width) = (place.clamp(0.01, 0.99), self.upper - self.lower);
        let reach = place.min(1.0 - place);
        Self { lower: self.lower + width * (place - reach), upper: self.lower + width * (place + reach), ..self }
    }

    fn count_below(&self, latency: f64) -> f64 {
        self.count * ((latency - self.lower) / (self.upper - self.lower)).clamp(0.0, 1.0)
    }
}

/// Cumulative counts fell as the bound rose, so they were summed over series with different bounds.
#[derive(Debug, PartialEq, Eq)]
pub struct MixedLayouts;

/// Turns a classic histogram's `(le, cumulative count)` pairs into buckets.
pub fn from_cumulative(mut points: Vec<(f64, f64)>) -> Result<Vec<Bucket>, MixedLayouts> {
    points.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut buckets = Vec::new();
    let (mut lower, mut below) = (0.0_f64, 0.0_f64);
    // `le="1"` and `le="1.0"` are one bucket, whose requests were counted under one spelling or the other.
    for spellings in points.chunk_by(|a, b| a.0 == b.0) {
        let (upper, cumulative) = (spellings[0].0, spellings.iter().map(|point| point.1).sum::<f64>());
        // Sums of extrapolated counts differ in their last digits.
        if cumulative < below * (1.0 - 1e-6) {
            return Err(MixedLayouts);
        }
        buckets.push(Bucket { lower: lower.min(upper), upper, count: (cumulative - below).max(0.0) });
        (lower, below) = (upper, cumulative.max(below));
    }
    Ok(buckets)
}

/// How near a percentile is to its target, where 1 is at it.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Pressure {
    /// The latency, as a fraction of the target.
    pub of_latency: f64,
    /// Where a miss is far slower than a hit, a percentile stays low until the moment that it jumps above its target. So
    /// the requests that are over the target count too, as a fraction of those that the percentile allows. That counts in
    /// full for the backend that blocks the most of them, and in proportion for the others.
    pub by_backend: BTreeMap<String, f64>,
}

/// Request latency by blocking backend. Backends may differ in their buckets.
#[derive(Clone, Debug, PartialEq)]
pub struct Histogram {
    backends: BTreeMap<String, Vec<Bucket>>,
    /// Every bound of every bucket, in order. Between two neighbours, counts grow linearly.
    edges: Vec<f64>,
    /// The highest finite bound.
    top: f64,
}

impl Histogram {
    /// All buckets must be valid.
    pub fn new(mut backends: BTreeMap<String, Vec<Bucket>>) -> Self {
        const TINY: f64 = 1e-12;
        let bounds = backends.values().flatten().flat_map(|bucket| [bucket.lower, bucket.upper]);
        let top = bounds.filter(|bound| bound.is_finite()).fold(TINY, f64::max);
        let mut edges = Vec::new();
        for buckets in backends.values_mut() {
            buckets.retain(|bucket| bucket.count > 0.0);
            for bucket in buckets {
                // Interpolation needs a width that is finite and not zero.
                let (lower, upper) =
                    if bucket.upper == f64::INFINITY { (top, 2.0 * top) } else { (bucket.lower, bucket.upper) };
                bucket.lower = lower.max(0.0);
                bucket.upper = upper.max(bucket.lower * (1.0 + 1e-6) + TINY);
                edges.extend([bucket.lower, bucket.upper]);
            }
        }
        edges.sort_by(f64::total_cmp);
        edges.dedup();
        Self { backends, edges, top }
    }

    pub fn requests(&self) -> f64 {
        self.buckets().map(|bucket| bucket.count).sum()
    }

    /// The latency at `percentile`, or the highest finite bound if it lies beyond that. `None` with no requests.
    pub fn latency(&self, percentile: f64) -> Option<f64> {
        Some(self.locate(percentile)?.min(self.top))
    }

    /// The latency at `percentile` of each backend that has requests.
    pub fn latencies(&self, percentile: f64) -> BTreeMap<String, f64> {
        self.parts().filter_map(|(name, part)| Some((name.to_owned(), part.latency(percentile)?))).collect()
    }

    /// Each backend's requests by themselves.
    pub fn parts(&self) -> impl Iterator<Item = (&str, Self)> {
        let alone = |buckets: &Vec<Bucket>| Self::new([(String::new(), buckets.clone())].into());
        self.backends.iter().map(move |(name, buckets)| (name.as_str(), alone(buckets)))
    }

    pub fn buckets_of(&self, backend: &str) -> impl Iterator<Item = &Bucket> {
        self.backends.get(backend).into_iter().flatten()
    }

    /// With each bucket up to the highest finite bound replaced by a part of it.
    pub fn reshaped(&self, part: impl Fn(&str, Bucket) -> Bucket) -> Self {
        let own = |(name, buckets): (&String, &Vec<Bucket>)| {
            (name.clone(), buckets.iter().map(|&it| if it.lower < self.top { part(name, it) } else { it }).collect())
        };
        Self { top: self.top, ..Self::new(self.backends.iter().map(own).collect()) }
    }

    /// Adds another's requests to its own.
    pub fn add(&mut self, other: &Self) {
        for (name, buckets) in &other.backends {
            let own = self.backends.entry(name.clone()).or_default();
            for bucket in buckets {
                match own.iter_mut().find(|it| (it.lower, it.upper) == (bucket.lower, bucket.upper)) {
                    Some(same) => same.count += bucket.count,
                    None => own.push(*bucket),
                }
            }
        }
        *self = Self { top: self.top.max(other.top), ..Self::new(std::mem::take(&mut self.backends)) };
    }

    /// In a unit that is `factor` times smaller.
    pub fn scaled(mut self, factor: f64) -> Self {
        for bucket in self.backends.values_mut().flatten() {
            (bucket.lower, bucket.upper) = (bucket.lower * factor, bucket.upper * factor);
        }
        self.edges.iter_mut().for_each(|edge| *edge *= factor);
        Self { top: self.top * factor, ..self }
    }

    /// The highest finite bound.
    pub fn top(&self) -> f64 {
        self.top
    }

    /// A latency that no request exceeds.
    pub fn longest(&self) -> f64 {
        self.edges.last().copied().unwrap_or_default()
    }

    pub fn count_above(&self, latency: f64) -> f64 {
        (self.requests() - self.count_below(latency)).max(0.0)
    }

    /// How many requests are slower than the `percentile`.
    pub fn count_beyond(&self, percentile: f64) -> f64 {
        self.requests() * (1.0 - percentile / 100.0)
    }

    /// How near `percentile` is to its `target`. The same requests are `attributed` to the backends that blocked them.
    pub fn pressure(&self, attributed: &Self, percentile: f64, target: f64) -> Pressure {
        let Some(latency) = self.latency(percentile) else { return Pressure::default() };
        let used = (self.count_above(target) / self.count_beyond(percentile)).min(1.0);
        let most = attributed.counts_above(target).map(|(_, count)| count).fold(f64::MIN_POSITIVE, f64::max);
        Pressure {
            of_latency: (latency / target).max(if self.is_off_the_scale(percentile) { 1.0 } else { 0.0 }),
            by_backend: attributed
                .counts_above(target)
                .map(|(name, own)| (name.to_owned(), used * own / most))
                .collect(),
        }
    }

    /// The latencies of the requests that are slower than `latency`, added up.
    pub fn time_above(&self, latency: f64) -> f64 {
        let time = |it: &Bucket| (it.count - it.count_below(latency)) * it.lower.max(latency).midpoint(it.upper);
        self.buckets().map(time).sum()
    }

    pub fn is_off_the_scale(&self, percentile: f64) -> bool {
        self.locate(percentile).is_some_and(|latency| latency > self.top * (1.0 + 1e-5))
    }

    /// The widest bucket, by the ratio of its bounds, that `percentile` lies in.
    pub fn bucket_at(&self, percentile: f64) -> Option<Bucket> {
        let latency = self.locate(percentile)?;
        let around = self.buckets().filter(|bucket| bucket.lower < latency && latency <= bucket.upper);
        around.max_by(|a, b| (a.upper / a.lower).total_cmp(&(b.upper / b.lower))).copied()
    }

    /// How many requests in the band around `percentile` each backend blocked.
    pub fn blocking_counts(&self, percentile: f64) -> BTreeMap<String, f64> {
        let reach = reach(percentile);
        let Some((from, to)) = self.locate(percentile - reach).zip(self.locate(percentile + reach)) else {
            return BTreeMap::new();
        };
        let in_band = |bucket: &Bucket| (bucket.count_below(to) - bucket.count_below(from)).max(0.0);
        self.backends.iter().map(|(name, buckets)| (name.clone(), buckets.iter().map(in_band).sum())).collect()
    }

    /// How many requests that are slower than `latency` each backend blocked.
    pub fn counts_above(&self, latency: f64) -> impl Iterator<Item = (&str, f64)> {
        let above = move |bucket: &Bucket| bucket.count - bucket.count_below(latency);
        self.backends.iter().map(move |(name, buckets)| (name.as_str(), buckets.iter().map(above).sum()))
    }

    /// The blocking counts of a band that is five times as far from the slowest request: P92.5 to P97.5 for P99.
    pub fn runner_up_counts(&self, percentile: f64) -> BTreeMap<String, f64> {
        self.blocking_counts((100.0 - 5.0 * (100.0 - percentile)).max(percentile / 2.0))
    }

    /// Whether the band around `percentile` cannot be told from the ordinary requests: most of all requests are in
    /// its `bucket`, and more than one backend has enough there to fill half the band.
    pub fn is_lost_in(&self, bucket: Bucket, percentile: f64) -> bool {
        let within = |own: &Bucket| own.count_below(bucket.upper) - own.count_below(bucket.lower);
        let counts: Vec<f64> = self.backends.values().map(|buckets| buckets.iter().map(within).sum()).collect();
        let half_of_band = self.requests() * reach(percentile) / 100.0;
        counts.iter().sum::<f64>() > self.requests() / 2.0
            && counts.iter().filter(|count| **count >= half_of_band).count() > 1
    }

    /// As [`latency`](Self::latency), but it may lie beyond the highest finite bound.
    pub fn locate(&self, percentile: f64) -> Option<f64> {
        let rank = self.requests() * percentile / 100.0;
        let next = self.edges.partition_point(|&edge| self.count_below(edge) < rank);
        let (&lower, &upper) = self.edges.get(next.checked_sub(1)?).zip(self.edges.get(next))?;
        let (before, after) = (self.count_below(lower), self.count_below(upper));
        Some(lower + (upper - lower) * ((rank - before) / (after - before)))
    }

    fn count_below(&self, latency: f64) -> f64 {
        self.buckets().map(|bucket| bucket.count_below(latency)).sum()
    }

    fn buckets(&self) -> impl Iterator<Item = &Bucket> {
        self.backends.values().flatten()
    }
}

/// How many requests there must be for so many to be `in_the_band` around `percentile`.
pub fn requests_for(in_the_band: f64, percentile: f64) -> f64 {
    in_the_band * 100.0 / (2.0 * reach(percentile))
}

/// How many points the band reaches to each side of `percentile`.
fn reach(percentile: f64) -> f64 {
    ((100.0 - percentile) / 2.0).min(5.0)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn classic(backends: &[(&str, &[(f64, f64)])]) -> Histogram {
        let buckets =
            backends.iter().map(|(name, points)| (name.to_string(), from_cumulative(points.to_vec()).unwrap()));
        Histogram::new(buckets.collect())
    }

    fn rounded(counts: BTreeMap<String, f64>) -> Vec<f64> {
        counts.into_values().map(f64::round).collect()
    }

    #[test]
    fn band_is_interpolated_inside_buckets() {
        // Of 10,000 requests the band holds numbers 9,850 to 9,950: half of a's second bucket, half of b's third.
        let histogram = classic(&[
            ("a", &[(0.1, 9800.0), (0.2, 9880.0), (0.4, 9880.0)]),
            ("b", &[(0.1, 0.0), (0.2, 20.0), (0.4, 120.0)]),
        ]);
        assert_eq!(rounded(histogram.blocking_counts(99.0)), [40.0, 60.0]);
        assert!((histogram.latency(99.25).unwrap() - 0.25).abs() < 1e-9);
    }

    #[test]
    fn tail_is_lost_in_a_bucket_only_if_that_has_most_requests_and_several_backends() {
        let is_lost = |a: [f64; 2], b: [f64; 2]| {
            let histogram = classic(&[("a", &[(1.0, a[0]), (5.0, a[1])]), ("b", &[(1.0, b[0]), (5.0, b[1])])]);
            histogram.is_lost_in(histogram.bucket_at(99.0).unwrap(), 99.0)
        };
        assert!(is_lost([980.0, 980.0], [20.0, 20.0]) && is_lost([0.0, 980.0], [0.0, 20.0]));
        assert!(!is_lost([900.0, 950.0], [0.0, 50.0]), "the tail has a bucket of its own");
        assert!(!is_lost([400.0, 400.0], [0.0, 600.0]), "only one backend can be to blame");
    }

    #[test]
    fn outliers_beyond_the_band_get_no_blame() {
        let histogram =
            classic(&[("a", &[(1.0, 996.0), (f64::INFINITY, 996.0)]), ("b", &[(1.0, 0.0), (f64::INFINITY, 4.0)])]);
        assert_eq!(rounded(histogram.blocking_counts(99.0)), [10.0, 0.0]);
        assert!(!histogram.is_off_the_scale(99.0) && histogram.is_off_the_scale(99.9));
        assert_eq!(histogram.latency(99.9), Some(1.0));
    }

    #[test]
    fn band_is_at_most_five_points_wide_on_each_side() {
        assert_eq!(rounded(classic(&[("a", &[(1.0, 1000.0)])]).blocking_counts(50.0)), [100.0]);
    }

    #[test]
    fn respelt_bounds_add_up_and_falling_counts_are_refused() {
        let respelt = from_cumulative(vec![(1.0, 3.0), (0.5, 5.0), (1.0, 4.0)]).unwrap();
        assert_eq!(respelt.iter().map(|bucket| bucket.count).collect::<Vec<_>>(), [5.0, 2.0]);
        assert_eq!(from_cumulative(vec![(0.1, 10.0), (0.15, 6.0), (0.2, 12.0)]), Err(MixedLayouts));
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn band_holds_its_share_of_the_requests(
            buckets in prop::collection::vec((0..4_u8, 0.0..10.0, prop_oneof![Just(0.0), 0.0..5.0, Just(f64::INFINITY)], 1.0..1e6), 1..40),
            percentile in 90.0..99.99,
        ) {
            let mut backends = BTreeMap::<String, Vec<Bucket>>::new();
            for (backend, lower, width, count) in buckets {
                backends.entry(backend.to_string()).or_default().push(Bucket { lower, upper: lower + width, count });
            }
            let histogram = Histogram::new(backends);
            let expected = histogram.requests() * (100.0 - percentile) / 100.0;
            let counted: f64 = histogram.blocking_counts(percentile).values().sum();
            prop_assert!((counted / expected - 1.0).abs() < 1e-4, "{counted} against {expected}");
            prop_assert!(histogram.latency(percentile) <= histogram.latency(percentile + 0.005));
        }
    }

    #[test]
    fn slow_requests_that_have_yet_to_set_the_percentile_press_only_on_who_blocks_them() {
        let around = |lower: f64, count| Bucket { lower, upper: lower * 1.1, count };
        let backends = [("a", vec![around(0.02, 500.0), around(0.4, 8.0)]), ("b", vec![around(0.03, 492.0)])];
        let histogram = Histogram::new(backends.map(|(name, buckets)| (name.to_owned(), buckets)).into());

        let Pressure { of_latency, by_backend } = histogram.pressure(&histogram, 99.0, 0.25);

        assert!(of_latency < 0.14 && (by_backend["a"] - 0.8).abs() < 1e-9 && by_backend["b"] == 0.0, "{by_backend:?}");
    }
}
