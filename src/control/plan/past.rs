//! What earlier steps say of one budget.

use crate::allocate::{Allocator, Part, Range, divide};
use crate::api::Bytes;
use crate::model::curve::MissModel;

pub struct Past {
    /// What the budget may hold. A raise waits while the size of a cache is unknown.
    pub memory: Bytes,
    /// A shrink ran out of time in the last step.
    pub is_behind: bool,
    pub allocator: Allocator,
    /// One for each of the policy's.
    pub backends: Vec<BackendPast>,
}

#[derive(Clone, Copy, Debug)]
pub struct BackendPast {
    pub start: Start,
    pub weight: u64,
    /// The limits that it was first found with.
    pub initial: Option<Bytes>,
    /// For one copy of each of its shards.
    pub model: Option<MissModel>,
    /// That is about to be known.
    pub is_curve_awaited: bool,
}

/// What a backend begins a step with.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Start {
    Share(Bytes),
    /// Its share by weight.
    Weight,
    /// Its caches' limits. It may have had a share `earlier`: before an edit, or in the status.
    Limits {
        earlier: Option<Bytes>,
    },
}

/// Each backend's share of `memory` by weight.
pub fn by_weight(memory: Bytes, backends: &[BackendPast]) -> Vec<Bytes> {
    divide(memory, backends.iter().map(|backend| Part { weight: backend.weight, bounds: Range::up_to(Bytes::MAX) }))
}
