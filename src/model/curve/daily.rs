//! The most of the last day, so that a quiet night does not make a cache look idle.

use std::collections::VecDeque;
use std::time::Duration;

use crate::api::Bytes;

/// A little over a day, so that it always has one daily peak.
const DAY: Duration = Duration::from_hours(25);

/// Each amount that no later one has reached, with its time since any fixed moment.
#[derive(Clone, Debug, Default)]
pub struct DailyMost(VecDeque<(Duration, Bytes)>);

impl DailyMost {
    /// Returns the most, with this amount.
    pub fn add(&mut self, now: Duration, amount: Bytes) -> Bytes {
        self.0.retain(|&(then, earlier)| earlier > amount && now.saturating_sub(then) < DAY);
        self.0.push_back((now, amount));
        self.0[0].1
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn peak_lasts_until_the_next_days_has_taken_over() {
        let mut most = DailyMost::default();
        let hours = [(12, 100), (23, 10), (36, 90), (38, 50), (47, 10), (62, 10), (64, 10)];
        let seen = hours.map(|(hour, amount)| most.add(Duration::from_hours(hour), Bytes(amount)).0);
        assert_eq!(seen, [100, 100, 100, 90, 90, 50, 10]);
    }
}
