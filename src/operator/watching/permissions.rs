//! What the administrator lets policies make the operator dial and read.
//!
//! An operator that dials whatever a policy names lends its place in the network to everyone who can write a policy.

use std::str::FromStr;

use reqwest::Url;

use crate::api::{Location, Metric, Objective, Policy, Problem, Prometheus, Reason, Source, parse_url};
use crate::traces::HISTOGRAM;

#[derive(Clone, Debug, PartialEq)]
pub enum AllowedUrl {
    Any,
    Exactly(Url),
}

/// A namespace whose series every policy may read.
#[derive(Clone, Debug, PartialEq)]
pub enum AllowedNamespace {
    Any,
    Named(String),
}

#[derive(Clone, Debug, Default)]
pub struct Permissions {
    /// The first is the default.
    pub prometheus_urls: Vec<AllowedUrl>,
    /// The only tenant that policies may use. `{namespace}` stands for the policy's own.
    pub tenant: Option<String>,
    pub metrics_namespaces: Vec<AllowedNamespace>,
    /// The operator's, where the chart also runs the trace receiver.
    pub own_namespace: String,
    pub allow_addresses: bool,
}

impl Permissions {
    /// Fills in the administrator's defaults, and refuses what the administrator has not allowed.
    pub fn admit(&self, policy: &mut Policy, namespace: &str) -> Result<(), Problem> {
        let mut addressed = None;
        for backend in &mut policy.backends {
            let Location::Addresses(addresses) = &mut backend.location else { continue };
            addressed.get_or_insert(backend.name.clone());
            // A bare name would be looked up in the operator's namespace, which is not what the author means.
            for address in addresses.iter_mut().filter(|a| !a.host.contains(['.', ':']) && a.host != "localhost") {
                address.host = format!("{}.{namespace}.svc", address.host);
            }
        }
        if !policy.objectives.is_empty() {
            self.admit_prometheus(&mut policy.prometheus, namespace)?;
        }
        if policy.prometheus.trusted && !self.metrics_namespaces.contains(&AllowedNamespace::Any) {
            policy.objectives.iter_mut().try_for_each(|objective| self.confine(objective, namespace))?;
        }
        match addressed.filter(|_| !self.allow_addresses) {
            None => Ok(()),
            Some(backend) => Err(Reason::NotAllowed.because(format!(
                "backend {backend} has addresses; use a selector, or have the operator started with --allow-addresses"
            ))),
        }
    }

    /// Keeps an objective to the series that a policy in this `namespace` may read.
    fn confine(&self, objective: &mut Objective, namespace: &str) -> Result<(), Problem> {
        let confine = |metric: &mut Metric| {
            let shared = self.metrics_namespaces.iter().filter_map(AllowedNamespace::name);
            let of_receiver = (metric.name == HISTOGRAM).then_some(self.own_namespace.as_str());
            metric.namespaces =
                Some([namespace].into_iter().chain(shared).chain(of_receiver).map(Into::into).collect());
        };
        objective.calls.iter_mut().for_each(confine);
        match &mut objective.source {
            Source::Histogram(metric) => confine(metric),
            Source::Query(_) if self.tenant.is_some() => {}
            Source::Query(_) => {
                return Err(Reason::NotAllowed.because(format!(
                    "objective {} is a query, which could read any namespace's series; use a metric, or have the operator \
                     started with --metrics-namespace '*' or --prometheus-tenant",
                    objective.name
                )));
            }
        }
        Ok(())
    }

    fn admit_prometheus(&self, prometheus: &mut Prometheus, namespace: &str) -> Result<(), Problem> {
        let listed = || self.prometheus_urls.iter().filter_map(AllowedUrl::url);
        let url = prometheus.url.take().or_else(|| listed().next().cloned()).ok_or_else(|| {
            Reason::InvalidSpec.because("spec.prometheus.url: is missing, and the operator has no --prometheus-url")
        })?;
        prometheus.trusted = listed().any(|listed| *listed == url);
        if !prometheus.trusted && !self.prometheus_urls.contains(&AllowedUrl::Any) {
            return Err(Reason::NotAllowed.because(format!(
                "prometheus.url {url} is not allowed; leave it out, or have it added to the operator's --prometheus-url"
            )));
        }
        prometheus.url = Some(url);

        if let Some(pinned) = self.tenant.as_ref().map(|tenant| tenant.replace("{namespace}", namespace))
            && *prometheus.tenant.get_or_insert_with(|| pinned.clone()) != pinned
        {
            return Err(Reason::NotAllowed.because(format!("prometheus.tenant is pinned to {pinned}; leave it out")));
        }
        Ok(())
    }
}

impl AllowedUrl {
    fn url(&self) -> Option<&Url> {
        if let Self::Exactly(url) = self { Some(url) } else { None }
    }
}

impl AllowedNamespace {
    fn name(&self) -> Option<&str> {
        if let Self::Named(name) = self { Some(name) } else { None }
    }
}

impl FromStr for AllowedNamespace {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let is_allowed = |byte: u8| byte.is_ascii_lowercase() || byte.is_ascii_digit() || byte == b'-';
        match text {
            "*" => Ok(Self::Any),
            name if !name.is_empty() && name.bytes().all(is_allowed) => Ok(Self::Named(name.to_owned())),
            _ => Err("must be the name of one namespace, or '*' for all; repeat the flag for more"),
        }
    }
}

impl FromStr for AllowedUrl {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if text == "*" { Ok(Self::Any) } else { parse_url(text).map(Self::Exactly) }
    }
}
