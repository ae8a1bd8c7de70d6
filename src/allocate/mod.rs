//! Who gets how much memory. Pure: no I/O, no clock, no Kubernetes.
//!
//! Sums are of integers, so a result never depends on the order of the backends.

mod adaptive;
mod allocator;
mod correct;
pub mod cost;
mod divide;
mod hill_climb;
mod input;
mod pace;
mod reason;
mod robin_hood;
mod rule;
mod shard;
mod state;
#[cfg(test)]
mod tests;

pub use adaptive::LongTerm;
pub use allocator::{Allocator, Decision, split};
pub use correct::lend;
pub use divide::{Part, Range, divide};
pub use input::{BackendInput, SignalInput, StepInput};
pub use pace::{Growth, grants};
pub use reason::{Direction, Move, MoveReason};
pub use rule::Rule;
pub use shard::{LITTLE_ROOM, SMALLEST_CACHE, Shard};
