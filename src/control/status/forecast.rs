//! What the miss curves add to a step's report.

use super::report::{BackendReport, Forecast, Report};
use crate::api::{Backend, Bytes, Policy};
use crate::control::inventory::{BackendSampling, Sampling, Spread, TrackedCache};
use crate::control::snapshot::least_for_a_cache;
use crate::model::curve::MissModel;
use crate::signal::Signal;

/// The caches are in order of budget.
pub fn add(report: &mut Report, policy: &Policy, signal: &Signal, sampling: &Sampling, caches: &[TrackedCache]) {
    if !policy.sample_keys {
        return;
    }
    let mut by_backend = vec![Vec::new(); policy.backends.len()];
    caches.iter().for_each(|cache| by_backend[cache.discovered.backend].push(cache));
    let (mut budget, mut has_a_curve) = (Bytes::ZERO, false);
    for ((backend, spec), caches) in report.backends.iter_mut().zip(&policy.backends).zip(by_backend) {
        if sampling.is_awaited(policy, &spec.name) {
            backend
                .add_remarks(&["Its miss curve is being measured, and it is not shrunk until that is done".to_owned()]);
        }
        let spread = Spread::of(&caches);
        let model = sampling.of(policy, &spec.name).and_then(|sampled| add_to_backend(backend, sampled, spread));
        budget += least_memory(backend, spec, spread, model);
        has_a_curve |= model.is_some();
    }
    report.recommended_budget = has_a_curve.then(|| budget.round_up(Bytes::mib(1)));

    let factors: Option<Vec<f64>> = report.backends.iter().map(change_of_misses).collect();
    let Some(factors) = factors.filter(|_| has_a_curve) else { return };
    for (&index, tail) in &signal.tails {
        let objective = &mut report.objectives[index];
        if !objective.measure.off_the_scale {
            objective.projected_latency = tail.latency_with(&factors);
        }
    }
}

/// The factor on a backend's misses with its projected memory. `None` where nothing tells what they would do to latency.
fn change_of_misses(backend: &BackendReport) -> Option<f64> {
    /// Misses that are this much rarer now are too few to show how long they take.
    const RARER: f64 = 10.0;
    const NEGLIGIBLE: f64 = 0.005;
    let (Some(now), Some(forecast)) = (backend.miss_ratio, backend.forecast) else {
        let limits = backend.limits?;
        let keeps_its_keys = limits.projected.as_shown() >= limits.allocated.min(backend.used?).as_shown();
        return keeps_its_keys.then_some(1.0);
    };
    match forecast.miss_ratio.likely {
        projected if projected < now * RARER => Some(projected / now),
        projected => (projected < NEGLIGIBLE).then_some(1.0),
    }
}

/// Returns its curve, unless its misses have since disproved that.
fn add_to_backend(backend: &mut BackendReport, sampled: &BackendSampling, spread: Spread) -> Option<MissModel> {
    backend.miss_ratio = sampled.miss_ratio();
    if let Some(setback) = &sampled.setback {
        let lack = if sampled.curve().is_some() { "no new miss curve" } else { "no miss curve" };
        backend.add_remarks(&[format!("There is {lack} from {setback}")]);
    }
    if let Some(cause) = sampled.hidden_reads {
        backend.add_remarks(&[format!("All of its keys are assumed to be in use. {cause}")]);
    }
    let limits = backend.limits?;
    backend.handover.curve = sampled.curve();
    // Unused memory costs no hits, which a curve of so few points would blur.
    let keeps_its_keys = backend.used.is_some_and(|used| (used..limits.allocated).contains(&limits.projected));
    let projected = if keeps_its_keys { limits.allocated } else { limits.projected };
    let [from, to] = [limits.allocated, projected].map(|memory| memory.scale(spread.part));
    let model = sampled.curve()?.model;
    let Some(now) = backend.miss_ratio else { return Some(model) };
    if !model.explains(from, now) {
        backend.add_remarks(&["It misses more often than its miss curve predicts, so the curve is ignored".to_owned()]);
        return None;
    }
    let is_extrapolated = model.is_extrapolated(from) || model.is_extrapolated(to);
    backend.forecast = Some(Forecast { miss_ratio: model.forecast((from, now), to), is_extrapolated });
    Some(model)
}

/// In one budget. Nobody loses a hit that they have never had, so it is no more than the backend has or began with.
fn least_memory(backend: &BackendReport, spec: &Backend, spread: Spread, model: Option<MissModel>) -> Bytes {
    let Some(limits) = backend.limits else { return Bytes::ZERO };
    let has = limits.allocated.max(if spread.caches == 0 { limits.target } else { Bytes::ZERO }) / spread.budgets;
    let least = match model.filter(|_| spread.caches > 0) {
        Some(model) => {
            let initial = backend.handover.initial.map_or(has, |initial| initial.per_budget());
            (model.needed.scale(1.0 / spread.part) / spread.budgets).min(has.max(initial))
        }
        None => has,
    };
    let caches = spread.caches.div_ceil(spread.budgets);
    least.max(spec.min.unwrap_or_default()).max(least_for_a_cache(spec, caches) * caches)
}
