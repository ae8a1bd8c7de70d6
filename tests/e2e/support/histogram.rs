//! A service whose latencies and buckets a test dictates.

use std::{fmt::Write, sync::LazyLock, time::Instant};

/// Those that the documentation recommends, in seconds.
pub static FINE_BOUNDS: LazyLock<Vec<f64>> = LazyLock::new(|| (0..36).map(|i| 0.002 * 1.19_f64.powi(i)).collect());

/// The page of a service at each scrape. Each backend blocks so many requests a second, which take so many seconds.
pub fn histogram_of(backends: &[(&'static str, f64, f64)], bounds: &[f64]) -> impl Fn() -> String + use<> {
    let (backends, bounds, start) = (backends.to_vec(), bounds.to_vec(), Instant::now());
    move || {
        let mut page = String::new();
        for (name, rate, latency) in &backends {
            let requests = (rate * start.elapsed().as_secs_f64()).floor();
            for bound in bounds.iter().chain(&[f64::INFINITY]) {
                let le = bound.to_string().replace("inf", "+Inf");
                let count = if latency <= bound { requests } else { 0.0 };
                _ = writeln!(
                    page,
                    "http_request_duration_seconds_bucket{{blocking_backend={name:?},le={le:?}}} {count}"
                );
            }
        }
        page
    }
}
