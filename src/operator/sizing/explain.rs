//! What the API server's and the kubelet's answers to a resize mean.

use crate::api::{Bytes, Problem, Reason};
use crate::call::CallError;
use crate::discover::pod::{Obstacle, Pod, Setback};

/// How much of another component's message goes into the status.
const MAX_QUOTE: usize = 300;

/// `None` if the pod has gone or been replaced, which needs nobody's attention.
pub fn refusal(error: &CallError, pod: &Pod) -> Option<Problem> {
    let text = error.to_string();
    let refused = |cure: &str| format!("the API server refused to resize its pod: {}; {cure}", quote(&text));
    let why = match error.code() {
        Some(404) if text.contains(&format!("{:?}", pod.name)) => return None,
        Some(409) => return None,
        Some(404) => "this cluster cannot resize pods in place; upgrade it to 1.34, or turn resizePods off".to_owned(),
        Some(403) if text.contains("cannot patch resource") => {
            "the operator may not patch pods/resize; set the chart's rbac.resizePods".to_owned()
        }
        Some(403) if text.contains("exceeded quota") => refused("raise that quota, or set a max"),
        Some(403) if text.contains("allocatable") => refused("move the pod to a larger node, or set a max"),
        Some(422) if pod.limit.or(pod.request).is_some() => {
            refused("its pod-level resources are in the way: raise or remove them, or turn resizePods off")
        }
        Some(_) => refused("change that rule, keep the cache within it by min and max, or turn resizePods off"),
        None => format!("cannot resize its pod: {}; retrying", quote(&text)),
    };
    Some(Reason::PodNotResized.because(why))
}

pub fn setback(setback @ Setback { obstacle, message }: &Setback, is_growth: bool) -> Problem {
    let answered =
        |cure: &str| format!("its kubelet answered the resize with {obstacle:?}: {}; {cure}", quote(message));
    Reason::PodNotResized.because(match (obstacle, usage(setback)) {
        (Obstacle::Error, Some(usage)) => format!(
            "its kubelet will not shrink its container below the {usage} in use, which includes the page cache of \
             snapshots and append-only files; the shrink is tried again later; turn persistence off to free that memory"
        ),
        (Obstacle::Error, None) => answered("it is tried again later; read the kubelet's log"),
        (Obstacle::Deferred, _) => answered("it goes through when its node has room"),
        (Obstacle::Infeasible, _) if is_growth => answered("move the pod to a larger node, or set a max"),
        (Obstacle::Infeasible, _) => answered("run the pod where it can be resized, or turn resizePods off"),
    })
}

/// The memory in use, if that is why the kubelet will not lower a limit. It sometimes reports 0 for a running container.
pub fn usage(Setback { message, .. }: &Setback) -> Option<Bytes> {
    let figures = message.split("below current usage (").skip(1);
    figures.filter_map(|rest| rest.split_once(')')?.0.parse::<u64>().ok()).max().filter(|bytes| *bytes > 0).map(Bytes)
}

/// Cuts between words, so that no number is left half.
fn quote(text: &str) -> String {
    if text.len() <= MAX_QUOTE {
        return text.to_owned();
    }
    let start = &text[..text.floor_char_boundary(MAX_QUOTE)];
    format!("{} …", start.rsplit_once(' ').map_or(start, |(words, _)| words))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn usage_of_zero_is_unknown() {
        let said = |bytes: u64| {
            let message = format!("attempting to set pod memory limit (100) below current usage ({bytes})");
            usage(&Setback { obstacle: Obstacle::Error, message })
        };
        assert_eq!([said(200), said(0)], [Some(Bytes(200)), None]);
    }
}
