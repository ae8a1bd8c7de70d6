//! A request-by-request simulator: LRU caches that take time to fill, backends that queue, and a signal that comes
//! through scrapes and buckets. Decisions are made by the operator's own allocator and histogram code.

mod baselines;
mod engine;
mod latency;
mod lru;
mod model;
mod onerf;
mod outcome;
mod scenario;
mod signal;
mod strategy;
#[cfg(test)]
mod tests;
mod traffic;

use std::time::Duration;

pub use self::engine::{Backend, Batch, Query, Setup, Source, Work, run};
pub use self::outcome::{Frame, Outcome};
pub use self::scenario::{Scenario, ScenarioName};
pub use self::strategy::{Settings, StrategyName};

/// One step of the controller, and one observation of the objective.
pub const TICK: Duration = Duration::from_secs(5);
/// P99 is taken over this many ticks.
const WINDOW: usize = 12;

const fn minutes(count: usize) -> usize {
    count * 60 / TICK.as_secs() as usize
}
