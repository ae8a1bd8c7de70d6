//! The miss curve of a cache, measured from outside, and what it advises.
//!
//! A cache's keys have an order in which it would evict them, and a key's *depth* is the part of the memory that is
//! ahead of it in that order. A hit at a depth of 0.7 would have been a miss in a cache of half the size. A key that
//! comes back after a third of the memory was evicted behind it would have been a hit in a cache a third larger.
//!
//! So a [`Slice`] follows one fixed part of the keys from look to look, at a [`Pace`] that the server can afford. Its
//! [`Survey`] counts reads and returns by depth, a [`MissCurve`] adds them up, and a [`Reading`] advises by that curve.

mod advice;
mod cause;
mod census;
mod daily;
mod depths;
mod estimate;
mod gain;
mod ghosts;
mod lifetimes;
mod loss;
mod marks;
mod miss_model;
mod order;
mod pace;
mod schedule;
mod slice;
mod split;
mod survey;
#[cfg(test)]
mod tests;
mod usage;
mod valuation;

pub use advice::{Advice, Reading, Verdict};
pub use cause::Cause;
pub use census::IDLE_TIMES;
pub use estimate::MissCurve;
pub use marks::Mark;
pub use miss_model::MissModel;
pub use order::Order;
pub use pace::{Allowance, Conditions, Costs, Pace};
pub use schedule::Schedule;
pub use slice::{Details, Look, Seen, Slice};
pub use split::best_split;
pub use survey::Survey;
pub use usage::{Contents, Estimate, Hidden, Traffic};
pub use valuation::Valuation;

// Each group of keys has a curve too.
pub(super) use census::DAY;
pub(super) use depths::{Depths, SAFE_DEPTH};
pub(super) use ghosts::{Ghost, Ghosts, Returns};
pub(super) use marks::{TOGETHER, uses};
pub(super) use split::{Choice, cheapest};
pub(super) use survey::{Watched, by_depth};
