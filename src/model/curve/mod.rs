//! The miss curve of a cache, measured from outside, and what it advises.
//!
//! A cache's keys have an order in which it would evict them, and a key's *depth* is the part of the memory that is
//! ahead of it in that order. A hit at a depth of 0.7 would have been a miss in a cache of half the size. So a [`Round`]
//! looks at a sample of keys twice and sees which were read, a [`Survey`] counts those reads by depth, and a
//! [`MissCurve`] adds them up from the deep end.

mod advice;
mod daily;
mod depths;
mod estimate;
mod lifetimes;
mod round;
mod split;
mod survey;
#[cfg(test)]
mod tests;
mod usage;
mod worth;

pub use advice::{Advice, Reading, Verdict};
pub use daily::DailyMost;
pub use estimate::{Estimate, MissCurve};
pub use round::{Order, Round, Watched};
pub use split::best_split;
pub use survey::{IDLE_TIMES, Survey};
pub use usage::{Contents, Hidden, Traffic};
pub use worth::Worth;
