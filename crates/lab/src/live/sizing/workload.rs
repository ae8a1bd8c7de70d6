//! Requests for a cache of [`LIMIT_MIB`], which they turn over in half a minute or a few.

use std::{path::PathBuf, time::Duration};

use anyhow::Result;
use rand::{Rng, SeedableRng, rngs::SmallRng};
use rand_distr::{Distribution, LogNormal, Zipf};

use crate::eviction::trace;
use tailcache_harness::Request;

pub const LIMIT_MIB: u64 = 64;
const A_SECOND: f64 = 1200.0;
/// About 17,000 such values fit.
const MEDIAN_BYTES: f64 = 3000.0;
/// The traces have few keys, so their values are larger.
const MEDIAN_BYTES_IN_TRACES: f64 = 12_000.0;

#[derive(Clone)]
pub struct Workload {
    pub name: String,
    pattern: Pattern,
    rng: SmallRng,
    served: u64,
    /// How many of those were of the loop.
    looped: u64,
}

#[derive(Clone)]
enum Pattern {
    Zipf,
    /// The same keys, each with a TTL of 20 to 60 s.
    Ttl,
    /// Half the requests go round 8,000 keys.
    Loop,
    /// Half go round so many keys, which fit only in a larger cache, and the others are for 3,000.
    LongLoop(u64),
    /// A fifth of the requests are for keys that never come again, and the others for 500 that do.
    ReadOnce,
    /// Three requests in ten are writes.
    WriteThrough,
    /// Half the usual load and twice it, for 20 s each.
    Fourfold,
    Trace(Vec<u32>),
}

impl Workload {
    pub fn all(traces: &[PathBuf], seed: u64) -> Result<Vec<Self>> {
        let made = [
            ("Zipf", Pattern::Zipf),
            ("TTLs", Pattern::Ttl),
            ("a loop", Pattern::Loop),
            ("a loop that nearly fits", Pattern::LongLoop(16_000)),
            ("a loop that does not fit", Pattern::LongLoop(24_000)),
            ("read once", Pattern::ReadOnce),
            ("write-through", Pattern::WriteThrough),
            ("fourfold load", Pattern::Fourfold),
        ];
        let mut patterns = Vec::from(made.map(|(name, pattern)| (name.to_owned(), pattern)));
        for path in traces {
            let name = path.file_prefix().unwrap_or_default().to_string_lossy().into_owned();
            patterns.push((name, Pattern::Trace(trace::read(path)?)));
        }
        let workload =
            |(name, pattern)| Self { name, pattern, rng: SmallRng::seed_from_u64(seed), served: 0, looped: 0 };
        Ok(patterns.into_iter().map(workload).collect())
    }

    /// So long after it began.
    pub fn a_second(&self, elapsed: Duration) -> f64 {
        match self.pattern {
            Pattern::Fourfold if (elapsed.as_secs() / 20).is_multiple_of(2) => A_SECOND / 2.0,
            Pattern::Fourfold => A_SECOND * 2.0,
            Pattern::Trace(_) => A_SECOND / 2.0,
            _ => A_SECOND,
        }
    }

    pub fn next(&mut self) -> Request {
        const OTHER_KEYS: u64 = 1 << 40;
        self.served += 1;
        let key = match &self.pattern {
            Pattern::Loop if self.rng.random_bool(0.5) => {
                self.looped += 1;
                OTHER_KEYS + self.looped % 8000
            }
            Pattern::Loop => self.zipf(50_000),
            Pattern::LongLoop(keys) if self.rng.random_bool(0.5) => {
                self.looped += 1;
                OTHER_KEYS + self.looped % keys
            }
            Pattern::LongLoop(_) => self.zipf(3000),
            Pattern::ReadOnce if self.rng.random_bool(0.2) => OTHER_KEYS + self.served,
            Pattern::ReadOnce => self.zipf(500),
            Pattern::Trace(keys) => keys[self.served as usize % keys.len()].into(),
            Pattern::Zipf | Pattern::Ttl | Pattern::WriteThrough | Pattern::Fourfold => self.zipf(500_000),
        };
        let mut of_key = SmallRng::seed_from_u64(key);
        let median = if matches!(self.pattern, Pattern::Trace(_)) { MEDIAN_BYTES_IN_TRACES } else { MEDIAN_BYTES };
        let bytes = LogNormal::new(median.ln(), 0.3).expect("the spread is positive").sample(&mut of_key);
        Request {
            key,
            bytes: bytes.clamp(median / 2.0, median * 2.0) as usize,
            ttl: matches!(self.pattern, Pattern::Ttl).then(|| of_key.random_range(20..=60)),
            is_write: matches!(self.pattern, Pattern::WriteThrough) && self.rng.random_bool(0.3),
        }
    }

    fn zipf(&mut self, keys: u32) -> u64 {
        Zipf::new(f64::from(keys), 0.9).expect("there are keys").sample(&mut self.rng) as u64
    }
}
