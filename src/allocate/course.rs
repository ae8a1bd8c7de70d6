//! Why a backend gains memory, gives it or keeps it under `Adaptive`.

use std::cmp::Ordering;
use std::fmt;
use std::time::Duration;

/// Where budgets differ, the first here is shown.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Course {
    Futile,
    FindsNothing,
    Gains,
    GainsUnused,
    Regains,
    Raised,
    Gives,
    Returns,
    Cut,
    GivesIdle,
    GivesUnused,
    Sated,
    Fits,
    Rests,
    Stays,
}

impl Course {
    /// Whether it may stand beside a size that goes from `before` to `after`.
    pub fn agrees_with<T: Ord>(self, before: T, after: T) -> bool {
        after == before || after.cmp(&before) == self.direction()
    }

    fn direction(self) -> Ordering {
        match self {
            Self::Gains | Self::GainsUnused | Self::Regains | Self::Raised => Ordering::Greater,
            Self::Futile | Self::Gives | Self::Returns | Self::Cut | Self::GivesIdle | Self::GivesUnused => {
                Ordering::Less
            }
            Self::FindsNothing | Self::Sated | Self::Fits | Self::Rests | Self::Stays => Ordering::Equal,
        }
    }
}

impl fmt::Display for Course {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Futile => {
                "its blame is discounted, because more memory brought it few more hits; scale or fix the backend"
            }
            Self::FindsNothing => {
                "gains nothing, because the others are at their floors; lower those or raise the budget"
            }
            Self::Gains => "gains, because memory saves more slow requests here than elsewhere",
            Self::GainsUnused => "gains, because it has blame and other caches have memory that they do not use",
            Self::Regains => {
                "gets back what it gave, as fast as the others may shrink and as far as it has a use for it"
            }
            Self::Raised => "gains, because of the budget or its floor, or to make room for one of its caches",
            Self::Gives => "gives way, because memory saves more slow requests elsewhere",
            Self::Returns => "gives back what it took, because the backend that gave it has a use for it again",
            Self::Cut => "shrinks, so that all the caches fit the budget and their bounds",
            Self::GivesUnused => "gives way with memory that it does not use, and keeps its keys",
            Self::GivesIdle => "gives way with keys that are hardly ever read, going by its miss curve",
            Self::Sated => "gains nothing, because by its miss curve more memory would save next to no misses",
            Self::Fits => "gains nothing, because its keys fit in what it has",
            Self::Rests => "keeps its size, because no keys are evicted for it or from it while no target is at risk",
            Self::Stays => "gains nothing, because more memory would save no more slow requests here than elsewhere",
        })
    }
}

/// The course that is shown. It changes at once if it would mislead, and otherwise only for one that has lasted.
#[derive(Clone, Copy, Debug)]
pub struct Steady {
    shown: Course,
    /// For how long the steps have had other courses.
    dissent: Duration,
}

impl Steady {
    pub fn new(course: Course) -> Self {
        Self { shown: course, dissent: Duration::ZERO }
    }

    pub fn update(&mut self, course: Course, step: Duration, patience: Duration) -> Course {
        self.dissent = if course == self.shown { Duration::ZERO } else { self.dissent + step };
        let turns = course.direction() != Ordering::Equal && course.direction() != self.shown.direction();
        let evicts_now = self.shown == Course::GivesUnused && course.direction() == Ordering::Less;
        if turns || evicts_now || self.dissent > patience {
            *self = Self::new(course);
        }
        self.shown
    }
}

#[cfg(test)]
mod tests {
    use super::Course::*;
    use super::*;

    fn shown<const N: usize>(courses: [Course; N]) -> [Course; N] {
        let mut steady = Steady::new(courses[0]);
        courses.map(|course| steady.update(course, Duration::from_secs(1), Duration::from_secs(2)))
    }

    #[test]
    fn course_outlasts_a_pause_but_not_a_turn_or_an_eviction() {
        assert_eq!(shown([Gains, Fits, GainsUnused, Gains, Fits]), [Gains; 5]);
        assert_eq!(shown([Gains, Fits, Fits, Fits]), [Gains, Gains, Gains, Fits]);
        assert_eq!(shown([Gains, GivesUnused, Gives, GivesUnused]), [Gains, GivesUnused, Gives, Gives]);
    }
}
