//! The sentence that explains a backend's move under `Adaptive`.

use crate::allocate::{Direction, Move, MoveReason};

pub fn explain(Move { direction, reason }: Move) -> &'static str {
    use Direction::{Grows, Shrinks, Stays};
    match (direction, reason) {
        (_, MoveReason::LowPayoff) => {
            "its blame is discounted, because more memory brought it few extra hits; scale or fix the backend"
        }
        (Grows, MoveReason::Return) => "gets back memory that it gave up, because it needs that again",
        (Grows, MoveReason::Correction) => {
            "grows to reach its floor, to use the budget, or to make room for one of its caches"
        }
        (Grows, _) => "grows, because it holds up slow requests and can use more memory",
        (Shrinks, MoveReason::Return) => "gives back memory that it gained, because another backend needs that again",
        (Shrinks, MoveReason::Correction) => {
            "shrinks, so that all backends stay within the budget and their min and max"
        }
        (Shrinks, MoveReason::MissCurve) => {
            "shrinks, because its miss curve shows that it has keys that are hardly ever read"
        }
        (Shrinks, MoveReason::Unused) => "gives up unused memory, and keeps its keys",
        (Shrinks, _) => "shrinks, because another backend needs the memory more",
        (Stays, MoveReason::Return) => {
            "gave up memory in an incident, and gets it back slowly unless the other backend still needs it; to get \
             it back sooner, give this backend a min"
        }
        (Stays, MoveReason::MissCurve) => {
            "does not grow, because its miss curve shows that more memory would avoid almost no misses"
        }
        (Stays, MoveReason::Unused) => "does not grow, because its keys fit in the memory that it has",
        (Stays, MoveReason::Calm) => "keeps its size, because no target is at risk and no cache has unused memory",
        (Stays, _) => "does not grow, because the other backends are at their floors or need their memory as much",
    }
}
