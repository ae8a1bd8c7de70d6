//! What the allocator is told in a step.

use std::time::Duration;

use super::divide::Range;
use super::rule::Rule;
use super::shard::Shard;
use crate::api::Bytes;
use crate::model::curve::MissModel;

/// One step of one budget.
#[derive(Clone, Copy, Debug)]
pub struct StepInput<'a> {
    pub rule: Rule,
    /// The memory that the backends share.
    pub budget: Bytes,
    /// Under `Adaptive`, and while latency is far below its target, they may have as little as this between them.
    pub least: Option<Bytes>,
    /// With none the strategy holds. Correction goes on, and under `Adaptive` what was lent comes back.
    pub signal: Option<SignalInput<'a>>,
    /// A shrink is still to be finished, so the strategy sits this step out.
    pub is_behind: bool,
}

/// What the signal says. The lists are by backend.
#[derive(Clone, Copy, Debug)]
pub struct SignalInput<'a> {
    /// Each one's part of the slow requests, as the status shows it.
    pub blame: &'a [f64],
    /// Its part of the requests that are next slowest.
    pub runners_up: &'a [f64],
    /// The latency of its requests, or zero if it has none.
    pub latencies: &'a [Duration],
    /// How near latency is to its target as far as it is concerned, where 1 is at the target. It is 0 with no target.
    pub pressures: &'a [f64],
}

/// One backend in one budget. One whose memory cannot move has the default input, which asks for nothing.
#[derive(Clone, Debug, Default)]
pub struct BackendInput {
    /// What it has now.
    pub share: Bytes,
    pub bounds: Range,
    /// Its part of the budget under `Static`, against the other backends' weights.
    pub weight: u64,
    /// Its starting share: its part of the budget, in proportion to what it had before tailcache.
    pub start: Bytes,
    pub shards: Vec<Shard>,
    /// `shards` has all of its caches: none is held.
    pub is_whole: bool,
    /// Its keys are in a server with other backends' keys. Its share is then no limit, and keeps nothing from them.
    pub is_steered: bool,
    /// For all its shards and their copies, if they are sampled.
    pub model: Option<MissModel>,
}
