//! Finding the episodes of high latency in Prometheus's history, and whether moving memory would have helped.

mod after;
mod caches;
mod episodes;
mod exporters;
mod findings;
mod subject;
mod verdict;

pub use self::after::{After, BeforeAndSince, Usage};
pub use self::episodes::Timeline;
pub use self::exporters::Pressure;
pub use self::findings::{Episode, Findings, Progress};
pub use self::subject::Subject;
pub use self::verdict::{Culprit, Doubt, Verdict};
