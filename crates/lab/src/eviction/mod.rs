//! Eviction policies compared, in simulation and on real servers.

pub mod evict;
mod policy;
mod replay;
pub mod servers;
pub mod trace;
mod workload;
