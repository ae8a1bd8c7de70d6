//! Estimating which callee blocked the slow requests, from a histogram of requests and one of calls.
//!
//! No call outlasts its request. So the slowest requests are matched with the slowest calls, slice by slice, and each
//! call explains one request at most. Requests that are left over waited for many quick calls in a row, or for no call.

use std::collections::BTreeMap;

use super::histogram::{Bucket, Histogram};

/// The name under which requests count that no call explains.
pub const NONE: &str = "none";
/// Where slices of requests end, in multiples of the part that is slower than the percentile. The band lies between
/// 0.5 and 1.5, and the runners-up between 2.5 and 7.5.
const SLICES: [f64; 12] = [0.125, 0.25, 0.5, 1.0, 1.5, 2.5, 4.0, 7.5, 15.0, 30.0, 60.0, f64::INFINITY];
/// The slices that weights are learnt from. Slower ones hold few requests, and calls that were part of none.
const LESSONS: std::ops::RangeInclusive<f64> = 0.5..=7.5;
/// In times the median. Faster requests need no slow call, and would make a callee's seem too few.
const CLEARLY_SLOW: f64 = 1.25;
/// How much of its error in one slice a weight corrects.
const LEARNING_RATE: f64 = 0.02;
const LEAST_WEIGHT: f64 = 0.01;

/// Learns, for each callee, how many slow requests go with one slow call. That is less than one where a request makes
/// many calls at once, and a queue holds them all up.
#[derive(Clone, Debug, Default)]
pub struct Estimator {
    weights: BTreeMap<String, f64>,
}

impl Estimator {
    /// The `requests`, by the callee that they probably waited for longest. Both histograms are in one unit.
    pub fn attribute(&mut self, requests: &Histogram, calls: &Histogram, percentile: f64) -> Histogram {
        self.attribute_roughly(requests, calls, percentile, calls.top())
    }

    /// From the latency `rough_from` on, it is not known how calls are spread, so they are matched only in their order.
    pub fn attribute_roughly(
        &mut self,
        requests: &Histogram,
        calls: &Histogram,
        percentile: f64,
        rough_from: f64,
    ) -> Histogram {
        let mut attributed = BTreeMap::<String, Vec<Bucket>>::new();
        let Some(median) = requests.locate(50.0) else { return Histogram::new(attributed) };
        let weight = |name: &str| self.weights.get(name).copied().unwrap_or(1.0);
        let mut callees: Vec<Callee> =
            calls.parts().map(|(name, own)| Callee::new(name, own, weight(name), calls.top(), requests)).collect();

        let (mut slower, mut upper) = (0.0, requests.longest());
        for multiple in SLICES {
            let percent = (multiple * (100.0 - percentile)).min(100.0);
            let lower = requests.locate(100.0 - percent).unwrap_or_default().min(upper);
            let slice = Bucket { lower, upper, count: requests.requests() * (percent - slower) / 100.0 };
            (slower, upper) = (percent, lower);
            if slice.count <= 0.0 {
                continue;
            }
            if LESSONS.contains(&multiple) && (CLEARLY_SLOW * median..calls.top()).contains(&slice.lower) {
                learn(&mut callees, slice);
            }
            let counts = explain(&mut callees, slice, median, slice.lower >= rough_from);
            let unexplained = (slice.count - counts.iter().sum::<f64>()).max(0.0);
            let named = callees.iter().map(|callee| callee.name).zip(counts).chain([(NONE, unexplained)]);
            for (name, count) in named.filter(|(_, count)| *count > slice.count * 1e-6) {
                attributed.entry(name.to_owned()).or_default().push(Bucket { count, ..slice });
            }
        }
        self.weights = callees.iter().map(|callee| (callee.name.to_owned(), callee.weight)).collect();
        Histogram::new(attributed)
    }
}

struct Callee<'a> {
    name: &'a str,
    calls: Histogram,
    /// The highest finite bound. A call beyond it may have taken any time.
    top: f64,
    weight: f64,
    /// How many of its slowest calls have gone to slower requests.
    spent: f64,
    /// How long the median request waits for its slowest call to this callee.
    usual: f64,
    /// How long a request that makes unusually many calls to it would wait, if it made them in a row.
    in_a_row: f64,
}

impl<'a> Callee<'a> {
    fn new(name: &'a str, calls: Histogram, weight: f64, top: f64, requests: &Histogram) -> Self {
        let usual = calls.locate(100.0 - 50.0 * requests.requests() / calls.requests()).unwrap_or_default();
        Self { name, top, weight, spent: 0.0, usual, in_a_row: in_a_row(&calls, requests).unwrap_or_default(), calls }
    }

    /// Those that took `duration` or longer, and explain no request yet.
    fn spare_calls(&self, duration: f64) -> f64 {
        (self.calls.count_above(duration.min(self.top)) - self.spent).max(0.0)
    }

    /// How many requests those would explain.
    fn offer(&self, duration: f64) -> f64 {
        self.weight * self.spare_calls(duration)
    }
}

/// `None` if requests do not make several of these calls.
fn in_a_row(calls: &Histogram, requests: &Histogram) -> Option<f64> {
    /// About P99 of a count that varies by chance.
    const DEVIATIONS: f64 = 2.5;
    let (typical, mean) = (calls.locate(50.0)?, calls.time_above(0.0) / calls.requests());
    // Calls that overfill the median request, and yet fit into all, are made by a few requests, as on one route.
    let (median, time) = (requests.locate(50.0)?, typical * calls.requests());
    let fit_only_in_a_few = (median * requests.requests()..requests.time_above(0.0)).contains(&time);
    if fit_only_in_a_few && calls.requests() > 2.0 * requests.requests() {
        return Some(time / requests.count_above(2.0 * median).max(1.0));
    }
    // Calls that do not fit into the requests' time one after another were made side by side.
    let in_rows = calls.requests().min(requests.time_above(typical) / mean);
    let each = Some(in_rows / requests.count_above(typical)).filter(|each| each.is_finite() && *each > 1.0)?;
    Some(mean * (each + DEVIATIONS * (each - 1.0).sqrt()))
}

/// Moves the weights toward explaining the `slice` exactly, each by its part in it.
fn learn(callees: &mut [Callee], slice: Bucket) {
    let offered: f64 = callees.iter().map(|callee| callee.offer(slice.lower)).sum();
    for callee in callees.iter_mut().filter(|_| offered > 0.0) {
        let part = callee.offer(slice.lower) / offered;
        let correction = (slice.count / offered).clamp(0.1, 10.0).powf(LEARNING_RATE * part);
        callee.weight = (callee.weight * correction).clamp(LEAST_WEIGHT, 1.0);
    }
}

/// How many requests of the `slice` each callee blocked.
fn explain(callees: &mut [Callee], slice: Bucket, median: f64, is_rough: bool) -> Vec<f64> {
    // A request does more than wait for one call, so that call may be shorter. But it must account for half of what
    // makes the request slower than the median one.
    let shortest = |callee: &Callee, shortfall: f64| {
        (slice.lower - shortfall).max(callee.usual + (slice.lower - median).max(0.0) / 2.0).min(slice.lower)
    };
    let offered = |shortfall: f64| callees.iter().map(|it| it.offer(shortest(it, shortfall))).sum::<f64>();
    let shortfall = least_where(slice.lower, |shortfall| offered(shortfall) >= slice.count);
    let scale = (slice.count / offered(shortfall)).min(1.0);
    let by_one_call = callees.iter_mut().map(|callee| {
        let calls = callee.spare_calls(shortest(callee, shortfall));
        callee.spent += if is_rough { calls * scale } else { calls };
        calls * callee.weight * scale
    });
    let counts: Vec<f64> = by_one_call.collect();

    let left = (slice.count - counts.iter().sum::<f64>()).max(0.0);
    let row = |callee: &Callee| if callee.in_a_row >= slice.lower / 2.0 { callee.in_a_row } else { 0.0 };
    let rows = callees.iter().map(row).sum::<f64>().max(f64::MIN_POSITIVE);
    callees.iter().zip(counts).map(|(callee, count)| count + left * (row(callee) / rows)).collect()
}

/// The least value from zero up that `is_enough`, or else `most`.
fn least_where(most: f64, is_enough: impl Fn(f64) -> bool) -> f64 {
    if is_enough(0.0) {
        return 0.0;
    }
    let halve = |(low, high): (f64, f64), _| match low.midpoint(high) {
        middle if is_enough(middle) => (low, middle),
        middle => (middle, high),
    };
    (0..12).fold((0.0, most), halve).1
}

#[cfg(test)]
mod tests {
    use rand::rngs::SmallRng;
    use rand::{Rng, SeedableRng};

    use super::*;

    const DEFAULT_BOUNDS: [f64; 11] = [5.0, 10.0, 25.0, 50.0, 100.0, 250.0, 500.0, 1000.0, 2500.0, 5000.0, 10000.0];

    /// Its latency, and its calls with theirs, in milliseconds.
    type Request = (f64, Vec<(&'static str, f64)>);

    fn histogram(bounds: &[f64], events: impl Iterator<Item = (&'static str, f64)>) -> Histogram {
        let empty = |(lower, upper): (&f64, &f64)| Bucket { lower: *lower, upper: *upper, count: 0.0 };
        let empty: Vec<Bucket> =
            [0.0].iter().chain(bounds).zip(bounds.iter().chain(&[f64::INFINITY])).map(empty).collect();
        let mut names = BTreeMap::new();
        for (name, latency) in events {
            let buckets = names.entry(name.to_owned()).or_insert_with(|| empty.clone());
            buckets[bounds.partition_point(|bound| *bound < latency)].count += 1.0;
        }
        Histogram::new(names)
    }

    /// Requires a `name`'s part of the blame to be in `range`, with default buckets and with fine ones.
    #[track_caller]
    fn expect(name: &str, range: std::ops::RangeInclusive<f64>, request: impl Fn(&mut SmallRng) -> Request) {
        let mut rng = SmallRng::seed_from_u64(1);
        let served: Vec<Request> = (0..10_000).map(|_| request(&mut rng)).collect();
        let fine: Vec<f64> = (0..48).map(|index| 1.19_f64.powi(index)).collect();
        for bounds in [&DEFAULT_BOUNDS[..], &fine] {
            let requests = histogram(bounds, served.iter().map(|request| ("", request.0)));
            let calls = histogram(bounds, served.iter().flat_map(|request| request.1.iter().copied()));
            let mut estimator = Estimator::default();
            let attributed = (0..60).map(|_| estimator.attribute(&requests, &calls, 99.0)).last().unwrap();
            assert!((attributed.requests() - 10_000.0).abs() < 1.0);
            let blame = attributed.blocking_counts(99.0);
            let part = blame.get(name).unwrap_or(&0.0) / blame.values().sum::<f64>();
            assert!(range.contains(&part), "with {} buckets: {blame:?}", bounds.len());
        }
    }

    fn in_turn(own_time: f64, calls: Vec<(&'static str, f64)>) -> Request {
        (own_time + calls.iter().map(|call| call.1).sum::<f64>(), calls)
    }

    fn quick_calls(rng: &mut SmallRng, name: &'static str, count: usize) -> Vec<(&'static str, f64)> {
        (0..count).map(|_| (name, rng.random_range(1.0..3.0))).collect()
    }

    #[test]
    fn rare_slow_callee_is_blamed_beside_sixty_quick_calls_in_a_row() {
        expect("slow", 0.9..=1.0, |rng| {
            let mut calls = quick_calls(rng, "quick", 60);
            calls.extend(rng.random_bool(0.03).then(|| ("slow", rng.random_range(150.0..250.0))));
            in_turn(1.0, calls)
        });
    }

    #[test]
    fn long_row_of_quick_calls_is_blamed_when_no_call_is_slow() {
        expect("quick", 0.9..=1.0, |rng| {
            let count = rng.random_range(20..80);
            in_turn(1.0, [quick_calls(rng, "quick", count), quick_calls(rng, "other", 1)].concat())
        });
    }

    #[test]
    fn row_of_calls_on_one_route_is_blamed() {
        expect("pricing", 0.9..=1.0, |rng| {
            let count = if rng.random_bool(0.15) { 20 } else { 0 };
            let calls = (0..count).map(|_| ("pricing", rng.random_range(15.0..21.0))).collect();
            in_turn(rng.random_range(10.0..40.0), calls)
        });
    }

    #[test]
    fn calls_beyond_the_last_bucket_explain_requests_beyond_it() {
        expect("a", 0.9..=1.0, |rng| in_turn(1.0, vec![("a", if rng.random_bool(0.1) { 15_000.0 } else { 8.0 })]));
    }

    #[test]
    fn pauses_of_the_service_are_blamed_on_none_and_not_on_its_calls_to_a_cache() {
        expect(NONE, 0.9..=1.0, |rng| {
            let mut calls = vec![("redis", 0.2); 20];
            calls.extend(rng.random_bool(0.3).then(|| ("database", rng.random_range(5.0..20.0))));
            in_turn(if rng.random_bool(0.03) { 300.0 } else { 1.0 }, calls)
        });
    }

    #[test]
    fn callees_that_are_slow_alike_share_the_blame_by_their_slow_calls() {
        expect("a", 0.6..=0.9, |rng| {
            let name = if rng.random_bool(0.75) { "a" } else { "b" };
            let duration = if rng.random_bool(0.05) { rng.random_range(100.0..400.0) } else { 8.0 };
            in_turn(20.0, vec![(name, duration)])
        });
    }

    #[test]
    fn calls_that_outlast_every_request_explain_none_of_the_band() {
        expect("a", 0.9..=1.0, |rng| {
            let duration = if rng.random_bool(0.05) { rng.random_range(100.0..400.0) } else { 8.0 };
            (duration + 2.0, vec![("a", duration), ("poll", 30_000.0)])
        });
    }

    /// First `wide` is slow alone, so that it can be seen to make ten calls at once. Then each blocks as many requests.
    #[test]
    fn callee_with_many_calls_at_once_is_not_overcounted_once_that_is_learnt() {
        let fine: Vec<f64> = (0..48).map(|index| 1.19_f64.powi(index)).collect();
        let period = |slow: &[(&'static str, usize)]| {
            let latencies = || (0..500).map(|index| 100.0 + f64::from(index));
            let blocked = slow.iter().flat_map(|_| latencies()).chain(std::iter::repeat_n(10.0, 10_000));
            let calls = slow.iter().flat_map(|&(name, at_once)| {
                latencies().flat_map(move |latency| std::iter::repeat_n((name, latency), at_once))
            });
            (histogram(&fine, blocked.map(|latency| ("", latency))), histogram(&fine, calls))
        };
        let (alone, both) = (period(&[("wide", 10)]), period(&[("wide", 10), ("single", 1)]));
        let part_of_wide = |estimator: &mut Estimator| {
            let blame = estimator.attribute(&both.0, &both.1, 99.0).blocking_counts(99.0);
            blame["wide"] / (blame["wide"] + blame["single"])
        };
        assert!(part_of_wide(&mut Estimator::default()) > 0.85);

        let mut estimator = Estimator::default();
        (0..60).for_each(|_| drop(estimator.attribute(&alone.0, &alone.1, 99.0)));
        let learnt = part_of_wide(&mut estimator);
        assert!((0.45..0.55).contains(&learnt), "{learnt}");
    }
}
