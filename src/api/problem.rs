//! What keeps a policy or a cache from moving. One type feeds conditions, events, logs and exit statuses.

use std::fmt;

/// A condition's reason. Where several apply, the first one here is reported.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Reason {
    // Ready=False and Stalled=True: needs a person.
    InvalidSpec,
    NotAllowed,
    Conflict,
    /// Another shard says so.
    NoOperator,
    BudgetTooSmall,
    // Ready=False: retrying.
    NoCaches,
    /// Also Degraded, and only that while some servers have the module.
    ModuleMissing,
    PrometheusUnavailable,
    NoSignal,
    StaleSignal,
    // Ready=True: nothing moves, and nothing is wrong.
    Suspended,
    TooFewRequests,
    // Degraded=True: some caches are held.
    CacheUnreachable,
    NotEvicting,
    NotResizable,
    MemoryNotReleased,
    /// Its cache goes on trading, within the container's present limit.
    PodNotResized,
}

impl Reason {
    pub const ALL: [Self; 17] = [
        Self::InvalidSpec,
        Self::NotAllowed,
        Self::Conflict,
        Self::NoOperator,
        Self::BudgetTooSmall,
        Self::NoCaches,
        Self::ModuleMissing,
        Self::PrometheusUnavailable,
        Self::NoSignal,
        Self::StaleSignal,
        Self::Suspended,
        Self::TooFewRequests,
        Self::CacheUnreachable,
        Self::NotEvicting,
        Self::NotResizable,
        Self::MemoryNotReleased,
        Self::PodNotResized,
    ];

    /// Whether the strategy, or some cache, is held for this reason.
    pub fn is_hold(self) -> bool {
        self != Self::NoOperator
    }

    pub fn needs_a_person(self) -> bool {
        self <= Self::BudgetTooSmall
    }

    pub fn is_ready(self) -> bool {
        matches!(self, Self::Suspended | Self::TooFewRequests)
    }

    pub fn because(self, message: impl Into<String>) -> Problem {
        Problem { reason: self, message: message.into() }
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self, f)
    }
}

/// A reason, with a message that names the object, the cause and the cure.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, thiserror::Error)]
#[error("{message}")]
pub struct Problem {
    pub reason: Reason,
    pub message: String,
}

impl Problem {
    /// Names the object that has the problem.
    pub fn about(&self, object: impl fmt::Display) -> Self {
        self.reason.because(format!("{object}: {}", self.message))
    }
}
