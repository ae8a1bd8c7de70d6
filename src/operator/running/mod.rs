//! What the leader runs: one task for each policy, each on its own clock.

mod clock;
mod orphans;
mod quota;
pub mod reconcile;
mod task;
