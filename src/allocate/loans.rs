//! Telling the memory that a backend lent from the memory that was taken from it.
//!
//! It *lends* what it does not use, and gets that back as soon as it fills. What is *taken* had its keys in it, or was about
//! to. That went for a target, so it comes back only once the signal shows the incident to be over.

use std::time::Duration;

use super::place::{Demand, LITTLE_ROOM};
use super::standing::Standing;
use crate::api::Bytes;

/// A loan comes back too slowly for a burst. A backend that has lost keys to that keeps its room for this long, which
/// covers the next run of a nightly job.
const RECALL: Duration = Duration::from_hours(25);

/// For one backend. Its `due` is what it would have if no memory had moved.
#[derive(Clone, Copy, Debug, Default)]
pub struct Loans {
    /// Of what it lacks.
    pub taken: Bytes,
    /// What is left of [`RECALL`].
    recall: Duration,
}

impl Loans {
    pub fn having_lost(taken: Bytes) -> Self {
        Self { taken, recall: Duration::ZERO }
    }

    pub fn lent_up_to(self, due: Bytes) -> Bytes {
        if self.taken == Bytes::ZERO { Bytes::MAX } else { due - self.taken }
    }

    /// With all of its `own` room, if that has been recalled.
    pub fn raise(self, demand: Demand, own: Bytes) -> Demand {
        let room = if self.recall.is_zero() { Bytes::ZERO } else { own };
        Demand { wants: demand.wants.max(room), keeps: demand.keeps.max(room), ..demand }
    }

    /// Takes in that a step of this `interval` has moved a backend to `share`.
    pub fn settle(&mut self, before: &Standing, share: Bytes, due: Bytes, is_over: bool, interval: Duration) {
        let has_lent = self.taken == Bytes::ZERO && before.share < before.began.min(due).scale(1.0 - LITTLE_ROOM);
        let was_harmed = has_lent && before.demand.has_evicted && before.share < before.enough;
        self.recall = if was_harmed { RECALL } else { self.recall.saturating_sub(interval) };

        let has_no_use_for_it = is_over && before.demand.wants <= share;
        let lost = before.demand.wants.min(before.share) - share;
        self.taken = if has_no_use_for_it { Bytes::ZERO } else { (self.taken + lost).min(due - share) };
    }
}
