//! The third stage of a step, and the only code that writes to a cache.

mod costs;
mod deadline;
mod limits;
mod quotas;

pub use self::costs::costs;
pub use self::deadline::Deadline;
pub use self::limits::{limits, remove_added_limits};
pub use self::quotas::quotas;
