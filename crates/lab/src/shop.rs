//! A small shop, as measured on real servers. The simulator and the benchmark both play it.

use std::ops::Range;
use std::time::Duration;

pub const REQUESTS_PER_SECOND: f64 = 80.0;
pub const TARGET: Duration = Duration::from_millis(250);
/// The standard deviation of the logarithm of a query's time.
pub const QUERY_TIME_SPREAD: f64 = 0.25;
/// What somebody who knew the shop chose, by backend, to save a third of the memory.
pub const TIGHT_SPLIT_MIB: [u64; 4] = [88, 96, 76, 60];
/// The best fixed splits of 480Mi and of 320Mi, with hindsight: those with the fewest violations in the simulator, and
/// of these the one with the lowest P99. They allow a tenth for what real servers spend beside the values.
pub const BEST_SPLIT_MIB: [u64; 4] = [206, 160, 62, 52];
pub const BEST_TIGHT_SPLIT_MIB: [u64; 4] = [96, 140, 32, 52];

#[derive(Clone, Copy)]
pub struct Backend {
    pub name: &'static str,
    /// How many queries it serves at once. The rest wait in line.
    pub pool: usize,
    /// The median.
    pub query_time: Duration,
    /// How likely a request is to call it, and how many times it then does so at once.
    pub chance: f64,
    pub calls: u32,
    pub keys: u32,
    /// The exponent of the power law of its keys' popularity.
    pub skew: f64,
    /// Of a value, in bytes.
    pub mean_size: u32,
    pub ttl: Duration,
    /// Its cache's limit before tailcache.
    pub first_mib: u64,
}

/// The caches of `catalog` and `reviews` are too small. That of `profile` is mostly empty, and that of `tax` just
/// holds keys that are seldom read and slow to fetch again.
pub const BACKENDS: [Backend; 4] = [
    Backend {
        name: "catalog",
        pool: 4,
        query_time: Duration::from_millis(30),
        chance: 1.0,
        calls: 2,
        keys: 16_000,
        skew: 0.9,
        mean_size: 14_000,
        ttl: Duration::from_mins(30),
        first_mib: 64,
    },
    Backend {
        name: "reviews",
        pool: 2,
        query_time: Duration::from_millis(30),
        chance: 0.6,
        calls: 2,
        keys: 12_000,
        skew: 0.9,
        mean_size: 14_000,
        ttl: Duration::from_mins(20),
        first_mib: 96,
    },
    Backend {
        name: "profile",
        pool: 64,
        query_time: Duration::from_millis(40),
        chance: 1.0,
        calls: 1,
        keys: 5_000,
        skew: 0.7,
        mean_size: 11_000,
        ttl: Duration::from_hours(1),
        first_mib: 256,
    },
    Backend {
        name: "tax",
        pool: 64,
        query_time: Duration::from_millis(350),
        chance: 0.04,
        calls: 1,
        keys: 2_600,
        skew: 0.5,
        mean_size: 18_000,
        ttl: Duration::from_hours(12),
        first_mib: 64,
    },
];

/// A database slows down at once, and recovers at once.
pub struct Incident {
    /// An index into [`BACKENDS`].
    pub backend: usize,
    /// Since its round began.
    pub span: Range<Duration>,
    query_time: Duration,
}

pub const INCIDENTS: [Incident; 2] = [
    Incident { backend: 0, span: Duration::ZERO..Duration::from_secs(270), query_time: Duration::from_millis(78) },
    Incident {
        backend: 1,
        span: Duration::from_secs(300)..Duration::from_secs(660),
        query_time: Duration::from_millis(110),
    },
];

/// From the start of one round of incidents to the start of the next.
pub const ROUND: Duration = Duration::from_mins(15);

impl Incident {
    /// Since the first one began. Rounds count from zero.
    pub fn span_in(&self, round: u32) -> Range<Duration> {
        ROUND * round + self.span.start..ROUND * round + self.span.end
    }

    /// The factor on its backend's query time.
    pub fn slowness(&self) -> f64 {
        self.query_time.div_duration_f64(BACKENDS[self.backend].query_time)
    }
}
