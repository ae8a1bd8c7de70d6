//! How experiments show their progress and their results.

mod choice;
pub mod progress;
mod spread;
pub mod table;

pub use self::choice::{Format, name, or_all};
pub use self::spread::{Interval, Spread};
