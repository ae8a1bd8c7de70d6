//! Telling the memory that a backend lent from the memory that was taken from it.
//!
//! It *lends* what it does not use, and gets that back as soon as it fills. What is *taken* had its keys in it, or was about
//! to. That went for a target, so it comes back only once the signal shows the incident to be over.

use super::standing::Standing;
use crate::api::Bytes;

/// How much of what a backend lacks was taken.
#[derive(Clone, Copy, Debug, Default)]
pub struct Taken(pub Bytes);

impl Taken {
    /// For a backend that would have `due` if no memory had moved.
    pub fn lent_up_to(self, due: Bytes) -> Bytes {
        if self.0 == Bytes::ZERO { Bytes::MAX } else { due - self.0 }
    }

    /// After a step that has moved a backend to `share`.
    pub fn after(self, before: &Standing, share: Bytes, due: Bytes, is_over: bool) -> Self {
        let has_no_use_for_it = is_over && before.demand.wants <= share;
        let lost = before.demand.wants.min(before.share) - share;
        Self(if has_no_use_for_it { Bytes::ZERO } else { (self.0 + lost).min(due - share) })
    }
}
