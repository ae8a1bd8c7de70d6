//! Benchmarks that serve the same requests under several set-ups, on real servers, and compare them seed by seed.

pub mod app;
mod figures;
pub mod shared;
pub mod shop;
mod stand;
