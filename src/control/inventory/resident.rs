//! Memory that a cache's process holds beyond its limit.
//!
//! Redis says what is resident. memcached says only what it has not freed, and glibc keeps the rest in the process
//! unless it is told otherwise. For such a one, the most that it has held counts.

use crate::api::Bytes;
use crate::cache::Observation;

/// What to assume of a process.
#[derive(Clone, Copy, Debug, Default)]
pub enum Freed {
    #[default]
    AsReported,
    /// It may have held this much before we first saw it.
    Kept { earlier_peak: Bytes },
}

/// For one run of a server.
#[derive(Debug)]
pub struct Resident {
    freed: Freed,
    peak: Bytes,
    /// The most that it can have held before we first saw it.
    most_before: Bytes,
    before_shrinks: Option<BeforeShrinks>,
}

#[derive(Clone, Copy, Debug)]
struct BeforeShrinks {
    used: Bytes,
    /// Resident memory beyond `used`, which is not of our making.
    baseline: Bytes,
}

impl Resident {
    pub fn new(first: &Observation, freed: Freed) -> Self {
        Self { freed, peak: first.resident, most_before: first.resident + first.most_freed, before_shrinks: None }
    }

    /// Call before a write that may set `limit`.
    pub fn writing(&mut self, limit: Bytes, seen: &Observation) {
        let used = seen.used - seen.buffers;
        if limit < used {
            let before = self.before_shrinks.get_or_insert(BeforeShrinks { used, baseline: seen.resident - seen.used });
            before.used = before.used.max(used);
        }
    }

    /// Call once a step.
    pub fn observed(&mut self, seen: &Observation, freed: Freed) {
        (self.peak, self.freed) = (self.peak.max(seen.resident), freed);
        // A higher limit alone does not fill those pages, and may be taken back.
        if self.left_by_shrinks(seen, seen.used - seen.buffers) == Bytes::ZERO {
            self.before_shrinks = None;
        }
    }

    /// What is taken to be resident, where that is more than the server says.
    pub fn assumed(&self, seen: &Observation) -> Option<Bytes> {
        let Freed::Kept { earlier_peak } = self.freed else { return None };
        Some(self.peak.max(earlier_peak.min(self.most_before))).filter(|peak| *peak > seen.resident)
    }

    /// What shrinks have emptied, but the process has not returned to the system.
    pub fn unreleased(&self, seen: &Observation, size: Bytes) -> Bytes {
        self.left_by_shrinks(seen, size).max(self.assumed(seen).unwrap_or_default() - size)
    }

    fn left_by_shrinks(&self, seen: &Observation, size: Bytes) -> Bytes {
        // A replica empties as its primary does, whatever its own limit.
        let in_use = if seen.is_replica() { size.max(seen.used - seen.buffers) } else { size };
        self.before_shrinks
            .map_or(Bytes::ZERO, |before| before.used.min(seen.resident - seen.buffers - before.baseline) - in_use)
    }
}
