//! Why a cache keeps its memory in a step.

use crate::api::Problem;

#[derive(Clone, Debug, PartialEq)]
pub struct Hold {
    /// The cache that has the cause, which may be another of the same shard.
    pub cache: String,
    pub cause: HoldReason,
}

#[derive(Clone, Debug, PartialEq)]
pub enum HoldReason {
    /// What went wrong with its server or its pod, as the code that talks to them tells it.
    Reported(Problem),
    OtherWriter,
    StoreWithNoLimit,
    /// It has no limit, and the policy has no budget to give it one from.
    NoLimit,
    UnknownPrimary,
    UnlinkedReplica,
    /// Both name the other cache.
    SameServerAs(String),
    ReplicaElsewhere(String),
}
