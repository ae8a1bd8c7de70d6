//! How long a step's shrinks may take.

use std::sync::OnceLock;
use std::time::Duration;

use tokio::time::Instant;

/// The time that all of a step's shrinks share. It runs from the first, so that slow reads take none of it.
pub struct Deadline {
    time: Duration,
    end: OnceLock<Instant>,
}

impl Deadline {
    pub fn new(interval: Duration) -> Self {
        Self { time: (interval / 2).min(Duration::from_secs(30)), end: OnceLock::new() }
    }

    /// When a shrink that begins now must end, unless it is too late to begin. One that is just in time may run over.
    pub fn for_next_shrink(&self) -> Option<Instant> {
        let now = Instant::now();
        let end = *self.end.get_or_init(|| now + self.time);
        (now <= end).then(|| end.max(now + self.time / 4))
    }
}
