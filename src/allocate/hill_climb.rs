//! Hill climbing on latency (Berger et al., NSDI 2017 poster).

use super::divide::{Part, Range, divide};
use super::state::BackendState;
use crate::api::Bytes;

/// Moves the tax from the backend with the lowest latency to the one with the highest, passing over those at a bound.
/// Backends with equal latencies take the part of one between them.
pub fn step(backends: &[BackendState], rate: f64) -> Vec<Bytes> {
    let lowest = backends.iter().filter(|backend| backend.spare() > NEGLIGIBLE).map(|backend| backend.latency).min();
    let highest = backends.iter().filter(|backend| backend.room() > NEGLIGIBLE).map(|backend| backend.latency).max();
    let Some((lowest, highest)) = lowest.zip(highest).filter(|(lowest, highest)| lowest < highest) else {
        return backends.iter().map(|backend| backend.share).collect();
    };

    let pays = |backend: &BackendState| backend.latency == lowest && backend.spare() > NEGLIGIBLE;
    let payers = backends.iter().filter(|backend| pays(backend)).count();
    let offer = |backend: &BackendState| {
        if pays(backend) { (backend.share.scale(rate) / payers).min(backend.spare()) } else { Bytes::ZERO }
    };
    let want = |backend: &BackendState| Part {
        weight: (backend.latency == highest).into(),
        bounds: Range::up_to(backend.room()),
    };

    let grants = divide(backends.iter().map(offer).sum(), backends.iter().map(want));
    // Each division rounds down, so the grants are divided again from exactly what was paid.
    let payments = divide(grants.iter().copied().sum(), backends.iter().map(|backend| Part::of(offer(backend))));
    let grants = divide(payments.iter().copied().sum(), grants.into_iter().map(Part::of));
    backends.iter().enumerate().map(|(index, backend)| backend.share - payments[index] + grants[index]).collect()
}

/// Rounding leaves a share this near a bound without its being any use.
const NEGLIGIBLE: Bytes = Bytes::kib(1);
