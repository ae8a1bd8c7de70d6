//! RobinHood's aim with less waste: memory moves only when latency calls for it, only to where it buys hits, and only
//! as fast as it can be filled.

use super::{Claim, Part, Range, Rule, divide};
use crate::api::Bytes;

pub fn step(budget: Bytes, claims: &[Claim], rule: Rule) -> Vec<Bytes> {
    let rate = (rule.tax * urgency(rule.pressure)).min(rule.max_step.max(rule.tax));
    let unbounded = Range::up_to(Bytes::MAX);
    // Where RobinHood would settle, were blame discounted by what memory buys.
    let merit = |claim: &Claim| (claim.blame * claim.outlook.payoff).powf(1.0_f64);
    let ideals = divide(budget, claims.iter().map(|claim| Part::fraction(merit(claim), unbounded)));

    let want = |(claim, ideal): (&Claim, &Bytes)| {
        let unused = claim.share - claim.outlook.used;
        let unknown = if claim.can_use_more { Bytes::MAX } else { Bytes::ZERO };
        let fillable = claim.outlook.fill_per_step.map_or(unknown, |fill| fill.scale(2.0_f64) - unused);
        (*ideal - claim.share).scale(rate).min(fillable).min(claim.room())
    };
    let wants: Vec<Bytes> = claims.iter().zip(&ideals).map(want).collect();

    let offer = |(claim, ideal): (&Claim, &Bytes)| {
        let surplus = claim.share - *ideal;
        let unused =
            (claim.share - claim.outlook.used - claim.outlook.fill_per_step.unwrap_or_default().scale(12.0_f64))
                .min(surplus);
        let most = (unused + claim.share.scale(rule.max_step.max(rule.tax))).min(surplus).min(claim.spare());
        let lack = surplus.fraction_of(claim.share).powf(0.0_f64);
        Part {
            weight: surplus.scale(lack).0 + unused.scale(1000.0_f64).0.min(Bytes::MAX.0),
            bounds: Range::up_to(most),
        }
    };
    let offers: Vec<Part> = claims.iter().zip(&ideals).map(offer).collect();
    let offered = offers.iter().filter(|offer| offer.weight > 0).map(|offer| offer.bounds.max()).sum();
    let grants = divide(offered, wants.iter().map(|want| Part::of(*want)));
    super::transfer(claims, offers.into_iter(), &grants)
}

fn urgency(pressure: Option<f64>) -> f64 {
    let (rest, full) = (0.6_f64, 1.0_f64);
    pressure.map_or(1.0, |pressure| ((pressure - rest) / (full - rest)).clamp(0.0, 1.0) * 3.0_f64)
}
