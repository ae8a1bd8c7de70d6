//! Memory goes to where it saves the most slow requests: by blame, times the hits that more memory buys.
//!
//! RobinHood settles where each share is in proportion to blame. This heads straight for such a split, as fast as the
//! caches that gain can fill. Taking memory any sooner would only evict the others' keys for nothing.
//!
//! The constants were chosen in the simulator.

use super::claim::{Claim, transfer};
use super::divide::{Part, Range, divide};
use super::learner::Outlook;
use super::rule::Rule;
use crate::api::Bytes;

/// A step covers this many times the tax of the way to what a backend is due,
const HASTE: f64 = 20.0;
/// but steps add up to no more than this in one window: blame shows what they did only after that.
const MOST_IN_A_WINDOW: f64 = 2.5;
/// Every backend counts as having this much more blame, so that those with none still differ by what memory buys them.
const BASE_BLAME: f64 = 0.0005;
/// A cache that is slow to fill needs its memory early, and loses it for long. Its blame counts more, by this power of
/// the steps that it would take to fill the budget.
const FORESIGHT: f64 = 0.25;
/// Those steps, for a cache that reports no lookups, and at most.
const USUAL_STEPS_TO_FILL: f64 = 400.0;
const MOST_STEPS_TO_FILL: f64 = 1e6;
/// Blame wavers. A backend that is due only this much more than it has gains nothing.
const NOISE: f64 = 0.03;
/// A cache gets room for this many steps of misses, and is never due more than it would fill in [`HORIZON`] steps.
const STEPS_AHEAD: f64 = 1.2;
const HORIZON: f64 = 120.0;

/// Why a backend gains memory or does not.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Course {
    /// It has much blame, but more memory has brought it few more hits.
    Futile,
    /// It has much blame, but the others are at their floors.
    FindsNothing,
    Gains,
    /// It would gain, but has not filled what it has.
    Fills,
    Gives,
    Stays,
}

/// The claims must be within their bounds and the budget.
pub fn step(budget: Bytes, claims: &[Claim], rule: Rule) -> Vec<Bytes> {
    let rate = (HASTE * rule.tax).min(MOST_IN_A_WINDOW / rule.steps_in_window).min(1.0);
    let dues = dues(budget, claims);
    let wants = claims.iter().zip(&dues).map(|(claim, &due)| {
        let most = (fillable(claim, STEPS_AHEAD) - claim.share).min(claim.room());
        Part::of((due - claim.share - noise(budget, claim)).scale(rate).min(most))
    });
    let offers = claims.iter().zip(&dues).map(|(claim, &due)| {
        let (surplus, unused) = ((claim.share - due).min(claim.spare()), claim.share - claim.outlook.used);
        let most = unused + claim.share.scale(rule.max_step.max(rule.tax));
        Part { weight: surplus.0, bounds: Range::up_to(surplus.min(most)) }
    });
    let offered = offers.clone().map(|offer| offer.bounds.max()).sum();
    transfer(claims, offers, &divide(offered, wants))
}

/// One for each claim. They must be within their bounds and the budget.
pub fn courses(budget: Bytes, claims: &[Claim]) -> Vec<Course> {
    let spare: Bytes = claims.iter().map(Claim::spare).sum();
    let course = |(claim, due): (&Claim, Bytes)| {
        let is_blamed = claim.outlook.blame > claim.share.fraction_of(budget);
        let is_short = due > claim.share + noise(budget, claim);
        if (is_short || is_blamed) && fillable(claim, STEPS_AHEAD) <= claim.share {
            Course::Fills
        } else if is_blamed && spare - claim.spare() <= noise(budget, claim) / 2 {
            Course::FindsNothing
        } else if is_short {
            Course::Gains
        } else if is_blamed && claim.outlook.is_futile() {
            Course::Futile
        } else if (claim.share - due).min(claim.spare()) > noise(budget, claim) {
            Course::Gives
        } else {
            Course::Stays
        }
    };
    claims.iter().zip(dues(budget, claims)).map(course).collect()
}

/// The split to head for. The root goes only halfway, as a ratio, since a backend's blame falls as it gains.
fn dues(budget: Bytes, claims: &[Claim]) -> Vec<Bytes> {
    let weight = |claim: &Claim| (merit(budget, claim) * claim.share.0.max(1) as f64).sqrt();
    let heaviest = claims.iter().map(weight).fold(f64::MIN_POSITIVE, f64::max);
    let part = |claim: &Claim| {
        // Wider than the bounds, or what is taken for noise would keep a share from reaching them.
        let least = claim.bounds.min().scale(1.0 - NOISE);
        let most = claim.bounds.clamp(fillable(claim, HORIZON)) + noise(budget, claim) * 2;
        Part::fraction(weight(claim) / heaviest, Range::new(least, most))
    };
    divide(budget, claims.iter().map(part))
}

/// In the end, shares are in proportion to this.
fn merit(budget: Bytes, claim: &Claim) -> f64 {
    let Outlook { blame, payoff, fill_per_step, .. } = claim.outlook;
    let steps_to_fill = fill_per_step.map_or(USUAL_STEPS_TO_FILL, |fill| 1.0 / fill.fraction_of(budget));
    (blame + BASE_BLAME) * payoff * steps_to_fill.min(MOST_STEPS_TO_FILL).powf(FORESIGHT)
}

fn noise(budget: Bytes, claim: &Claim) -> Bytes {
    claim.share.min(budget - claim.share).scale(NOISE)
}

/// What a backend's keys could come to in this many steps.
fn fillable(claim: &Claim, steps: f64) -> Bytes {
    match claim.outlook.fill_per_step {
        Some(fill) => claim.outlook.used + fill.scale(steps),
        None if claim.can_use_more && claim.outlook.blame > BASE_BLAME => Bytes::MAX,
        None => claim.share,
    }
}
