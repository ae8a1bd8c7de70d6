//! Who gets how much memory. Pure: no I/O, no clock, no Kubernetes.
//!
//! Sums are of integers, so a result never depends on the order of the backends.

mod adaptive;
mod allocator;
mod claim;
mod correct;
pub mod cost;
mod course;
mod divide;
mod hill_climb;
mod loans;
mod pace;
mod place;
mod robin_hood;
mod rule;
mod standing;
#[cfg(test)]
mod tests;

pub use allocator::{Allocator, Decision};
pub use claim::{Claim, Findings, Round};
pub use correct::lend;
pub use course::Course;
pub use divide::{Part, Range, divide};
pub use pace::{Growth, grants};
pub use place::{LITTLE_ROOM, Place, SMALLEST_CACHE};
pub use rule::Rule;
