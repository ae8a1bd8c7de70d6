//! The operator's own metrics. Each policy's figures belong to its task, so its series end when the task does.

mod figures;
mod series;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::Duration;
use std::{fmt, iter};

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, EncodeMetric};
use prometheus_client::metrics::MetricType;

use self::figures::Figures;
use self::series::{SERIES, Series};
use crate::api::Status;
use crate::cache::Fence;
use crate::control::Report;
use crate::exposition;

#[derive(Clone, Debug)]
pub struct Metrics(Arc<Shared>);

#[derive(Debug)]
struct Shared {
    fence: Fence,
    policies: Mutex<BTreeMap<PolicyLabels, Weak<Mutex<Figures>>>>,
}

type PolicyLabels = [(&'static str, String); 2];

/// One policy's handle on its figures.
pub struct PolicyMetrics(Arc<Mutex<Figures>>);

/// The series that have one name.
#[derive(Debug)]
enum Family {
    Leader(bool),
    OfPolicies(&'static Series, Policies),
    StepDuration(Policies),
}

type Policies = Arc<[(PolicyLabels, Arc<Mutex<Figures>>)]>;

impl Metrics {
    /// The process leads, and has figures to give, only while `fence` is open.
    pub fn new(fence: Fence) -> Self {
        Self(Arc::new(Shared { fence, policies: Mutex::default() }))
    }

    pub fn meter(&self, namespace: &str, name: &str) -> PolicyMetrics {
        let figures = Arc::new(Mutex::new(Figures::new()));
        let labels = [("policy_namespace", namespace.to_owned()), ("policy", name.to_owned())];
        let mut policies = lock(&self.0.policies);
        policies.retain(|_, figures| figures.strong_count() > 0);
        policies.insert(labels, Arc::downgrade(&figures));
        PolicyMetrics(figures)
    }

    /// In Prometheus's text format, a family at a time: a fleet's whole page has megabytes.
    pub fn encode(&self) -> impl Iterator<Item = String> + use<> {
        let is_leading = self.0.fence.is_open();
        let policies: Policies = (lock(&self.0.policies).iter())
            .filter(|_| is_leading)
            .filter_map(|(labels, figures)| Some((labels.clone(), figures.upgrade()?)))
            .collect();
        let step_duration = Family::StepDuration(policies.clone());
        let of_policies = SERIES.iter().map(move |series| Family::OfPolicies(series, policies.clone()));
        iter::once(Family::Leader(is_leading)).chain(of_policies).chain([step_duration]).map(exposition::encode)
    }
}

impl PolicyMetrics {
    /// `report` is `None` when a problem prevented the step.
    pub fn record(&self, report: Option<Report>, status: &Status, duration: Duration) {
        lock(&self.0).record(report, status, duration);
    }

    /// For a step that was not taken. The last one's figures must not pass for new ones.
    pub fn withdraw(&self) {
        let figures = &mut *lock(&self.0);
        (figures.report, figures.conditions) = (None, Vec::new());
    }

    pub fn count_api_error(&self) {
        lock(&self.0).errors.kubernetes += 1;
    }
}

impl Collector for Family {
    fn encode(&self, mut encoder: DescriptorEncoder) -> fmt::Result {
        match self {
            Self::Leader(is_leading) => encoder
                .encode_descriptor("leader", "1 while this process leads.", None, MetricType::Gauge)?
                .encode_gauge(&i64::from(*is_leading)),
            Self::OfPolicies((name, help, samples), policies) => {
                let kind = if name.ends_with("_total") { MetricType::Counter } else { MetricType::Gauge };
                let mut family = encoder.encode_descriptor(name, help, None, kind)?;
                for (policy, figures) in policies.iter() {
                    for (labels, value) in samples(&lock(figures)) {
                        // Writing a counter's value as a gauge's keeps the library from adding a second `_total`.
                        family.encode_family(&[policy.as_slice(), &labels].concat())?.encode_gauge(&value)?;
                    }
                }
                Ok(())
            }
            Self::StepDuration(policies) => {
                let (name, help) = ("step_duration_seconds", "Time for a step.");
                let mut family = encoder.encode_descriptor(name, help, None, MetricType::Histogram)?;
                let mut all = policies.iter();
                all.try_for_each(|(policy, figures)| lock(figures).step_duration.encode(family.encode_family(policy)?))
            }
        }
    }
}

/// Figures are whole after any panic, so a poisoned lock is still good.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
