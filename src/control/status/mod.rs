//! What a step reports, and the status that is made of it.

mod conditions;
mod curve;
mod figures;
mod floor;
mod handover;
mod latency;
mod moves;
mod originals;
mod report;
mod target;

pub use conditions::Reporter;
pub use curve::Curve;
pub use floor::{Floor, FloorCause};
pub use handover::{Handover, Initial, Restart, Sizes};
pub use latency::latency;
pub use moves::explain;
pub use originals::{Original, Originals};
pub use report::{
    BackendReport, CacheReport, ClassReport, Forecast, LimitsReport, Need, ObjectiveReport, Report, summarize,
};
