//! Why a backend gains memory, gives it or keeps it under `Adaptive`.

use std::cmp::Ordering;
use std::time::Duration;

/// Where budgets differ, the least of their moves is shown.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Move {
    pub direction: Direction,
    pub reason: MoveReason,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Direction {
    Grows,
    Shrinks,
    Stays,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum MoveReason {
    /// It has blame, but more memory has brought it few more hits.
    LowPayoff,
    /// Its weight against the others' weights.
    Blame,
    /// Memory is on its way back to the backend that began with it.
    Return,
    /// The budget, or the backend's bounds.
    Correction,
    /// By its miss curve, the memory buys no hits.
    MissCurve,
    /// It has no keys for the memory.
    Unused,
    /// No target is at risk.
    Calm,
}

impl Direction {
    /// Whether it may be shown beside a size that goes from `before` to `after`.
    pub fn agrees_with<T: Ord>(self, before: T, after: T) -> bool {
        match after.cmp(&before) {
            Ordering::Greater => self == Self::Grows,
            Ordering::Less => self == Self::Shrinks,
            Ordering::Equal => true,
        }
    }
}

/// The move that is shown. It changes at once if it would mislead, and otherwise only for one that has lasted.
#[derive(Clone, Copy, Debug)]
pub struct ShownMove {
    shown: Move,
    /// For how long the steps have made other moves.
    outdated_for: Duration,
}

impl ShownMove {
    pub fn new(shown: Move) -> Self {
        Self { shown, outdated_for: Duration::ZERO }
    }

    pub fn update(&mut self, latest: Move, step: Duration, patience: Duration) -> Move {
        self.outdated_for = if latest == self.shown { Duration::ZERO } else { self.outdated_for + step };
        let turns = latest.direction != Direction::Stays && latest.direction != self.shown.direction;
        let evicts_now = self.shown.reason == MoveReason::Unused && latest.direction == Direction::Shrinks;
        if turns || evicts_now || self.outdated_for > patience {
            *self = Self::new(latest);
        }
        self.shown
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const GAINS: Move = Move { direction: Direction::Grows, reason: MoveReason::Blame };
    const FITS: Move = Move { direction: Direction::Stays, reason: MoveReason::Unused };
    const LENDS: Move = Move { direction: Direction::Shrinks, reason: MoveReason::Unused };
    const EVICTS: Move = Move { direction: Direction::Shrinks, reason: MoveReason::Blame };

    fn shown<const N: usize>(moves: [Move; N]) -> [Move; N] {
        let mut shown = ShownMove::new(moves[0]);
        moves.map(|latest| shown.update(latest, Duration::from_secs(1), Duration::from_secs(2)))
    }

    #[test]
    fn move_outlasts_a_pause_but_not_a_turn_or_an_eviction() {
        assert_eq!(shown([GAINS, FITS, FITS, GAINS, FITS]), [GAINS; 5]);
        assert_eq!(shown([GAINS, FITS, FITS, FITS]), [GAINS, GAINS, GAINS, FITS]);
        assert_eq!(shown([GAINS, LENDS, EVICTS, LENDS]), [GAINS, LENDS, EVICTS, EVICTS]);
    }
}
