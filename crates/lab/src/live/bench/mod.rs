//! Benchmarks that serve the same requests under several set-ups, on real servers, and compare them seed by seed.

mod figures;
pub mod shared;
pub mod shop;
mod stand;
