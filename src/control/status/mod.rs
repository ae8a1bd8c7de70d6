//! The last stage of a step: what it reports, and the status that is made of that. Every sentence is written here.

mod conditions;
mod figures;
mod floor;
mod forecast;
mod latency;
mod moves;
mod problems;
mod remarks;
mod report;
mod resizing;
mod steering;
mod target;
mod touching;

pub use conditions::Reporter;
pub use latency::latency;
pub use problems::of_duplicate;
pub use report::{BackendReport, CacheReport, Need, ObjectiveReport, Report};
pub use resizing::of_resizing;
pub use steering::of_steering;
