//! Simulated caches of objects of one size.

mod arc;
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

#[derive(Clone, Copy)]
pub struct Setup {
    /// How many keys fit; at least one.
    pub size: usize,
    /// Every key's index is below this.
    pub keys: usize,
    /// Without one, hyperbolic adapts its own.
    pub beta: Option<f64>,
    pub seed: u64,
}

#[derive(Clone, Copy)]
pub struct Key {
    pub index: u32,
    pub cost: u32,
    pub hash: u64,
}

pub trait Cache {
    /// Whether the key was cached. Afterwards it is.
    fn request(&mut self, key: Key) -> bool;

    fn beta(&self) -> Option<f64> {
        None
    }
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
