//! A request-by-request simulator: LRU caches that take time to fill, backends that queue, and a signal that comes
//! through scrapes and buckets. Decisions are made by the operator's own allocator and histogram code.

mod activity;
mod baselines;
mod buckets;
mod clock;
pub mod compare;
mod engine;
pub mod figures;
mod harm;
mod latency;
mod lru;
mod model;
mod onerf;
mod outcome;
mod plots;
mod replay;
mod report;
mod sampler;
mod scenario;
mod settings;
mod setup;
mod signal;
pub mod simulate;
mod strategy;
#[cfg(test)]
mod tests;
mod traffic;
mod tuning;

pub use self::engine::run;
pub use self::settings::{Settings, StrategyName};
pub use self::setup::{Backend, Batch, Query, Setup, Source, Work};
