//! A target to start from, for a policy that has none.

use std::time::Duration;

use super::latency::latency;
use crate::api::{Policy, Source};
use crate::signal::Signal;

/// Keys are evicted from half of the target on, so this leaves the usual latency some room below that.
const TIMES_THE_USUAL: f64 = 2.5;

pub fn advice(policy: &Policy, signal: &Signal) -> Option<String> {
    const CAUSE: &str = "with no target, only unused memory moves";
    if !policy.lacks_a_target() {
        return None;
    }
    if policy.objectives.iter().all(|objective| matches!(objective.source, Source::Query(_))) {
        return Some(format!("{CAUSE}, and a query can have none; to let keys be evicted, set strategy to RobinHood"));
    }
    let mut measured = policy.objectives.iter().zip(&signal.measures);
    let (objective, now) = measured.find_map(|(objective, measure)| Some((objective, measure.latency?)))?;
    Some(format!(
        "{CAUSE}. P{} of {} is {}; if that is usual, `target: {}` lets keys be evicted for the bottleneck when it rises",
        objective.percentile,
        objective.name,
        latency(now),
        latency(round_up(now.mul_f64(TIMES_THE_USUAL))),
    ))
}

/// To a figure that people would write.
fn round_up(time: Duration) -> Duration {
    let figures = (0..7).flat_map(|power| [1, 2, 3, 5].map(|digit| Duration::from_millis(digit * 10_u64.pow(power))));
    figures.into_iter().find(|figure| *figure >= time).unwrap_or(time)
}
