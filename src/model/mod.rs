//! What is known of a backend's caches: rates a second, how fast they fill, and what more memory buys.
//!
//! Pure: no I/O and no clock. Whoever reads a cache says how much time has passed.

pub mod curve;
mod experience;
pub mod groups;
mod meter;
pub mod quota;

pub use experience::Experience;
pub use meter::{Counters, Flow, Meter, Sample};
