//! A bound on the caches of all policies together, so that no few policies can use up the operator's memory.

use tokio::sync::{Semaphore, SemaphorePermit};

use crate::api::{MAX_CACHES, Problem, Reason};

/// Twice as many would come too near to the chart's memory limit. docs/results.md has the measurement.
const MOST_IN_ALL: usize = MAX_CACHES;
/// So many of each policy's caches do not count, so that large policies cannot keep usual ones from running.
const FREE: usize = 100;

static ROOM: Semaphore = Semaphore::const_new(MOST_IN_ALL);

/// One policy's part of the bound. It is given up when this is dropped.
#[derive(Default)]
pub struct Quota(Vec<SemaphorePermit<'static>>);

impl Quota {
    /// On failure it keeps what it had.
    pub fn hold(&mut self, caches: usize) -> Result<(), Problem> {
        const UNIT: usize = 100;
        let (had, needed) = (self.0.len(), caches.saturating_sub(FREE).div_ceil(UNIT));
        self.0.truncate(needed);
        self.0.extend((had..needed).map_while(|_| ROOM.try_acquire_many(UNIT as u32).ok()));
        if self.0.len() == needed {
            return Ok(());
        }
        self.0.truncate(had);
        Err(Reason::NotAllowed.because(format!(
            "with its {caches} caches, the operator would be over its limit of {MOST_IN_ALL}; run this policy in a shard \
             of its own"
        )))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn largest_policy_leaves_room_for_usual_ones_and_frees_its_own_when_it_goes() {
        let (mut largest, mut other) = (Quota::default(), Quota::default());
        largest.hold(MAX_CACHES).unwrap();

        assert!(other.hold(FREE).is_ok());
        assert!(other.hold(5000).unwrap_err().message.contains("over its limit of 10000"));
        drop(largest);
        assert!(other.hold(5000).is_ok());
    }
}
