//! What a step reports, and the status that is made of it.

mod conditions;
mod figures;
mod floor;
mod report;
mod restart;

pub use conditions::Reporter;
pub use floor::{Floor, FloorCause};
pub use report::{
    BackendReport, CacheReport, ClassReport, Initial, LimitsReport, Need, ObjectiveReport, Report, summarize,
};
pub use restart::Restart;
