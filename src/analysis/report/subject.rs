//! The policy that is reported on, and the way to its Prometheus.

use reqwest::Url;

use crate::api::{Credentials, Policy, Problem, Prometheus, Reason, Source};
use crate::signal::Client;

pub struct Subject {
    pub name: String,
    pub namespace: Option<String>,
    pub policy: Policy,
    pub prometheus: Client,
}

impl Subject {
    pub fn new(
        name: String,
        namespace: Option<String>,
        policy: Policy,
        url: Option<Url>,
        credentials: &Credentials,
    ) -> Result<Self, Problem> {
        let invalid = |why: &str| Err(Reason::InvalidSpec.because(why).about(&name));
        if !policy.objectives.iter().any(|objective| matches!(objective.source, Source::Histogram(_))) {
            return invalid("a report needs an objective with a metric, because a query gives no latency");
        }
        let Some(url) = url.or(policy.prometheus.url.clone()) else {
            return invalid("it has no spec.prometheus.url; pass --prometheus-url");
        };
        let prometheus = Prometheus { url: Some(url), trusted: true, ..policy.prometheus.clone() };
        Ok(Self { name, namespace, prometheus: Client::new(&prometheus, credentials)?, policy })
    }
}
