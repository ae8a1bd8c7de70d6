//! The split that saves the most slow requests: by blame, times the hits that more memory buys.
//!
//! The constants were chosen in the simulator.

use std::time::Duration;

use crate::allocate::divide::{Part, Range, divide};
use crate::allocate::standing::Standing;
use crate::api::Bytes;

/// Every backend counts as having this much more blame, so that those with none still differ by what memory buys them.
const BASE_BLAME: f64 = 0.0005;
/// A backend that blocks the requests just under the band is the next to be blamed. Its part of those stands in for its
/// blame, up to this many times that, and up to half of the highest blame: it never changes who comes first.
const MOST_RISK: f64 = 4.0;
/// A cache that is slow to fill needs its memory early, and loses it for long. Its blame counts more, by this power of
/// the time that it would take to fill the budget.
const FORESIGHT: f64 = 0.25;
/// That time, for a cache that has no traffic, and at most.
const USUAL_TIME_TO_FILL: Duration = Duration::from_secs(2000);
const LONGEST_TIME_TO_FILL: Duration = Duration::from_secs(5_000_000);
/// Blame wavers. A backend that is due only this much more than it has gains nothing.
const NOISE: f64 = 0.03;
/// A cache is never due more than it would fill in this time.
const HORIZON: Duration = Duration::from_mins(10);

pub fn dues(budget: Bytes, standings: &[Standing]) -> Vec<Bytes> {
    let part = |(backend, weight): (&Standing, u64)| {
        let fillable = match backend.demand.fill {
            Some(fill) => backend.demand.next.max(backend.demand.live + fill.scale(HORIZON.as_secs_f64())),
            None if backend.blame > 0.0 && backend.can_use_more => Bytes::MAX,
            None => backend.share,
        };
        // Wider than the bounds, or what is taken for noise would keep a share from reaching them.
        let least = backend.bounds.min().scale(1.0 - NOISE);
        let most = backend.bounds.clamp(fillable) + noise(budget, backend) * 2;
        Part { weight, bounds: Range::new(least, most) }
    };
    divide(budget, standings.iter().zip(weights(budget, standings)).map(part))
}

/// The root goes only halfway to the merits, as a ratio, since a backend's blame falls as it gains.
pub fn weights(budget: Bytes, standings: &[Standing]) -> Vec<u64> {
    let most_blame = standings.iter().map(|backend| backend.blame).fold(0.0, f64::max);
    let weight = |backend: &Standing| (merit(budget, backend, most_blame) * backend.share.0.max(1) as f64).sqrt();
    let weights: Vec<f64> = standings.iter().map(weight).collect();
    let heaviest = weights.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
    weights.into_iter().map(|weight| Part::fraction(weight / heaviest, Range::default()).weight).collect()
}

pub fn noise(budget: Bytes, backend: &Standing) -> Bytes {
    backend.share.min(budget - backend.share).scale(NOISE)
}

/// In the end, shares are in proportion to this.
fn merit(budget: Bytes, backend: &Standing, most_blame: f64) -> f64 {
    let time_to_fill = match backend.demand.fill {
        Some(fill) => (1.0 / fill.fraction_of(budget)).min(LONGEST_TIME_TO_FILL.as_secs_f64()),
        None => USUAL_TIME_TO_FILL.as_secs_f64(),
    };
    let at_risk = backend.runners_up.min(backend.recent_blame * MOST_RISK).min(most_blame / 2.0);
    (backend.recent_blame.max(at_risk) + BASE_BLAME) * backend.payoff * time_to_fill.powf(FORESIGHT)
}
