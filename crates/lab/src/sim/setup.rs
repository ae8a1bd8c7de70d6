//! What a run is given: its backends, and a source of requests.

use std::ops::Range;
use std::time::Duration;

use tailcache::internal::Bytes;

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
}

#[derive(Clone, Debug)]
pub struct Backend {
    pub name: String,
    /// How many misses it serves at once. The rest wait in line.
    pub workers: usize,
    pub work: Work,
    /// The median seconds that a miss takes beyond its time with a worker.
    pub delay: f64,
    /// By tick: a factor on `work`. The last one lasts.
    pub slowness: Vec<f64>,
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

impl Work {
    pub fn typical(self) -> f64 {
        let (Self::Exponential { mean: seconds } | Self::LogNormal { median: seconds, .. }) = self;
        seconds
    }
}

impl Backend {
    pub fn slowness_at(&self, tick: usize) -> f64 {
        self.slowness.get(tick).or(self.slowness.last()).copied().unwrap_or(1.0)
    }
}
