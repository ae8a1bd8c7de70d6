//! The exact outcome of every request, to judge a run by something other than the signal that steered it.

use std::{ops::Range, sync::Mutex, time::Duration};

/// How a query was answered.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Answer {
    Hit,
    Miss,
    TimedOut,
}

#[derive(Clone, Debug)]
pub struct Outcome {
    /// Since the start of the load.
    pub finished: Duration,
    pub latency: Duration,
    pub answers: Vec<(&'static str, Answer)>,
}

#[derive(Default)]
pub struct Log(Mutex<Vec<Outcome>>);

impl Log {
    pub fn push(&self, outcome: Outcome) {
        self.0.lock().expect("no holder panics").push(outcome);
    }

    /// How often in `span` P99 over the last `window` was above the `target`. As in the paper, that is checked twelve
    /// times in a window. A window with no answers is a violation.
    pub fn violation_percent(&self, span: Range<Duration>, window: Duration, target: Duration) -> f64 {
        let times = (1..).map(|count| span.start + count * window / 12).take_while(|&at| at <= span.end);
        let p99s: Vec<_> = times.map(|at| self.period(at.saturating_sub(window)..at).p99()).collect();
        let violations = p99s.iter().filter(|p99| p99.is_none_or(|p99| p99 > target)).count();
        100.0 * violations as f64 / p99s.len().max(1) as f64
    }

    /// The requests that finished in `span`.
    pub fn period(&self, span: Range<Duration>) -> Period {
        let outcomes = self.0.lock().expect("no holder panics");
        Period(outcomes.iter().filter(|outcome| span.contains(&outcome.finished)).cloned().collect())
    }
}

/// Some requests, and statistics that are `None` when there is nothing to compute them from.
pub struct Period(Vec<Outcome>);

impl Period {
    pub fn p99(&self) -> Option<Duration> {
        self.latency_at(990)
    }

    pub fn p999(&self) -> Option<Duration> {
        self.latency_at(999)
    }

    /// By nearest rank.
    fn latency_at(&self, per_mille: usize) -> Option<Duration> {
        let mut latencies: Vec<_> = self.0.iter().map(|outcome| outcome.latency).collect();
        let index = (latencies.len() * per_mille).div_ceil(1000).checked_sub(1)?;
        Some(*latencies.select_nth_unstable(index).1)
    }

    pub fn hit_ratio(&self, backend: &str) -> Option<f64> {
        let answers = self.0.iter().flat_map(|outcome| &outcome.answers);
        fraction(answers.filter(|(name, _)| *name == backend).map(|(_, answer)| *answer == Answer::Hit))
    }

    pub fn timeout_ratio(&self) -> Option<f64> {
        fraction(self.0.iter().map(|outcome| outcome.answers.iter().any(|(_, answer)| *answer == Answer::TimedOut)))
    }
}

fn fraction(trials: impl Iterator<Item = bool>) -> Option<f64> {
    let (successes, all) = trials.fold((0, 0), |(successes, all), success| (successes + u32::from(success), all + 1));
    (all > 0).then(|| f64::from(successes) / f64::from(all))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Request `n` of 200 finishes at `n` seconds after `n` milliseconds, and every fourth misses.
    fn log() -> Log {
        let log = Log::default();
        for n in 1..=200 {
            let answers = vec![("catalog", if n % 4 == 0 { Answer::Miss } else { Answer::Hit })];
            log.push(Outcome { finished: Duration::from_secs(n), latency: Duration::from_millis(n), answers });
        }
        log
    }

    #[test]
    fn statistics_cover_only_their_period() {
        let period = log().period(Duration::ZERO..Duration::from_secs(101));
        assert_eq!(period.p99(), Some(Duration::from_millis(99)));
        assert_eq!(period.hit_ratio("catalog"), Some(0.75));
        assert_eq!(period.timeout_ratio(), Some(0.0));
    }

    #[test]
    fn no_requests_is_not_zero_latency() {
        let period = log().period(Duration::ZERO..Duration::ZERO);
        assert_eq!((period.p99(), period.hit_ratio("catalog")), (None, None));
    }
}
