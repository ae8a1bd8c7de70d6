//! What the administrator lets policies make the operator dial.
//!
//! An operator that dials whatever a policy names lends its place in the network to everyone who can write a policy.

use std::str::FromStr;

use reqwest::Url;

use crate::api::{Location, Policy, Problem, Prometheus, Reason, parse_url};

#[derive(Clone, Debug, PartialEq)]
pub enum AllowedUrl {
    Any,
    Exactly(Url),
}

#[derive(Clone, Debug, Default)]
pub struct Permissions {
    /// The first is the default.
    pub prometheus_urls: Vec<AllowedUrl>,
    /// The only tenant that policies may use. `{namespace}` stands for the policy's own.
    pub tenant: Option<String>,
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
        match addressed.filter(|_| !self.allow_addresses) {
            None => Ok(()),
            Some(backend) => Err(Reason::NotAllowed.because(format!(
                "backend {backend} has addresses; use a selector, or have the operator started with --allow-addresses"
            ))),
        }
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

impl FromStr for AllowedUrl {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if text == "*" { Ok(Self::Any) } else { parse_url(text).map(Self::Exactly) }
    }
}
