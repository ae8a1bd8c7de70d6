//! What the allocator is told in a step.

use std::time::Duration;

use super::divide::Range;
use super::place::Place;
use super::rule::Rule;
use crate::api::Bytes;
use crate::model::curve::Worth;

/// One step of one budget.
#[derive(Clone, Copy, Debug)]
pub struct Round<'a> {
    pub rule: Rule,
    /// What the claims share.
    pub budget: Bytes,
    /// Under `Adaptive`, and while latency is far below its target, they may have as little as this between them.
    pub least: Option<Bytes>,
    /// With none the strategy holds. Correction goes on, and under `Adaptive` what was lent comes back.
    pub findings: Option<Findings<'a>>,
    /// A shrink is still to be finished, so the strategy sits this step out.
    pub is_behind: bool,
}

/// What the signal says. The lists are by backend.
#[derive(Clone, Copy, Debug)]
pub struct Findings<'a> {
    /// Each one's part of the slow requests, as the status shows it.
    pub blame: &'a [f64],
    /// Its part of the requests that are next slowest.
    pub runners_up: &'a [f64],
    /// The latency of its requests, or zero if it has none.
    pub latencies: &'a [Duration],
    /// Latency as a fraction of its target, for the objective where that is highest. It is zero with no target, and
    /// `None` if there is no telling.
    pub strain: Option<f64>,
}

/// One backend in one budget. One that does not trade has the default claim, which is to nothing.
#[derive(Clone, Debug, Default)]
pub struct Claim {
    /// What it has now.
    pub share: Bytes,
    pub bounds: Range,
    /// Its part of the budget under `Static`, against the other claims' weights.
    pub weight: u64,
    /// What it had before tailcache, or its part of the budget if that is less than all had then.
    pub began: Bytes,
    pub places: Vec<Place>,
    /// `places` has all of its caches: none is held.
    pub is_whole: bool,
    /// Its keys are in a server with other backends' keys. Its share is then no limit, and keeps nothing from them.
    pub is_steered: bool,
    /// For all its places and their copies, if they are sampled.
    pub worth: Option<Worth>,
}
