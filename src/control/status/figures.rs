//! The figures of a report, as the status shows them.

use super::latency::latency;
use super::report::{BackendReport, Forecast, ObjectiveReport, Report};
use crate::api::{BackendStatus, ObjectiveStatus, Projection, Quantity, SharedRedisStatus, Status};
use crate::control::handover::Handover;

pub fn figures(report: &Report) -> Status {
    let objective = |objective: &ObjectiveReport| ObjectiveStatus {
        name: objective.name.clone(),
        latency: objective.measure.latency.map(latency),
        projected_latency: objective.projected_latency.map(latency),
        target: objective.target.map(latency),
        met: objective.is_met(),
        blame_estimated: objective.is_estimated,
        requests: objective.measure.requests.map(|requests| requests.round() as i64),
    };
    Status {
        latency: report.objectives.first().and_then(|objective| objective.measure.latency).map(latency),
        bottleneck: report.bottleneck().map(|backend| backend.name.clone()),
        unallocated: report.unallocated.map(Quantity::from),
        recommended_budget: report.recommended_budget.map(Quantity::from),
        objectives: report.objectives.iter().map(objective).collect(),
        backends: report.backends.iter().map(backend_figures).collect(),
        shared_redis: report.shared_redis.map(|shared| SharedRedisStatus {
            other_keys: shared.other_keys.into(),
            other_keys_percent: percent(shared.other_keys_fraction),
            hit_percent: shared.hit_ratio().map(percent),
            touched_percent: percent(shared.touched_fraction),
        }),
        advice: (report.floor_advice().filter(|_| report.objectives.iter().any(|o| o.is_met() == Some(false))))
            .or(report.target_advice.clone()),
        warnings: report.warnings.clone(),
        ..Status::default()
    }
}

fn percent(fraction: f64) -> f64 {
    (fraction * 1000.0).round() / 10.0
}

fn backend_figures(backend: &BackendReport) -> BackendStatus {
    let ratio = |ratio: f64| (ratio * 1e4).round() / 1e4;
    let BackendReport { limits, share, forecast, .. } = backend;
    BackendStatus {
        blame_percent: backend.blame.map(percent),
        allocated: limits.map(|limits| limits.allocated.into()),
        target: limits.map(|limits| limits.target.into()),
        projected: limits.map(|limits| limits.projected.into()),
        miss_ratio: backend.miss_ratio.map(ratio),
        projected_miss_ratio: forecast.map(|forecast| ratio(forecast.miss_ratio.likely)),
        projection: forecast.map(|Forecast { miss_ratio, is_extrapolated }| Projection {
            low: ratio(miss_ratio.low),
            high: ratio(miss_ratio.high),
            extrapolated: is_extrapolated,
        }),
        containers: backend.containers.map(|containers| containers.now.into()),
        projected_containers: backend.containers.map(|containers| containers.projected.into()),
        share_percent: share.map(|share| percent(share.next)),
        projected_share_percent: share.map(|share| percent(share.projected)),
        cost: share.and_then(|share| share.cost),
        used: backend.used.map(Quantity::from),
        used_percent: share.and_then(|share| share.used).map(percent),
        caches: backend.caches as i32,
        ready_caches: backend.ready_caches as i32,
        message: backend.message.clone(),
        reason: backend.reason.map(|reason| reason.to_string()),
        ..backend.handover.save(&backend.name)
    }
}

/// With no step taken, what stays true: above all the way back, which is stored nowhere else.
pub fn lasting_figures(status: &Status) -> Status {
    let backend = |backend: &BackendStatus| Handover::load(backend).save(&backend.name);
    Status { backends: status.backends.iter().map(backend).collect(), ..Status::default() }
}
