//! Memory that floors keep from the backends that need it.

use crate::api::Bytes;
use crate::control::plan::BackendPlan;
use crate::control::snapshot::BackendSnapshot;

/// A backend with less blame than this has no use for the memory that its floor keeps.
const LITTLE_BLAME: f64 = 0.05;
const NAMES_SHOWN: usize = 5;

/// What a backend holds because it may not fall any lower.
#[derive(Clone, Copy, Debug)]
pub struct Floor {
    pub memory: Bytes,
    pub cause: FloorCause,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum FloorCause {
    MinPercent,
    Min,
    /// Its caches are as small as they may be.
    SmallestSize,
}

impl Floor {
    /// `None` unless the backend is at its floor. A share nears that ever more slowly, so close is enough.
    pub fn of(snapshot: &BackendSnapshot, plan: &BackendPlan) -> Option<Self> {
        let input = &plan.allocation.as_ref().filter(|_| !snapshot.is_pinned())?.input;
        let cause = match snapshot.min {
            _ if input.bounds.min() <= snapshot.bounds().min() => FloorCause::SmallestSize,
            Some(_) => FloorCause::Min,
            None => FloorCause::MinPercent,
        };
        (input.share <= input.bounds.min().scale(1.02)).then_some(Self { memory: input.share, cause })
    }

    /// The same backend in two budgets.
    pub fn and(self, other: Self) -> Self {
        Self { memory: self.memory + other.memory, cause: self.cause.min(other.cause) }
    }
}

/// How much memory the blameless hold at their floors, and the cure. Each backend comes with its name and its blame.
pub fn advice<'a>(backends: impl Iterator<Item = (&'a str, f64, Floor)>) -> Option<String> {
    let blameless: Vec<_> =
        backends.filter(|(_, blame, floor)| *blame < LITTLE_BLAME && floor.memory > Bytes::ZERO).collect();
    let Floor { memory, .. } = blameless.iter().map(|(.., floor)| *floor).reduce(Floor::and)?;
    let mut names = blameless.iter().take(NAMES_SHOWN).map(|(name, ..)| *name).collect::<Vec<_>>().join(", ");
    if blameless.len() > NAMES_SHOWN {
        names += &format!(" and {} more", blameless.len() - NAMES_SHOWN);
    }
    let has = |cause| blameless.iter().any(|(.., floor)| floor.cause == cause);
    let cure = match (has(FloorCause::MinPercent), has(FloorCause::Min)) {
        (true, true) => "lower minPercent, or their min, to let it move",
        (true, false) => "lower minPercent to let it move",
        (false, true) => "lower their min to let it move",
        (false, false) => "give them a lower min, or raise the budget",
    };
    Some(format!("backends with little or no blame hold {memory} at their floors ({names}); {cure}"))
}

#[cfg(test)]
mod tests {
    use super::FloorCause::*;
    use super::*;

    fn advise(backends: &[(&str, f64, FloorCause)]) -> Option<String> {
        let at_floor = |cause| Floor { memory: Bytes::mib(64), cause };
        advice(backends.iter().map(|&(name, blame, cause)| (name, blame, at_floor(cause))))
    }

    #[test]
    fn only_the_blameless_count_and_the_cure_fits_their_floors() {
        let advice = advise(&[("a", 0.0, MinPercent), ("b", 0.4, Min), ("c", 0.01, SmallestSize)]).unwrap();
        assert!(advice.ends_with("hold 128Mi at their floors (a, c); lower minPercent to let it move"), "{advice}");
        assert!(advise(&[("a", 0.0, Min)]).unwrap().ends_with("lower their min to let it move"));
        assert!(advise(&[("a", 0.0, SmallestSize)]).unwrap().contains("raise the budget"));
        assert_eq!(advise(&[("b", 0.4, MinPercent)]), None);
        assert_eq!(super::advice([("a", 0.0, Floor { memory: Bytes::ZERO, cause: Min })].into_iter()), None);
    }
}
