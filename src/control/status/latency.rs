//! How a latency is written.

use std::time::Duration;

/// A duration as Kubernetes spells them: `131ms`, `4.25ms`.
pub fn latency(duration: Duration) -> String {
    let millis = duration.as_secs_f64() * 1000.0;
    let precision = if millis < 1.0 {
        1000.0
    } else if millis < 10.0 {
        100.0
    } else {
        1.0
    };
    format!("{}ms", (millis * precision).round() / precision)
}
