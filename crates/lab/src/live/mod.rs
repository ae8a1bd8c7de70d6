//! Experiments with the real `tailcache`, on real servers on loopback.

pub mod bench;
pub mod demo;
pub mod fleet;
mod otlp;
pub mod report;
mod scrape;
mod service;
pub mod sizing;
pub mod soak;
pub mod traces;
mod workload;
