//! The operator's own metrics. Each policy's figures belong to its task, so its series end when the task does.

mod series;

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::Duration;

use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};

use crate::api::{DEGRADED, READY, Reason, Status};
use crate::control::Report;

#[derive(Clone, Debug, Default)]
pub struct Metrics(Arc<Shared>);

#[derive(Debug, Default)]
struct Shared {
    is_leading: AtomicBool,
    policies: Mutex<BTreeMap<NamespaceAndName, Weak<Mutex<Figures>>>>,
}

type NamespaceAndName = (String, String);

/// One policy's handle on its figures.
pub struct Meter(Arc<Mutex<Figures>>);

#[derive(Debug)]
struct Figures {
    report: Option<Report>,
    status: Status,
    step_duration: Histogram,
    /// By backend.
    totals: BTreeMap<String, Totals>,
    /// Steps in which the strategy or some cache was held, by reason.
    holds: BTreeMap<String, u64>,
    errors: Errors,
}

#[derive(Debug, Default)]
struct Totals {
    hits: f64,
    misses: f64,
    grown: f64,
    shrunk: f64,
}

#[derive(Debug, Default)]
struct Errors {
    cache: u64,
    prometheus: u64,
    kubernetes: u64,
}

impl Metrics {
    pub fn set_leading(&self, is_leading: bool) {
        self.0.is_leading.store(is_leading, Relaxed);
    }

    pub fn meter(&self, namespace: &str, name: &str) -> Meter {
        let figures = Arc::new(Mutex::new(Figures {
            report: None,
            status: Status::default(),
            step_duration: Histogram::new(exponential_buckets(0.005, 3.0, 9)),
            totals: BTreeMap::new(),
            // They start at zero, because `rate` misses the step in which a series first appears.
            holds: Reason::ALL.iter().filter(|reason| reason.is_hold()).map(|reason| (reason.to_string(), 0)).collect(),
            errors: Errors::default(),
        }));
        let mut policies = lock(&self.0.policies);
        policies.retain(|_, figures| figures.strong_count() > 0);
        policies.insert((namespace.to_owned(), name.to_owned()), Arc::downgrade(&figures));
        Meter(figures)
    }

    /// In Prometheus's text format.
    pub fn encode(&self) -> String {
        crate::exposition::encode(self.clone())
    }
}

impl Meter {
    /// `report` is `None` when a problem prevented the step.
    pub fn record(&self, report: Option<Report>, status: &Status, duration: Duration) {
        let figures = &mut *lock(&self.0);
        figures.step_duration.observe(duration.as_secs_f64());

        for condition in [READY, DEGRADED].into_iter().filter_map(|kind| status.condition(kind)) {
            figures.holds.entry(condition.reason.clone()).and_modify(|count| *count += 1);
        }
        if let Some(report) = &report {
            figures.add(report);
        }
        (figures.report, figures.status) =
            (report, Status { conditions: status.conditions.clone(), ..Status::default() });
    }

    pub fn count_api_error(&self) {
        lock(&self.0).errors.kubernetes += 1;
    }
}

impl Figures {
    fn add(&mut self, report: &Report) {
        self.errors.prometheus += u64::from(report.state.reason == Reason::PrometheusUnavailable);
        self.totals.retain(|name, _| report.backends.iter().any(|backend| backend.name == *name));
        for backend in &report.backends {
            self.errors.cache += backend.unreadable_caches as u64;
            let totals = self.totals.entry(backend.name.clone()).or_default();
            totals.hits += backend.hits as f64;
            totals.misses += backend.misses as f64;
            let limits = backend.limits.unwrap_or_default();
            totals.grown += limits.grown.0 as f64;
            totals.shrunk += limits.shrunk.0 as f64;
        }
    }
}

/// Figures are whole after any panic, so a poisoned lock is still good.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
