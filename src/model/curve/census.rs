//! What one look shows of how the memory is used.

use std::time::Duration;

use super::usage::Contents;
use crate::api::Bytes;

/// A key that has been idle for this long has been passed over by every daily job.
pub const DAY: Duration = Duration::from_hours(24);
/// The times for which a census tells how much memory has not been used.
pub const IDLE_TIMES: [Duration; 4] = [Duration::from_mins(1), Duration::from_mins(10), Duration::from_hours(1), DAY];

/// A key of the slice.
pub struct Counted {
    pub bytes: Bytes,
    pub idle: Duration,
    /// It has come in or been used since the last look.
    pub is_recent: bool,
    /// It is used so often that no look can count its reads.
    pub is_busy: bool,
    /// At any time during the watch.
    pub was_used: bool,
    /// memcached has seen it read, so it may be in the list where reads go unnoted.
    pub may_hide_reads: bool,
}

/// Amounts are means over all keys, so times the number of keys they are the cache's.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Census {
    pub keys: usize,
    pub bytes: f64,
    /// For each of [`IDLE_TIMES`].
    pub idle_bytes: [f64; IDLE_TIMES.len()],
    pub busy_bytes: f64,
    /// At least this much is in keys that are not recent,
    pub least_cold_bytes: f64,
    /// and at least this much in keys that have been idle for a day.
    pub least_dead_bytes: f64,
    /// The part of the keys that have not been used during the watch.
    pub unused: f64,
    /// Of the keys that have been idle for less than a day: the longest idle time, and that of all but one in a hundred.
    pub longest_idle: Duration,
    pub usual_longest_idle: Duration,
}

impl Census {
    pub fn of(mut keys: Vec<Counted>, contents: &Contents) -> Self {
        keys.sort_unstable_by_key(|key| std::cmp::Reverse((key.idle, key.bytes)));
        let count = keys.len().max(1) as f64;
        let unsampled = (1.0 - count / contents.keys.max(1) as f64).max(0.0);
        let sum = |is_among: &dyn Fn(&Counted) -> bool, power: i32| {
            keys.iter().filter(|key| is_among(key)).map(|key| (key.bytes.0 as f64).powi(power)).sum::<f64>()
        };
        let mean = |is_among: &dyn Fn(&Counted) -> bool| sum(is_among, 1) / count;
        let least = |is_among: &dyn Fn(&Counted) -> bool| {
            let variance = (sum(is_among, 2) / count - mean(is_among).powi(2)).max(0.0);
            (mean(is_among) - 2.0 * (variance * unsampled / count).sqrt()).max(0.0)
        };
        let bytes = mean(&|_| true);

        // The idle times of memcached's warm keys stand still, so the oldest that may be among them say nothing.
        let mut warm = contents.hidden.warm.scale(count / contents.keys.max(1) as f64);
        let mut idle_times = Vec::new();
        for key in keys.iter().filter(|key| key.idle < DAY) {
            if key.may_hide_reads && warm > Bytes::ZERO {
                warm -= key.bytes;
            } else {
                idle_times.push(key.idle);
            }
        }
        Self {
            keys: keys.len(),
            bytes,
            idle_bytes: IDLE_TIMES.map(|time| mean(&|key| key.idle >= time)),
            busy_bytes: mean(&|key| key.is_busy),
            least_cold_bytes: least(&|key| !key.is_recent),
            least_dead_bytes: least(&|key| key.idle >= DAY),
            unused: keys.iter().filter(|key| !key.was_used).count() as f64 / count,
            longest_idle: idle_times.first().copied().unwrap_or_default(),
            usual_longest_idle: idle_times.get(keys.len() / 100).copied().unwrap_or_default(),
        }
    }
}
