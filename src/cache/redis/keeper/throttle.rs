//! Keeping a keeper's batches to a small part of the server's time.

use std::collections::VecDeque;
use std::time::Duration;

/// The parts of a core that the sweep and the census may take. With `INFO` they stay under a twentieth.
pub const FOR_THE_SWEEP: f64 = 0.035;
pub const FOR_THE_CENSUS: f64 = 0.01;
/// A pause goes by the median of so many batches. One slow reply may be our own machine's doing.
const RECENT: usize = 5;
/// A reply that takes long enough to call for more has waited behind other work.
const LONGEST_PAUSE: Duration = Duration::from_secs(1);

/// For batches of one kind. Waiting counts as the server's time, so a slow server is asked less often.
#[derive(Default)]
pub struct Throttle {
    recent: VecDeque<Duration>,
}

impl Throttle {
    pub fn pause_after(&mut self, batch: Duration, duty: f64) -> Duration {
        self.recent.push_front(batch);
        self.recent.truncate(RECENT);
        let mut sorted = Vec::from(self.recent.clone());
        sorted.sort();
        sorted[sorted.len() / 2].mul_f64(1.0 / duty - 1.0).max(batch).min(LONGEST_PAUSE)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn server_that_stays_slow_is_asked_seldom_but_one_late_reply_changes_little() {
        let mut throttle = Throttle::default();
        let pauses =
            [1, 1, 1, 30, 1, 1, 1, 1, 30, 30, 30].map(|ms| throttle.pause_after(Duration::from_millis(ms), 0.04));
        assert_eq!(pauses.map(|pause| pause.as_millis()), [24, 24, 24, 30, 24, 24, 24, 24, 30, 30, 720]);
    }
}
