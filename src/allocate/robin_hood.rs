//! RobinHood's tax and redistribution (Berger et al., OSDI 2018, section 3).

use super::divide::{Part, Range, divide};
use super::state::BackendState;
use crate::api::Bytes;

/// Taxes every backend and hands the tax out by blame. The backends must be within their bounds and the budget.
pub fn step(budget: Bytes, backends: &[BackendState], rate: f64) -> Vec<Bytes> {
    let earns = |backend: &BackendState| backend.can_use_more && backend.blame > 0.0;
    let mut shares: Vec<Bytes> = backends.iter().map(|backend| backend.share).collect();
    if rate <= 0.0 || !backends.iter().any(earns) {
        return shares;
    }

    let taxes: Vec<Bytes> = backends.iter().map(|backend| backend.share.scale(rate).min(backend.spare())).collect();
    shares.iter_mut().zip(&taxes).for_each(|(share, tax)| *share -= *tax);

    hand_out(budget, &mut shares, |i, share| {
        let blame = if earns(&backends[i]) { backends[i].blame } else { 0.0 };
        Part::fraction(blame, Range::up_to(backends[i].bounds.max() - share))
    });
    // What nobody can take goes back to who paid it.
    hand_out(budget, &mut shares, |i, share| Part {
        weight: taxes[i].0,
        bounds: Range::up_to(taxes[i].min(backends[i].bounds.max() - share)),
    });
    shares
}

/// Adds to `shares` all that they leave of the budget, so that what one step loses to rounding the next one finds.
fn hand_out(budget: Bytes, shares: &mut [Bytes], part: impl Fn(usize, Bytes) -> Part) {
    let pot = budget - shares.iter().copied().sum();
    let grants = divide(pot, shares.iter().enumerate().map(|(i, share)| part(i, *share)));
    shares.iter_mut().zip(grants).for_each(|(share, grant)| *share += grant);
}
