//! Experiments with `tailcache traces`: whether it finds the right blame, and how much it can take.

pub mod agree;
mod batches;
pub mod load;
mod receiver;
