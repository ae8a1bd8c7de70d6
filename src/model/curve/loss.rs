//! The hits that a smaller cache would lose.

use super::depths::{Depths, SAFE_DEPTH};
use super::survey::Survey;
use super::usage::{Estimate, Traffic};

/// Where the hits may be that no look can count, as parts of the memory. A look sees that a key was used since the last
/// one, and not how often. But a second read within one gap has only that gap's keys ahead of it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Uncounted {
    /// The keys that are likely to have those hits,
    pub busy: f64,
    /// and all that may.
    pub recent: f64,
}

/// By how much the miss ratio would rise with room for only this `part` of the keys.
pub fn loss(survey: &Survey, traffic: &Traffic, uncounted: Uncounted, part: f64) -> Estimate {
    let leaving = traffic.for_each_lookup(traffic.evictions + traffic.expirations) * survey.lookups;
    let lost = |part: f64| survey.uses_in(&survey.uses.evicted_at(part, leaving));
    let error = survey.order.model_error();
    // A slice places a key's depth only so well.
    let misplaced = (part * (1.0 - part) / survey.census.keys.max(1) as f64).sqrt();
    // Expired keys are among the first to be evicted, which leaves that much more room for the others.
    let roomier = part / survey.live.clamp(0.5, 1.0);
    let (roomiest, tightest) = (roomier.powf(1.0 - error) + misplaced, (part.powf(1.0 + error) - misplaced).max(0.0));
    // These may all be of the deeper half.
    let untraced = traffic.untraceable() * (2.0 * (1.0 - part)).min(1.0);
    // The writes may be for other keys than the reads, so that all the deep uses are reads, or fewer.
    let read = traffic.part_read();
    let (fewest, most) = survey.order.misses_for_a_use();

    let hits = traffic.for_each_lookup(traffic.hits);
    let uncounted_hits = (hits - survey.uses_in(&Depths::only(&(0.0..1.0))).likely * read).max(0.0);
    let lacking = if uncounted.busy > part { 1.0 - part / uncounted.busy } else { 0.0 };
    let likely_uncounted = uncounted_hits * lacking * survey.order.spread_of_uncounted_hits();
    // At worst those keys are read in a loop, which misses every time unless all of it fits.
    let most_uncounted = if uncounted.recent > part * SAFE_DEPTH { uncounted_hits } else { 0.0 };

    let likely = (lost(f64::midpoint(part, roomier)).likely * read + likely_uncounted).min(hits);
    Estimate {
        low: (lost(roomiest).low * read * read * fewest).min(likely),
        likely,
        high: (lost(tightest).high * most + survey.resolution() + untraced + most_uncounted).clamp(likely, hits),
    }
}
