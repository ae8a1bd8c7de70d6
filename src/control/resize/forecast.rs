//! What the miss curves add to a step's report.

use super::cache_state::Managed;
use super::sampling::{Sampling, Spread, Surveyor};
use crate::allocate::SMALLEST_CACHE;
use crate::api::{Backend, Bytes, Policy};
use crate::control::status::{BackendReport, Forecast, Report};

/// The caches are in order of budget.
pub fn add<C>(report: &mut Report, policy: &Policy, sampling: &Sampling, caches: &[Managed<C>]) {
    if !policy.sample_keys {
        return;
    }
    let mut by_backend = vec![Vec::new(); policy.backends.len()];
    caches.iter().for_each(|cache| by_backend[cache.discovered.backend].push(cache));
    let mut budget = Bytes::ZERO;
    for ((backend, spec), caches) in report.backends.iter_mut().zip(&policy.backends).zip(by_backend) {
        let spread = Spread::of(&caches);
        if let Some(surveyor) = sampling.of(policy, &spec.name) {
            add_to_backend(backend, surveyor, spread);
        }
        budget += least_memory(backend, spec, spread);
    }
    let has_a_curve = report.backends.iter().any(|it| it.limits.is_some_and(|limits| limits.handover.curve.is_some()));
    report.recommended_budget = has_a_curve.then(|| budget.round_up(Bytes::mib(1)));
}

fn add_to_backend(backend: &mut BackendReport, surveyor: &Surveyor, spread: Spread) {
    backend.miss_ratio = surveyor.miss_ratio();
    if let Some(setback) = &surveyor.setback {
        let lack = if surveyor.curve.is_some() { "no new miss curve" } else { "no miss curve" };
        backend.add_remarks(&[format!("There is {lack} from {setback}")]);
    }
    let Some(limits) = &mut backend.limits else { return };
    limits.handover.curve = surveyor.curve;
    let (Some(curve), Some(now)) = (surveyor.curve, backend.miss_ratio) else { return };
    let [from, to] = [limits.allocated, limits.projected].map(|memory| memory.scale(spread.part));
    let is_extrapolated = curve.worth.is_extrapolated(from) || curve.worth.is_extrapolated(to);
    backend.forecast = Some(Forecast { miss_ratio: curve.worth.forecast((from, now), to), is_extrapolated });
}

/// In one budget. Nobody loses a hit that they have never had, so it is no more than the backend has or began with.
fn least_memory(backend: &BackendReport, spec: &Backend, spread: Spread) -> Bytes {
    let Some(limits) = backend.limits else { return Bytes::ZERO };
    let has = limits.allocated.max(if spread.caches == 0 { limits.target } else { Bytes::ZERO }) / spread.budgets;
    let least = match limits.handover.curve.filter(|_| spread.caches > 0) {
        Some(curve) => {
            let began = limits.handover.initial.map_or(has, |initial| initial.per_budget());
            (curve.worth.needed.scale(1.0 / spread.part) / spread.budgets).min(has.max(began))
        }
        None => has,
    };
    least.max(spec.min.unwrap_or_default()).max(SMALLEST_CACHE * spread.caches.div_ceil(spread.budgets))
}
