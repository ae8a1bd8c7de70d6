//! Which backends a name in the signal stands for.

use std::collections::HashMap;

use crate::api::Backend;
use crate::hosts;

/// Each table gives indices into a policy's backends.
#[derive(Default)]
pub struct Names<'a> {
    listed: HashMap<&'a str, Vec<usize>>,
    /// By the name that a listed pod and its replicas go by in traces,
    services: HashMap<String, Vec<usize>>,
    /// and by the same without its port.
    service_hosts: HashMap<String, Vec<usize>>,
}

impl<'a> Names<'a> {
    pub fn of(backends: &'a [Backend]) -> Self {
        let mut names = Self::default();
        for (index, backend) in backends.iter().enumerate() {
            let add = |owners: &mut Vec<usize>| owners.extend((owners.last() != Some(&index)).then_some(index));
            for alias in &backend.blamed_as {
                add(names.listed.entry(alias).or_default());
                let service = hosts::with_its_replicas(alias);
                if service != *alias {
                    add(names.service_hosts.entry(hosts::split_port(&service).0.to_owned()).or_default());
                    add(names.services.entry(service).or_default());
                }
            }
        }
        names
    }

    /// The backends that list `name`. Failing those, the ones that list the longest part of it before a slash, as
    /// `postgresql` is of `postgresql/catalog-db`; or else one of the pods that it stands for.
    pub fn owners(&self, name: &str) -> Vec<usize> {
        let parts = || std::iter::successors(Some(name), |name| Some(name.rsplit_once('/')?.0));
        if let Some(owners) = parts().find_map(|part| self.listed.get(part)) {
            return owners.clone();
        }
        let by_pod = parts().filter_map(|part| self.services.get(part)).chain(self.service_hosts.get(name));
        let mut owners: Vec<usize> = by_pod.flatten().copied().collect();
        owners.sort_unstable();
        owners.dedup();
        owners
    }
}
