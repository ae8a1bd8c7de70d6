//! Asking the API server to resize a container, and what its answer or the kubelet's means.

use k8s_openapi::api::core::v1 as core;
use kube::Api;
use kube::api::{Patch, PatchParams};
use serde_json::json;

use super::{Follower, size};
use crate::api::{Bytes, Problem, Quantity, Reason};
use crate::operator::pod::Setback;
use crate::operator::{CallError, call};

/// How much of another component's message goes into the status.
const MAX_QUOTE: usize = 200;

pub async fn resize(api: &Api<core::Pod>, follower: &Follower, limit: Bytes) -> Result<(), CallError> {
    let Follower { pod, container, asked, .. } = follower;
    let mut resources = json!({"limits": {"memory": quantity(limit)}});
    if let Some(request) = container.request {
        resources["requests"] = json!({"memory": quantity(size::request(request, *asked, limit))});
    }
    let list = if container.is_sidecar { "initContainers" } else { "containers" };
    // The UID keeps it off a namesake, such as a StatefulSet's next pod.
    let patch =
        json!({"metadata": {"uid": pod.uid}, "spec": {list: [{"name": container.name, "resources": resources}]}});
    call(api.patch_subresource("resize", &pod.name, &PatchParams::default(), &Patch::Strategic(patch))).await.map(drop)
}

fn quantity(amount: Bytes) -> String {
    Quantity::exact(amount).to_string()
}

/// `None` if the pod has gone or been replaced, which needs nobody's attention.
pub fn refusal(error: &CallError, pod: &str) -> Option<Problem> {
    let text = error.to_string();
    let why = match error.code() {
        Some(404) if text.contains(&format!("{pod:?}")) => return None,
        Some(409) => return None,
        Some(404) => "this cluster cannot resize pods in place; upgrade it to 1.34, or turn resizePods off".to_owned(),
        Some(403) if text.contains("cannot patch resource") => {
            "the operator may not patch pods/resize; set the chart's rbac.resizePods".to_owned()
        }
        Some(_) => format!("the API server refused to resize its pod: {}; make room, or set a max", quote(&text)),
        None => format!("cannot resize its pod: {}; retrying", quote(&text)),
    };
    Some(Reason::PodNotResized.because(why))
}

pub fn setback(Setback { reason, message }: &Setback) -> Problem {
    let cure = match reason.as_str() {
        "Deferred" => "it goes through when its node has room",
        "Infeasible" => "move the pod to a larger node, or set a max",
        _ => "read its kubelet's log",
    };
    Reason::PodNotResized.because(format!("its kubelet answered the resize with {reason}: {}; {cure}", quote(message)))
}

fn quote(text: &str) -> &str {
    &text[..text.floor_char_boundary(MAX_QUOTE)]
}
