//! Asking the API server whether a pod still has its address.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use futures::future::BoxFuture;
use k8s_openapi::api::core::v1 as core;
use k8s_openapi::jiff::Timestamp;
use kube::Api;
use kube::api::ListParams;
use tokio::sync::OnceCell;

use crate::api::{Problem, Reason};
use crate::cache::Witness;
use crate::call::call_in_turn;
use crate::discover::pod::Pod;

/// A pod's times and a server's uptime are both in whole seconds.
const ROUNDING: Duration = Duration::from_secs(2);

/// A container may run a script for this long before its server. No node is given up for lost so soon.
const ENTRYPOINT: Duration = Duration::from_secs(30);
/// A kubelet has reported a container and its pod's IP by this long after it started them.
const REPORTING: Duration = Duration::from_secs(5);

/// A pod's hold on its address, for one step.
pub struct Tenancy {
    pod: Arc<Pod>,
    /// All the pods that the operator may list.
    apis: Arc<[Api<core::Pod>]>,
    /// A pod may have many caches.
    answer: OnceCell<Result<(), Problem>>,
}

impl Witness for Tenancy {
    fn confirm(&self, uptime: Duration, is_second: bool) -> BoxFuture<'_, Result<(), Problem>> {
        let began_by = |time: Option<Timestamp>, slack: Duration| {
            Timestamp::now().checked_sub(uptime.saturating_add(slack)).ok() <= time
        };
        let slack = if is_second { ROUNDING } else { ENTRYPOINT };
        // A server that is as old as the pod or its containers was there before the address could pass to another pod.
        let is_its_own = began_by(self.pod.created, ROUNDING) || began_by(self.pod.started, slack);
        let verdict = async move {
            match is_its_own {
                true => Ok(()),
                false if is_second && uptime < REPORTING => Err(Reason::CacheUnreachable.because(
                    "a new server answers at its address, and Kubernetes has not yet said which pod that is; \
                              this passes by itself",
                )),
                false => self.answer.get_or_init(|| self.check_no_later_pod_has_it()).await.clone(),
            }
        };
        verdict.boxed()
    }
}

impl Tenancy {
    pub fn new(pod: Arc<Pod>, apis: Arc<[Api<core::Pod>]>) -> Self {
        Self { pod, apis, answer: OnceCell::new() }
    }

    async fn check_no_later_pod_has_it(&self) -> Result<(), Problem> {
        let with_its_ip = ListParams::default().fields(&format!("status.podIP={}", self.pod.ip)).match_any();
        for api in self.apis.iter() {
            let holders = call_in_turn(api.list(&with_its_ip)).await.map_err(|error| {
                Reason::CacheUnreachable.because(format!("cannot tell whether its address is still its pod's: {error}"))
            })?;
            // Which pod that is may be no business of this policy's author.
            if holders.into_iter().filter_map(Pod::new).any(|other| other.has_taken_the_address_of(&self.pod)) {
                return Err(Reason::CacheUnreachable
                    .because("its address now belongs to another pod, so its node may be lost; delete its pod"));
            }
        }
        Ok(())
    }
}

impl fmt::Debug for Tenancy {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{} at {}", self.pod.name, self.pod.ip)
    }
}
