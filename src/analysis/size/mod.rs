//! Which caches to watch, and what the watches advise for each of them and for all together.

mod draft;
mod finding;
mod target;

pub use self::draft::policies;
pub use self::finding::{Finding, Findings};
pub use self::target::{Target, Targets};
