//! The name, labels and meaning of a policy's metrics. They are public interface: add to them, and change none.
//!
//! No label is one that a ServiceMonitor overwrites, which is why the policy's namespace is `policy_namespace`.

use super::figures::{Figures, Totals};
use crate::api::{Bytes, Reason};
use crate::control::{BackendReport, CacheReport, ObjectiveReport};

type Samples = Vec<(Vec<(&'static str, String)>, f64)>;
/// The name, the help text, and one policy's samples. A name that ends in `_total` is a counter.
pub type Series = (&'static str, &'static str, fn(&Figures) -> Samples);

pub const SERIES: &[Series] = &[
    ("policy_condition", "1 if the policy's condition is True and 0 if it is False.", conditions),
    ("budget_bytes", "The policy's budget, summed over pods or nodes.", |f| {
        f.report.iter().filter_map(|report| Some((Vec::new(), bytes(report.budget?)))).collect()
    }),
    ("unallocated_bytes", "Budget that no cache may take.", |f| {
        f.report.iter().filter_map(|report| Some((Vec::new(), bytes(report.unallocated?)))).collect()
    }),
    ("recommended_budget_bytes", "With sampleKeys: the smallest budget.memory that loses almost no hits.", |f| {
        f.report.iter().filter_map(|report| Some((Vec::new(), bytes(report.recommended_budget?)))).collect()
    }),
    ("objective_latency_seconds", "Latency at the objective's percentile.", |f| {
        objectives(f, |objective| Some(objective.measure.latency?.as_secs_f64()))
    }),
    ("objective_projected_latency_seconds", "With sampleKeys: that latency with the projected miss ratios.", |f| {
        objectives(f, |objective| Some(objective.projected_latency?.as_secs_f64()))
    }),
    ("objective_target_seconds", "The latency to stay under.", |f| {
        objectives(f, |objective| Some(objective.target?.as_secs_f64()))
    }),
    (
        "backend_blame_ratio",
        "The part of the slow requests that the backend blocked. Absent without a usable signal.",
        |f| backends(f, |backend| backend.blame),
    ),
    ("backend_allocated_bytes", "The sum of its caches' limits when the last step began.", |f| {
        backends(f, |backend| Some(bytes(backend.limits?.allocated)))
    }),
    ("backend_target_bytes", "The sum of its caches' limits after the last step, or what Recommend proposes.", |f| {
        backends(f, |backend| Some(bytes(backend.limits?.target)))
    }),
    ("backend_projected_bytes", "Where ten minutes of the present blame would take it.", |f| {
        backends(f, |backend| Some(bytes(backend.limits?.projected)))
    }),
    ("backend_containers_bytes", "With resizePods: the sum of its containers' memory limits.", |f| {
        backends(f, |backend| Some(bytes(backend.containers?.now)))
    }),
    ("backend_share_ratio", "With keyPrefix: its share after the last step.", |f| {
        backends(f, |backend| Some(backend.share?.next))
    }),
    ("backend_cost", "Under steerBy Module: the cost of its keys, or what Recommend proposes.", |f| {
        backends(f, |backend| backend.share?.cost)
    }),
    ("backend_used_bytes", "The memory that its caches use.", |f| backends(f, |backend| backend.used.map(bytes))),
    ("backend_hit_ratio", "Hits among lookups in its caches since the step before. Absent without lookups.", |f| {
        backends(f, |b| Some(b.hits as f64 / (b.hits as f64 + b.misses as f64)).filter(|ratio| ratio.is_finite()))
    }),
    ("backend_projected_miss_ratio", "With sampleKeys: misses among its lookups with the projected memory.", |f| {
        backends(f, |backend| Some(backend.forecast?.miss_ratio.likely))
    }),
    ("backend_lookups_total", "Lookups in its caches, without those of sampling.", |f| {
        totals(f, "result", |totals| [("hit", totals.hits), ("miss", totals.misses)])
    }),
    ("backend_sampler_lookups_total", "Lookups that sampling added, which Redis counts as hits.", |f| {
        f.totals.iter().map(|(backend, it)| (vec![("backend", backend.clone())], it.sampler_lookups)).collect()
    }),
    ("shared_hit_ratio", "Under steerBy Touch: hits among the clients' lookups since the step before.", |f| {
        f.report.iter().filter_map(|report| Some((Vec::new(), report.shared_redis?.hit_ratio()?))).collect()
    }),
    ("shared_lookups_total", "Under steerBy Touch: the clients' lookups in the Redis.", |f| {
        let by_result = f.shared_lookups.iter().flat_map(|it| [("hit", it.hits), ("miss", it.misses)]);
        by_result.map(|(result, count)| (vec![("result", result.to_owned())], count as f64)).collect()
    }),
    (
        "shared_own_lookups_total",
        "Under steerBy Touch: tailcache's touches and looks, which Redis counts as hits.",
        |f| f.shared_lookups.iter().map(|it| (Vec::new(), it.own as f64)).collect(),
    ),
    ("backend_moved_bytes_total", "Memory added to and taken from its caches' limits.", |f| {
        totals(f, "direction", |totals| [("in", totals.grown), ("out", totals.shrunk)])
    }),
    ("backend_caches", "How many caches it has.", |f| backends(f, |backend| Some(backend.caches as f64))),
    ("backend_held_caches", "How many of its caches keep their memory because of a problem.", held_caches),
    ("cache_limit_bytes", "One cache's limit.", |f| caches(f, |cache| cache.limit)),
    ("cache_used_bytes", "The memory that one cache uses.", |f| caches(f, |cache| cache.used)),
    ("cache_resident_bytes", "The memory that one cache has from the system.", |f| caches(f, |cache| cache.resident)),
    ("holds_total", "Steps in which the strategy or some cache was held.", |f| {
        f.holds.iter().map(|(reason, count)| (vec![("reason", reason.clone())], *count as f64)).collect()
    }),
    ("errors_total", "Failed reads of a cache, steps without Prometheus, and failed status writes.", |f| {
        let errors =
            [("cache", f.errors.cache), ("prometheus", f.errors.prometheus), ("kubernetes", f.errors.kubernetes)];
        errors.map(|(source, count)| (vec![("source", source.to_owned())], count as f64)).into()
    }),
];

fn bytes(amount: Bytes) -> f64 {
    amount.0 as f64
}

fn conditions(figures: &Figures) -> Samples {
    let known = figures.conditions.iter().filter(|condition| condition.status != "Unknown");
    known
        .map(|c| (vec![("condition", c.type_.clone()), ("reason", c.reason.clone())], f64::from(c.status == "True")))
        .collect()
}

fn objectives(figures: &Figures, value: fn(&ObjectiveReport) -> Option<f64>) -> Samples {
    let all = figures.report.iter().flat_map(|report| &report.objectives);
    all.filter_map(|objective| Some((vec![("objective", objective.name.clone())], value(objective)?))).collect()
}

fn each_backend(figures: &Figures) -> impl Iterator<Item = &BackendReport> {
    figures.report.iter().flat_map(|report| &report.backends)
}

fn backends(figures: &Figures, value: fn(&BackendReport) -> Option<f64>) -> Samples {
    each_backend(figures)
        .filter_map(|backend| Some((vec![("backend", backend.name.clone())], value(backend)?)))
        .collect()
}

fn totals(figures: &Figures, label: &'static str, values: fn(&Totals) -> [(&'static str, f64); 2]) -> Samples {
    let of_backend = |(backend, totals): (&String, &Totals)| {
        values(totals).map(|(kind, value)| (vec![("backend", backend.clone()), (label, kind.to_owned())], value))
    };
    figures.totals.iter().flat_map(of_backend).collect()
}

fn held_caches(figures: &Figures) -> Samples {
    let of_backend = |backend: &BackendReport| {
        [Reason::ModuleMissing, Reason::CacheUnreachable, Reason::NotEvicting, Reason::NotResizable].map(|reason| {
            let count = backend.holds.iter().filter(|hold| hold.reason == reason).count();
            (vec![("backend", backend.name.clone()), ("reason", reason.to_string())], count as f64)
        })
    };
    each_backend(figures).flat_map(of_backend).collect()
}

fn caches(figures: &Figures, amount: fn(&CacheReport) -> Bytes) -> Samples {
    let all = each_backend(figures).flat_map(|backend| backend.readings.iter().map(move |cache| (backend, cache)));
    all.map(|(backend, cache)| {
        (vec![("backend", backend.name.clone()), ("cache", cache.name.clone())], bytes(amount(cache)))
    })
    .collect()
}
