//! A window that is long enough for a service's traffic.

use std::time::Duration;

/// Traffic varies, so a window should usually have this many times the requests that it needs.
const MARGIN: f64 = 1.5;
const MINUTES: [u64; 11] = [1, 2, 3, 5, 10, 15, 30, 60, 120, 360, 720];

/// A round one that has the `needed` requests, where `so_many` come in a `time`. `None` if it would be too long to be of use.
pub fn window_for(needed: f64, so_many: f64, time: Duration) -> Option<Duration> {
    let seconds = time.as_secs_f64() * MARGIN * needed / so_many;
    MINUTES.into_iter().map(Duration::from_mins).find(|window| window.as_secs_f64() >= seconds)
}
