//! When each policy steps. Policies take different places in the interval, so that they do not all ask Prometheus, the
//! caches and the API server at one moment.

use std::time::Duration;

use tokio::time::Instant;

/// Between the first steps of policies that are found together, as by a new leader.
const STAGGER: Duration = Duration::from_millis(20);
/// Its multiples fall evenly between two whole numbers, however many of them are taken.
const GOLDEN_RATIO: f64 = 1.618_033_988_749_895;

pub struct Clocks {
    epoch: Instant,
    next_start: Instant,
    phase: f64,
}

#[derive(Clone, Copy)]
pub struct Clock {
    /// The time of the first step.
    pub start: Instant,
    epoch: Instant,
    /// The place of later steps in the interval, from 0 to 1.
    phase: f64,
}

impl Default for Clocks {
    fn default() -> Self {
        Self { epoch: Instant::now(), next_start: Instant::now(), phase: 0.0 }
    }
}

impl Clocks {
    /// A clock that starts no sooner than `delay` from now.
    pub fn issue(&mut self, delay: Duration) -> Clock {
        let turn = self.next_start.max(Instant::now());
        (self.next_start, self.phase) = (turn + STAGGER, (self.phase + GOLDEN_RATIO).fract());
        Clock { start: turn + delay, epoch: self.epoch, phase: self.phase }
    }
}

impl Clock {
    /// The time of the step after one that `began` then. It is one interval later, unless that step was out of turn.
    pub fn after(self, began: Instant, interval: Duration) -> Instant {
        let turn = ((began - self.epoch).div_duration_f64(interval) - self.phase).round();
        self.epoch + interval.mul_f64((turn + 1.0 + self.phase).max(0.0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn policies_that_step_together_spread_over_the_interval_and_then_keep_their_pace() {
        let (mut clocks, interval) = (Clocks::default(), Duration::from_secs(5));
        let mut tenths = [0; 10];
        for _ in 0..200 {
            let clock = clocks.issue(Duration::ZERO);
            let second = clock.after(clocks.epoch, interval);
            assert!((0.5..=1.5).contains(&(second - clocks.epoch).div_duration_f64(interval)));
            let third = clock.after(second + Duration::from_millis(300), interval);
            assert!((third - second).abs_diff(interval) < Duration::from_micros(1));
            tenths[(second - clocks.epoch).as_millis() as usize / 500 % 10] += 1;
        }
        assert!(tenths.iter().all(|steps| (18..=22).contains(steps)), "{tenths:?}");
    }
}
