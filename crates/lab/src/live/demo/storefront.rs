//! The demo's service: the backends that examples/demo.yaml names, and what happens to them.

use std::time::Duration;

use crate::live::workload::{Backend, Slowdown, Workload};

/// Catalog serves eight queries at once, in 20 ms each: 400 misses a second. An even share of the memory leaves it
/// about 120. Slowed, it can serve 100, so its line grows until it misses less.
pub const SLOWDOWN: Slowdown =
    Slowdown { backend: "catalog", at: Duration::from_secs(20), over: Duration::ZERO, factor: 4.0 };

pub fn workload(seed: u64) -> Workload {
    // Large values let a light load fill a cache within the demo's time.
    let backend = |name, share, keys, skew, millis| Backend {
        name,
        share,
        keys,
        skew,
        value_size: 32_000,
        workers: 8,
        service_time: Duration::from_millis(millis),
        ..Backend::PLAIN
    };
    Workload {
        seed,
        requests_per_second: 300.0,
        history: Duration::from_secs(60),
        duration: Duration::from_secs(90),
        // The others miss less often and take a little longer, so until the slowdown all four share the blame.
        backends: vec![
            backend("catalog", 1.0, 4_800, 0.6, 20),
            backend("pricing", 0.4, 4_000, 0.8, 24),
            backend("reviews", 0.4, 4_000, 0.8, 24),
            backend("profiles", 0.4, 4_000, 0.8, 24),
        ],
        slowdowns: vec![SLOWDOWN],
    }
}
