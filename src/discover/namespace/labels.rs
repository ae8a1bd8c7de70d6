//! What a pod's labels say of which cache it belongs to.

use std::collections::BTreeMap;

use k8s_openapi::api::core::v1::Pod;
use kube::ResourceExt;

use super::words;
use crate::api::Engine;

/// Labels that name a workload, in the order in which they make a good backend name.
pub const NAMING: [&str; 3] = ["app.kubernetes.io/instance", "app", "app.kubernetes.io/name"];
pub const COMPONENT: &str = "app.kubernetes.io/component";
/// Parts of labels that differ between the pods of one workload, or change with a rollout or a failover.
const VOLATILE: [&str; 15] = [
    "hash",
    "pod-name",
    "pod-index",
    "generation",
    "version",
    "revision",
    "istio.io/rev",
    "chart",
    "checksum",
    "commit",
    "track",
    "controller-uid",
    "job-name",
    "topology.",
    "master",
];

/// Whether a pod keeps this label, and its replacement gets it.
pub fn is_stable(label: &str, value: &str) -> bool {
    // Workloads select by these, so nothing relabels them, even where the value is `master`.
    is_identifying(label) || !is_volatile(label) && !words::is_role(value)
}

pub fn is_volatile(label: &str) -> bool {
    let label = label.to_ascii_lowercase();
    VOLATILE.iter().any(|part| label.contains(part))
}

fn is_identifying(label: &str) -> bool {
    NAMING.contains(&label) || label == COMPONENT
}

/// What the pods of one cache have in common, primaries and replicas alike.
pub struct Identity {
    names: BTreeMap<String, String>,
    others: BTreeMap<String, String>,
    /// Its StatefulSet or Deployment.
    workload: Option<String>,
}

impl Identity {
    pub fn of(pod: &Pod, engine: Engine) -> Self {
        let plain = |name: &str| if engine == Engine::Redis { words::without_roles(name) } else { name.to_owned() };
        let stable = pod.labels().iter().filter(|(label, value)| is_stable(label, value));
        let stable = stable.map(|(label, value)| (label.clone(), plain(value))).filter(|(_, value)| !value.is_empty());
        let (names, others) = stable.partition(|(label, _)| is_identifying(label));
        let hash = pod.labels().get("pod-template-hash").map_or("", String::as_str);
        let workload = pod.metadata.generate_name.as_deref().map(|prefix| {
            let owner = prefix.trim_end_matches('-');
            plain(owner.strip_suffix(hash).unwrap_or(owner).trim_end_matches('-'))
        });
        Self { names, others, workload }
    }

    /// Other labels part two workloads with the same names, but not the old and new pods of one.
    pub fn is_same_cache(&self, other: &Self) -> bool {
        let is_same_workload = self.workload == other.workload && (self.workload.is_some() || !self.names.is_empty());
        self.names == other.names && (is_same_workload || self.others == other.others)
    }
}
