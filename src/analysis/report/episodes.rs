//! Finding the stretches in which latency was high. Pure.

use std::ops::Range;
use std::time::Duration;

use crate::signal::Measure;

/// An episode goes on through this many moments in which latency is not high,
const LULL: usize = 2;
/// and through this many steps in all, of which most are then not known.
const GAP: i64 = 15;
/// With no target, latency is high from this many times its median, and only so many of the worst stretches count.
const UNUSUAL: f64 = 1.5;
const WORST: usize = 20;

/// One objective's latency over time.
pub struct Timeline {
    pub objective: String,
    pub percentile: f64,
    pub target: Option<Duration>,
    /// It stands in for a target that cannot be told from the usual latency, since both lie in the bucket that ends here.
    pub bucket_end: Option<Duration>,
    /// When its samples begin.
    pub start: i64,
    /// Those that are known, in order, by Unix seconds.
    pub moments: Vec<(i64, Measure)>,
    /// The seconds from one moment to the next, and for which each looks back.
    pub step: i64,
    pub window: i64,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Stretch {
    pub time: Range<i64>,
    pub peak: Duration,
    /// The peak lies beyond the last bucket.
    pub is_off_the_scale: bool,
    /// The latency beyond the threshold, summed over its moments.
    excess: Duration,
}

impl Timeline {
    /// The target, or else what is unusual.
    pub fn threshold(&self) -> Duration {
        self.bucket_end.or(self.target).unwrap_or_else(|| {
            let mut latencies: Vec<Duration> = self.moments.iter().filter_map(|(_, it)| it.latency).collect();
            latencies.sort_unstable();
            latencies.get(latencies.len() / 2).map_or(Duration::MAX, |median| median.mul_f64(UNUSUAL))
        })
    }

    /// For how many seconds of a `period` latency is known, and for how many it was high.
    pub fn seconds_in(&self, period: &Range<i64>) -> (i64, i64) {
        let threshold = self.threshold();
        let known = self.moments.iter().filter(|(time, _)| period.contains(&(time - self.step)));
        let high = known.clone().filter(|(_, measure)| is_above(measure, threshold));
        (known.count() as i64 * self.step, high.count() as i64 * self.step)
    }

    /// In order.
    pub fn stretches(&self) -> Vec<Stretch> {
        let threshold = self.threshold();
        let high: Vec<_> = self.moments.iter().enumerate().filter(|(_, (_, it))| is_above(it, threshold)).collect();
        let runs = high.chunk_by(|(i, a), (j, b)| j - i <= LULL + 1 && b.0 - a.0 <= GAP * self.step);
        let stretch = |run: &[(usize, &(i64, Measure))]| {
            let (first, last) = (run[0].1.0, run[run.len() - 1].1.0);
            let latencies = || run.iter().filter_map(|(_, (_, measure))| measure.latency);
            Stretch {
                // Latency stays high until the slow requests have left the window.
                time: first - self.step..first.max(last - (self.window - self.step) / self.step * self.step),
                peak: latencies().max().unwrap_or_default(),
                is_off_the_scale: run.iter().any(|(_, (_, measure))| measure.off_the_scale),
                excess: latencies().map(|latency| latency.saturating_sub(threshold)).sum(),
            }
        };
        let mut stretches: Vec<Stretch> = runs.map(stretch).collect();
        if self.target.is_none() {
            stretches.sort_by_key(|stretch| std::cmp::Reverse(stretch.excess));
            stretches.truncate(WORST);
            stretches.sort_by_key(|stretch| stretch.time.start);
        }
        stretches
    }
}

fn is_above(measure: &Measure, threshold: Duration) -> bool {
    measure.off_the_scale || measure.latency > Some(threshold)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A digit is a latency in milliseconds, and a space a moment that is not known. A step is one second.
    fn stretches(latencies: &str, target: Option<u64>) -> Vec<(i64, i64)> {
        let measure = |digit: u32| Measure { latency: Some(Duration::from_millis(digit.into())), ..Measure::default() };
        let moments = (1..).zip(latencies.chars()).filter_map(|(time, it)| Some((time, measure(it.to_digit(10)?))));
        let (objective, target) = (String::new(), target.map(Duration::from_millis));
        let timeline = Timeline {
            objective,
            percentile: 99.0,
            target,
            bucket_end: None,
            start: 0,
            moments: moments.collect(),
            step: 1,
            window: 1,
        };
        timeline.stretches().into_iter().map(|stretch| (stretch.time.start, stretch.time.end)).collect()
    }

    #[test]
    fn short_lull_or_gap_is_part_of_an_episode_and_a_long_one_is_not() {
        assert_eq!(stretches("1991191119     91", Some(5)), [(1, 6), (9, 16)]);
        assert_eq!(stretches("9                9", Some(5)), [(0, 1), (17, 18)]);
        assert_eq!(stretches("555", Some(5)), []);
    }

    #[test]
    fn with_no_target_the_worst_stretches_count() {
        assert_eq!(stretches("22232222772222", None), [(8, 10)]);
        let worst = stretches(&("4222".repeat(30) + "9222"), None);
        assert_eq!((worst.len(), worst.last()), (WORST, Some(&(120, 121))));
    }
}
