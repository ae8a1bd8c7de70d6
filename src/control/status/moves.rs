//! The sentence that explains a backend's move under `Adaptive`.

use crate::allocate::{Direction, Move, MoveReason};

pub fn explain(Move { direction, reason }: Move) -> &'static str {
    use Direction::{Grows, Shrinks, Stays};
    match (direction, reason) {
        (_, MoveReason::LowPayoff) => {
            "its blame is discounted, because more memory brought it few more hits; scale or fix the backend"
        }
        (Grows, MoveReason::Return) => "gets back what it gave, as far as it has a use for it",
        (Grows, MoveReason::Correction) => {
            "gains, because of the budget or its floor, or to make room for one of its caches"
        }
        (Grows, _) => "gains, because it holds up slow requests and can use more memory",
        (Shrinks, MoveReason::Return) => "gives back what it took, because the backend that gave it has a use for it",
        (Shrinks, MoveReason::Correction) => "shrinks, so that all the caches fit the budget and their bounds",
        (Shrinks, MoveReason::MissCurve) => "gives way with keys that are hardly ever read, going by its miss curve",
        (Shrinks, MoveReason::Unused) => "gives way with memory that it does not use, and keeps its keys",
        (Shrinks, _) => "gives way, because memory saves more slow requests elsewhere",
        (Stays, MoveReason::Return) => {
            "lacks memory that an incident took, which returns slowly, and not while the gainer's keys just fit in it; to \
             have it sooner, give this backend a min"
        }
        (Stays, MoveReason::MissCurve) => {
            "gains nothing, because by its miss curve more memory would save next to no misses"
        }
        (Stays, MoveReason::Unused) => "gains nothing, because its keys fit in what it has",
        (Stays, MoveReason::Calm) => "keeps its size, because no keys are evicted for it while no target is at risk",
        (Stays, _) => "gains nothing, because the others are at their floors or have as much need of their memory",
    }
}
