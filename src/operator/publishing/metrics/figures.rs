//! What is exported of one policy.

use std::collections::BTreeMap;
use std::time::Duration;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Condition;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};

use crate::api::{DEGRADED, READY, Reason, Status};
use crate::cache::redis::keeper::Lookups;
use crate::control::Report;

#[derive(Debug)]
pub struct Figures {
    pub report: Option<Report>,
    pub conditions: Vec<Condition>,
    pub step_duration: Histogram,
    /// By backend.
    pub totals: BTreeMap<String, Totals>,
    /// Under `steerBy: Touch`.
    pub shared_lookups: Option<Lookups>,
    /// Steps in which the strategy or some cache was held, by reason.
    pub holds: BTreeMap<String, u64>,
    pub errors: Errors,
}

#[derive(Debug, Default)]
pub struct Totals {
    pub hits: f64,
    pub misses: f64,
    pub sampler_lookups: f64,
    pub grown: f64,
    pub shrunk: f64,
}

#[derive(Debug, Default)]
pub struct Errors {
    pub cache: u64,
    pub prometheus: u64,
    pub kubernetes: u64,
}

impl Figures {
    pub fn new() -> Self {
        Self {
            report: None,
            conditions: Vec::new(),
            step_duration: Histogram::new(exponential_buckets(0.005, 3.0, 9)),
            totals: BTreeMap::new(),
            shared_lookups: None,
            // They start at zero, because `rate` misses the step in which a series first appears.
            holds: Reason::ALL.iter().filter(|reason| reason.is_hold()).map(|reason| (reason.to_string(), 0)).collect(),
            errors: Errors::default(),
        }
    }

    /// `report` is `None` when a problem prevented the step.
    pub fn record(&mut self, report: Option<Report>, status: &Status, duration: Duration) {
        self.step_duration.observe(duration.as_secs_f64());
        for condition in [READY, DEGRADED].into_iter().filter_map(|kind| status.condition(kind)) {
            self.holds.entry(condition.reason.clone()).and_modify(|count| *count += 1);
        }
        if let Some(report) = &report {
            self.add(report);
        }
        (self.report, self.conditions) = (report, status.conditions.clone());
    }

    fn add(&mut self, report: &Report) {
        let reason = report.state.problem().map(|problem| problem.reason);
        self.errors.prometheus += u64::from(reason == Some(Reason::PrometheusUnavailable));
        if let Some(shared) = report.shared_redis {
            self.shared_lookups = Some(self.shared_lookups.unwrap_or_default() + shared.lookups);
        }
        self.totals.retain(|name, _| report.backends.iter().any(|backend| backend.name == *name));
        for backend in &report.backends {
            self.errors.cache += backend.unreadable_caches as u64;
            let totals = self.totals.entry(backend.name.clone()).or_default();
            totals.hits += backend.hits as f64;
            totals.misses += backend.misses as f64;
            totals.sampler_lookups += backend.sampler_lookups as f64;
            let limits = backend.limits.unwrap_or_default();
            totals.grown += limits.grown.0 as f64;
            totals.shrunk += limits.shrunk.0 as f64;
        }
    }
}
