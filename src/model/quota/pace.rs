//! How often the protected keys must be touched.

use std::time::Duration;

use super::samples::Samples;

/// Redis notes a key's last use in whole seconds, so touching more often than this gains nothing.
const SHORTEST_SWEEP: Duration = Duration::from_millis(500);
/// Under LFU a key's counter falls by one a minute by default, and is sure to rise with a touch only up to six.
const DECAY: Duration = Duration::from_mins(1);
const LONGEST_SWEEP_BY_FREQUENCY: Duration = Duration::from_mins(4);

/// In a cache that turns over faster than this, most keys still have the count that a new one begins with, or more.
pub const FAST_BY_FREQUENCY: Duration = Duration::from_mins(5);

/// How a server is evicting.
#[derive(Clone, Copy, Debug, Default)]
pub struct Eviction {
    /// The time in which it evicts as many keys as it has. `None` while it evicts none.
    pub turnover: Option<Duration>,
    /// A key that has been idle for less than this is not evicted. `None` under LFU, or where `OBJECT` is blocked.
    pub safe_idle_time: Option<Duration>,
    pub samples: Samples,
    pub is_by_frequency: bool,
    pub is_nearly_full: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Pace {
    /// For listing every key once.
    pub sweep: Duration,
    /// For each protected key, in each sweep.
    pub touches: usize,
    /// No sweep can be short enough.
    pub is_too_fast: bool,
}

impl Eviction {
    /// `None` while there is no need to touch any key.
    ///
    /// A share can afford to lose a few protected keys. Those under a `min` must all be kept, even from the first eviction
    /// of a server that has only just filled.
    pub fn pace(self, keeps_a_min: bool) -> Option<Pace> {
        let by_turnover = self.turnover.map(|turnover| match self.safe_idle_time {
            Some(safe) => safe.mul_f64(0.7).clamp(turnover / 30, turnover / 3),
            None => turnover / 10,
        });
        let mut sweep = by_turnover;
        if keeps_a_min && (self.is_nearly_full || self.turnover.is_some()) {
            let safe = self.safe_idle_time.unwrap_or(LONGEST_SWEEP_BY_FREQUENCY);
            // Under LFU a new key may be the first to go, and so must be found soon.
            let haste =
                if self.is_by_frequency && self.turnover.is_some_and(|it| it < FAST_BY_FREQUENCY) { 6 } else { 2 };
            sweep = Some(by_turnover.map_or(safe, |sweep| sweep.min(safe)) / haste);
        }
        let (mut sweep, mut touches) = (sweep?, 1);
        if self.is_by_frequency {
            sweep = sweep.min(LONGEST_SWEEP_BY_FREQUENCY);
            touches += (sweep.div_duration_f64(DECAY) * 1.25) as usize;
        }
        let is_too_fast = self.turnover.is_some_and(|turnover| turnover < SHORTEST_SWEEP * 8);
        Some(Pace { sweep: sweep.max(SHORTEST_SWEEP), touches, is_too_fast })
    }

    /// How long a key lasts with no use, if that is too short for sweeps that take `lag` times as long as the `pace` asks.
    ///
    /// Where most keys are `protected`, their idle times are those of the touches, and ask for a needless pace.
    pub fn outpaces(self, pace: Pace, lag: f64, protected: f64) -> Option<Duration> {
        let lifetime = self.turnover?.mul_f64((1.0 - protected).max(0.0));
        let is_late = lag > 2.0 && pace.sweep.as_secs_f64() * lag > lifetime.as_secs_f64() / 4.0;
        (pace.is_too_fast || is_late).then_some(lifetime)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOURLY: Eviction = Eviction {
        turnover: Some(Duration::from_hours(1)),
        safe_idle_time: Some(Duration::from_secs(1000)),
        samples: Samples(5),
        is_by_frequency: false,
        is_nearly_full: true,
    };

    #[test]
    fn server_that_evicts_nothing_is_swept_only_for_a_min_and_only_when_nearly_full() {
        let calm = Eviction { turnover: None, ..HOURLY };
        assert_eq!((calm.pace(false), Eviction { is_nearly_full: false, ..calm }.pace(true)), (None, None));
        assert_eq!(calm.pace(true).unwrap().sweep.as_secs(), 500);
    }

    #[test]
    fn flood_shortens_the_sweep_before_idle_times_show_it() {
        let flooded = Eviction { turnover: Some(Duration::from_secs(60)), ..HOURLY };
        assert_eq!([HOURLY, flooded].map(|it| it.pace(false).unwrap().sweep.as_secs()), [700, 20]);
    }

    #[test]
    fn slow_sweep_is_outpaced_only_once_it_nears_the_life_of_the_unprotected_keys() {
        let crowded = Eviction { safe_idle_time: Some(Duration::from_secs(10)), ..HOURLY };
        let pace = crowded.pace(true).unwrap();
        let verdicts = [30.0, 60.0].map(|lag| crowded.outpaces(pace, lag, 0.75));
        assert_eq!((pace.sweep.as_secs(), verdicts), (5, [None, Some(Duration::from_mins(15))]));
    }

    #[test]
    fn under_lfu_a_key_gets_enough_touches_to_outlast_the_sweep() {
        for hours in [1, 24] {
            let turnover = Some(Duration::from_hours(hours));
            let slow = Eviction { turnover, safe_idle_time: None, is_by_frequency: true, ..HOURLY };
            let Pace { sweep, touches, .. } = slow.pace(false).unwrap();
            assert!(touches <= 6 && DECAY * touches as u32 > sweep, "{touches} in {sweep:?}");
        }
    }
}
