//! The benchmark's time scales, and the paper's way of counting violations.

use std::{ops::Range, time::Duration};

use crate::live::service::Log;

/// Latencies are never compressed.
pub const TARGET: Duration = Duration::from_millis(150);

#[derive(Clone, Copy)]
pub struct Clock {
    /// Of one seed's load.
    pub run: Duration,
    pub step: Duration,
    pub tax_percent: f64,
    pub window: Duration,
    pub scrape_interval: Duration,
    pub min_requests: u32,
}

impl Clock {
    /// Every default of a policy, and a usual Prometheus.
    pub const REAL: Self = Self {
        run: Duration::from_secs(30 * 60),
        step: Duration::from_secs(5),
        tax_percent: 1.0,
        window: Duration::from_secs(60),
        scrape_interval: Duration::from_secs(15),
        min_requests: 10,
    };

    /// Ten times as fast. A policy can step only every second, which stands for two steps and so takes two taxes. A
    /// window has only about twelve requests in the band.
    pub const COMPRESSED: Self = Self {
        run: Duration::from_secs(140),
        step: Duration::from_secs(1),
        tax_percent: 2.0,
        window: Duration::from_secs(6),
        scrape_interval: Duration::from_millis(500),
        min_requests: 5,
    };

    pub fn violation_percent(self, log: &Log, span: Range<Duration>) -> f64 {
        log.violation_percent(span, self.window, TARGET)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::live::service::Outcome;

    fn violation_percent(log: &Log, windows: u32) -> f64 {
        let clock = Clock::COMPRESSED;
        clock.violation_percent(log, Duration::ZERO..windows * clock.window)
    }

    #[test]
    fn slow_answer_counts_for_as_long_as_it_is_in_the_window() {
        let log = Log::default();
        for second in 0..60 {
            let latency = if second == 30 { 2 * TARGET } else { TARGET };
            log.push(Outcome { finished: Duration::from_secs(second), latency, answers: Vec::new() });
        }
        assert_eq!(violation_percent(&log, 10), 10.0);
    }

    #[test]
    fn silence_is_a_violation() {
        assert_eq!(violation_percent(&Log::default(), 1), 100.0);
    }
}
