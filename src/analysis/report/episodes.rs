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
    /// The seconds between two samples of a series.
    pub spacing: i64,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Stretch {
    pub time: Range<i64>,
    /// The part of that time whose moments show it, which they do only from the next scrape on.
    pub shown: Range<i64>,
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

    /// For how many seconds of a `period` latency is known, and for how many of those it was in one of the stretches.
    pub fn seconds_in(&self, period: &Range<i64>) -> (i64, i64) {
        let stretches = self.stretches();
        let within = |time: &Range<i64>| (time.end.min(period.end) - time.start.max(period.start)).max(0);
        let high: i64 = stretches.iter().map(|stretch| within(&stretch.time)).sum();
        let is_in_a_stretch = |time: i64| {
            let next = stretches.partition_point(|stretch| stretch.time.end < time);
            stretches.get(next).is_some_and(|stretch| stretch.time.start < time)
        };
        let others = self.moments.iter().filter(|(time, _)| !is_in_a_stretch(*time));
        (high + others.map(|(time, _)| within(&(time - self.step..*time))).sum::<i64>(), high)
    }

    /// In order.
    pub fn stretches(&self) -> Vec<Stretch> {
        let threshold = self.threshold();
        let high: Vec<_> = self.moments.iter().enumerate().filter(|(_, (_, it))| is_above(it, threshold)).collect();
        let runs = high.chunk_by(|(i, a), (j, b)| j - i <= LULL + 1 && b.0 - a.0 <= GAP * self.step);
        let lead = (self.spacing / self.step).max(1) * self.step;
        let stretch = |run: &[(usize, &(i64, Measure))]| {
            let (first, last) = (run[0].1.0, run[run.len() - 1].1.0);
            let latencies = || run.iter().filter_map(|(_, (_, measure))| measure.latency);
            // Latency stays high until the slow requests have left the window, which shows only if it is then seen to fall.
            let is_seen_to_fall =
                self.moments.get(run[run.len() - 1].0 + 1).is_some_and(|next| next.0 == last + self.step);
            let lag = if is_seen_to_fall { (self.window - lead) / self.step * self.step } else { 0 };
            let end = first.max(last - lag);
            Stretch {
                time: (first - lead).max(self.start)..end,
                shown: first - self.step..end,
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
    fn timeline(latencies: &str, target: Option<u64>) -> Timeline {
        let measure = |digit: u32| Measure { latency: Some(Duration::from_millis(digit.into())), ..Measure::default() };
        let moments = (1..).zip(latencies.chars()).filter_map(|(time, it)| Some((time, measure(it.to_digit(10)?))));
        let (objective, target) = (String::new(), target.map(Duration::from_millis));
        Timeline {
            objective,
            percentile: 99.0,
            target,
            bucket_end: None,
            start: 0,
            moments: moments.collect(),
            step: 1,
            window: 1,
            spacing: 1,
        }
    }

    fn stretches(latencies: &str, target: Option<u64>) -> Vec<(i64, i64)> {
        timeline(latencies, target)
            .stretches()
            .into_iter()
            .map(|stretch| (stretch.time.start, stretch.time.end))
            .collect()
    }

    #[test]
    fn short_lull_or_gap_is_part_of_an_episode_and_a_long_one_is_not() {
        assert_eq!(stretches("1991191119     91", Some(5)), [(1, 6), (9, 16)]);
        assert_eq!(stretches("9                9", Some(5)), [(0, 1), (17, 18)]);
        assert_eq!(stretches("555", Some(5)), []);
    }

    #[test]
    fn time_above_the_target_is_that_of_the_episodes() {
        assert_eq!(timeline("1991191119     91", Some(5)).seconds_in(&(0..100)), (17, 12));
        assert_eq!(timeline("1991191119     91", Some(5)).seconds_in(&(4..12)), (8, 5));
    }

    #[test]
    fn with_no_target_the_worst_stretches_count() {
        assert_eq!(stretches("22232222772222", None), [(8, 10)]);
        let worst = stretches(&("4222".repeat(30) + "9222"), None);
        assert_eq!((worst.len(), worst.last()), (WORST, Some(&(120, 121))));
    }
}
