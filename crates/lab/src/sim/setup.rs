//! What a run is given: its backends, and a source of requests.

use std::ops::Range;
use std::time::Duration;

use tailcache::internal::{Bytes, SMALLEST_CACHE};

/// All about a run but its requests and its strategy.
#[derive(Clone, Debug)]
pub struct Setup {
    pub backends: Vec<Backend>,
    pub memory: Bytes,
    /// Keys are numbered from zero up to this, over all backends.
    pub keys: u32,
    pub target: Duration,
    /// How many ticks the run lasts, how many of the first do not count, and how many lie between scrapes.
    pub ticks: usize,
    pub warm_up: usize,
    pub scrape_interval: usize,
    /// The upper bounds of the latency histogram's buckets, in seconds.
    pub buckets: Vec<f64>,
    /// The same for the histogram of calls, where that differs.
    pub call_buckets: Option<Vec<f64>>,
    /// Before this tick the backends have their shares by weight, whatever the strategy.
    pub strategy_begins: usize,
    /// By backend: the sizes to have until then instead, which may be over `memory`. Usually empty.
    pub earlier_sizes: Vec<Bytes>,
    /// Stretches of ticks that are also judged by themselves, with their names.
    pub periods: Vec<(&'static str, Range<usize>)>,
}

#[derive(Clone, Debug)]
pub struct Backend {
    pub name: String,
    /// Its part of the memory at the start, against the others' weights.
    pub weight: usize,
    /// How many misses it serves at once. The rest wait in line.
    pub workers: usize,
    pub work: Work,
    /// The median seconds that a miss takes beyond its time with a worker.
    pub delay: f64,
    /// By tick: a factor on `work`. The last one lasts.
    pub slowness: Vec<f64>,
    /// The seconds after which its keys expire. They take up room until they are evicted or stored again.
    pub ttl: Option<f64>,
}

/// The seconds for which a miss occupies a worker.
#[derive(Clone, Copy, Debug)]
pub enum Work {
    Exponential { mean: f64 },
    LogNormal { median: f64, spread: f64 },
}

pub trait Source {
    /// Adds the requests that arrive during `tick` to an empty batch, in order.
    fn fill(&mut self, tick: usize, batch: &mut Batch);
}

#[derive(Debug, Default)]
pub struct Batch {
    /// When each request arrives, in seconds since the start, and which of `queries` are its own.
    pub requests: Vec<(f64, Range<usize>)>,
    /// Within a request, ordered by stage.
    pub queries: Vec<Query>,
    /// Further requests, which query no backend.
    pub idle_requests: u32,
}

#[derive(Clone, Copy, Debug)]
pub struct Query {
    /// `None` for an object that cannot be cached.
    pub key: Option<u32>,
    /// The same for every query of a key.
    pub size: u32,
    pub backend: u16,
    /// A request's queries of one stage run in parallel, and its stages one after another.
    pub stage: u16,
}

impl Setup {
    /// The buckets that the documentation recommends.
    pub fn fine_buckets() -> Vec<f64> {
        (0..48).map(|index| 0.001 * 1.19_f64.powi(index)).collect()
    }

    pub fn share_by_weight(&self, backend: usize) -> Bytes {
        self.memory * self.backends[backend].weight / self.backends.iter().map(|backend| backend.weight).sum()
    }

    pub fn shares_by_weight(&self) -> Vec<Bytes> {
        (0..self.backends.len()).map(|backend| self.share_by_weight(backend)).collect()
    }

    /// The least that each backend is left with, as in the operator.
    pub fn floors(&self, fraction: f64) -> Vec<Bytes> {
        self.shares_by_weight().into_iter().map(|share| share.scale(fraction).max(SMALLEST_CACHE).min(share)).collect()
    }
}

impl Backend {
    /// One with a single worker, which never slows down.
    pub fn new(name: &str, work: Work, delay: f64) -> Self {
        Self { name: name.to_owned(), weight: 1, workers: 1, work, delay, slowness: Vec::new(), ttl: None }
    }

    /// The seconds from one miss to the next at which it is just busy, before any slowness.
    pub fn pace(&self) -> f64 {
        let mean = match self.work {
            Work::Exponential { mean } => mean,
            Work::LogNormal { median, spread } => median * (spread * spread / 2.0).exp(),
        };
        mean / self.workers as f64
    }

    pub fn slowness_at(&self, tick: usize) -> f64 {
        self.slowness.get(tick).or(self.slowness.last()).copied().unwrap_or(1.0)
    }
}
