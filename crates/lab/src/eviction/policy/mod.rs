//! Simulated caches of objects of one size.

mod arc;
mod cache;
mod greedy_dual;
mod hyperbolic;
mod lfu;
mod lru;
mod queue;
mod ranking;
mod s3_fifo;
#[cfg(test)]
mod tests;

use clap::ValueEnum;

pub use self::cache::{Cache, Key, Setup};

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Policy {
    /// Of 64 objects, the fewest requests for its time in the cache, times cost. The Redis module's rule
    Hyperbolic,
    /// The least recently used
    Lru,
    /// The fewest requests since it entered, times cost
    Lfu,
    /// Megiddo and Modha's balance of recency and frequency
    Arc,
    /// Young's LRU with costs
    GreedyDual,
    /// Yang and others' three queues, which drop most new objects early
    S3Fifo,
}

impl Policy {
    pub fn cache(self, setup: Setup) -> Box<dyn Cache> {
        match self {
            Self::Hyperbolic => Box::new(hyperbolic::Hyperbolic::new(setup)),
            Self::Lru => Box::new(lru::Lru::new(setup)),
            Self::Lfu => Box::new(lfu::Lfu::new(setup)),
            Self::Arc => Box::new(arc::Arc::new(setup)),
            Self::GreedyDual => Box::new(greedy_dual::GreedyDual::new(setup)),
            Self::S3Fifo => Box::new(s3_fifo::S3Fifo::new(setup)),
        }
    }
}
