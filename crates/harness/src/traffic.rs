//! Imaginary requests with the blame that a test dictates.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

pub(crate) const METRIC: &str = "http_request_duration_seconds";
const REQUESTS_PER_SECOND: f64 = 10_000.0;
const SLOW_SHARE: f64 = 0.05;
/// Latencies in seconds, spread evenly between these.
const FAST: (f64, f64) = (0.0, 0.01);
const SLOW: (f64, f64) = (0.1, 0.2);

/// Imaginary requests that arrive as time passes, displayed as the classic histogram
/// `http_request_duration_seconds{blocking_backend}`. Clones share their counters.
///
/// Of 10,000 requests a second, 95% take under 10 ms and are blocked by every backend alike. The rest take 100 to
/// 200 ms and are split by the blame mix. So P99 is 180 ms, and the blame in the band around it is exactly the mix.
#[derive(Clone)]
pub struct Traffic(Arc<Mutex<Counters>>);

struct Counters {
    backends: BTreeMap<String, Backend>,
    counted_until: Instant,
}

#[derive(Default)]
struct Backend {
    blame: f64,
    fast: f64,
    slow: f64,
}

impl Traffic {
    /// The upper bounds of its histogram, in seconds.
    pub const BUCKETS: [f64; 9] = [0.005, 0.01, 0.05, 0.1, 0.125, 0.15, 0.175, 0.2, 0.4];

    /// Traffic whose slow requests are blocked by these backends, in these proportions.
    pub fn new(mix: &[(&str, f64)]) -> Self {
        let traffic = Self(Arc::new(Mutex::new(Counters { backends: BTreeMap::new(), counted_until: Instant::now() })));
        traffic.blame(mix);
        traffic
    }

    /// Changes the mix from now on. An empty one stops the traffic.
    pub fn blame(&self, mix: &[(&str, f64)]) {
        let mut counters = self.counters();
        counters.backends.values_mut().for_each(|backend| backend.blame = 0.0);
        for &(name, blame) in mix {
            counters.backends.entry(name.to_owned()).or_default().blame = blame;
        }
    }

    /// Adds the requests of this much time at once.
    pub fn skip(&self, time: Duration) {
        self.counters().count(time);
    }

    /// For each backend, its requests between each bound and the next.
    pub(crate) fn counts_between(&self, bounds: &[f64]) -> Vec<(String, Vec<u64>)> {
        let counts = |backend: &Backend| {
            bounds.windows(2).map(|pair| (backend.below(pair[1]) - backend.below(pair[0])) as u64).collect()
        };
        self.counters().backends.iter().map(|(name, backend)| (name.clone(), counts(backend))).collect()
    }

    /// The counters, brought up to the present.
    fn counters(&self) -> MutexGuard<'_, Counters> {
        let mut counters = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let elapsed = counters.counted_until.elapsed();
        counters.counted_until += elapsed;
        counters.count(elapsed);
        counters
    }
}

impl Counters {
    fn count(&mut self, elapsed: Duration) {
        let requests = REQUESTS_PER_SECOND * elapsed.as_secs_f64();
        let total_blame: f64 = self.backends.values().map(|backend| backend.blame).sum();
        if total_blame > 0.0 {
            let fast_each = requests * (1.0 - SLOW_SHARE) / self.backends.len() as f64;
            for backend in self.backends.values_mut() {
                backend.fast += fast_each;
                backend.slow += requests * SLOW_SHARE * backend.blame / total_blame;
            }
        }
    }
}

impl Backend {
    fn below(&self, bound: f64) -> f64 {
        let share = |(low, high): (f64, f64)| ((bound - low) / (high - low)).clamp(0.0, 1.0);
        self.fast * share(FAST) + self.slow * share(SLOW)
    }
}

impl fmt::Display for Traffic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mean = |(low, high): (f64, f64)| low.midpoint(high);
        writeln!(f, "# TYPE {METRIC} histogram")?;
        for (name, backend @ Backend { fast, slow, .. }) in &self.counters().backends {
            let label = format!("blocking_backend={name:?}");
            for bound in Self::BUCKETS {
                let count = backend.below(bound);
                writeln!(f, "{METRIC}_bucket{{{label},le=\"{bound}\"}} {count:.0}")?;
            }
            writeln!(f, "{METRIC}_bucket{{{label},le=\"+Inf\"}} {:.0}", fast + slow)?;
            writeln!(f, "{METRIC}_count{{{label}}} {:.0}", fast + slow)?;
            writeln!(f, "{METRIC}_sum{{{label}}} {}", fast * mean(FAST) + slow * mean(SLOW))?;
        }
        Ok(())
    }
}
