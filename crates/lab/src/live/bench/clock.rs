//! The paper's time scale, compressed tenfold, and its way of counting violations.

use std::{ops::Range, time::Duration};

use crate::live::service::Log;

/// The shortest interval that a policy may have. It stands for two of the paper's 5 s steps, so it takes two taxes.
pub const STEP: Duration = Duration::from_secs(1);
pub const TAX_PERCENT: f64 = 2.0;
/// The paper's minute.
pub const WINDOW: Duration = Duration::from_secs(6);
pub const SCRAPE_INTERVAL: Duration = Duration::from_millis(500);
/// The paper's 5 s between observations of P99.
const OBSERVATION_INTERVAL: Duration = Duration::from_millis(500);
/// Latencies are not compressed.
pub const TARGET: Duration = Duration::from_millis(150);

/// How often in `span` P99 over the last window was above the target. A window with no answers is a violation.
pub fn violation_percent(log: &Log, span: Range<Duration>) -> f64 {
    let times = (1..).map(|count| span.start + count * OBSERVATION_INTERVAL).take_while(|&at| at <= span.end);
    let p99s: Vec<_> = times.map(|at| log.period(at.saturating_sub(WINDOW)..at).p99()).collect();
    let violations = p99s.iter().filter(|p99| p99.is_none_or(|p99| p99 > TARGET)).count();
    100.0 * violations as f64 / p99s.len().max(1) as f64
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::live::service::Outcome;

    #[test]
    fn slow_answer_counts_for_as_long_as_it_is_in_the_window() {
        let log = Log::default();
        for second in 0..60 {
            let latency = if second == 30 { 2 * TARGET } else { TARGET };
            log.push(Outcome { finished: Duration::from_secs(second), latency, answers: Vec::new() });
        }
        assert_eq!(violation_percent(&log, Duration::ZERO..10 * WINDOW), 10.0);
    }

    #[test]
    fn silence_is_a_violation() {
        assert_eq!(violation_percent(&Log::default(), Duration::ZERO..WINDOW), 100.0);
    }
}
