//! Leader election by Lease. Only this machine's own clock is used, so skew between machines does not matter.

use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use k8s_openapi::api::coordination::v1::{Lease, LeaseSpec};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::MicroTime;
use k8s_openapi::jiff::Timestamp;
use kube::api::{ObjectMeta, PostParams};
use kube::{Api, Client};
use tokio::time::{Instant, sleep, timeout};
use tracing::{info, warn};

use crate::cache::Fence;
use crate::call::{CallError, call};

/// A standby takes a lease that it has seen unchanged for this long.
const DURATION: Duration = Duration::from_secs(15);
/// A leader writes only this long after it began a renewal. The rest of [`DURATION`] lets its last write land.
const AUTHORITY: Duration = Duration::from_secs(10);
const RENEW_EVERY: Duration = Duration::from_secs(2);
const POLL_EVERY: Duration = Duration::from_secs(1);

pub struct Election {
    api: Api<Lease>,
    name: String,
    identity: String,
    fence: Fence,
}

/// Tells one unbroken leadership from the next.
#[derive(Clone, Copy, PartialEq)]
pub struct Term(i32);

impl Election {
    pub fn new(client: Client, name: &str) -> Self {
        let host = std::env::var("HOSTNAME").unwrap_or_else(|_| "tailcache".into());
        let identity = format!("{host}_{:08x}", RandomState::new().hash_one(std::process::id()) as u32);
        let fence = Fence::default();
        fence.close();
        Self { api: Api::default_namespaced(client), name: name.to_owned(), identity, fence }
    }

    pub fn identity(&self) -> &str {
        &self.identity
    }

    /// Open while this process is sure to be the only leader.
    pub fn fence(&self) -> Fence {
        self.fence.clone()
    }

    /// Returns once this process is the leader.
    pub async fn win(&self) -> Term {
        let mut sighting = None;
        loop {
            match self.try_to_win(&mut sighting).await {
                Ok(Some(term)) => return term,
                Ok(None) => {}
                Err(error) if error.code() == Some(409) => {}
                Err(error) => {
                    warn!(%error, lease = self.name, "cannot take the lease");
                    sleep(RENEW_EVERY).await;
                }
            }
            sleep(POLL_EVERY).await;
        }
    }

    /// Renews the lease, and returns once somebody else has had it. An outage only closes the fence.
    pub async fn hold(&self, term: Term) {
        loop {
            sleep(RENEW_EVERY).await;
            let renewed = match call(self.api.get_opt(&self.name)).await {
                Ok(Some(lease)) if self.term_of(&lease) == Some(term) => self.write(lease).await,
                Ok(_) => return self.fence.close(),
                Err(error) => Err(error),
            };
            if let Err(error) = renewed {
                warn!(%error, lease = self.name, "cannot renew the lease");
            }
        }
    }

    /// Lets a standby take over at once.
    pub async fn resign(&self) {
        self.fence.close();
        let release = async {
            let mut lease = self.api.get(&self.name).await?;
            if self.term_of(&lease).is_some() {
                lease.spec.get_or_insert_default().holder_identity = None;
                self.api.replace(&self.name, &PostParams::default(), &lease).await?;
                info!("released the lease");
            }
            kube::Result::<()>::Ok(())
        };
        // If this fails the lease runs out by itself.
        let _ = timeout(RENEW_EVERY, release).await;
    }

    /// `sighting` is the version of the lease that was last seen, and when it was first seen.
    async fn try_to_win(&self, sighting: &mut Option<(Option<String>, Instant)>) -> Result<Option<Term>, CallError> {
        let fresh =
            || Lease { metadata: ObjectMeta { name: Some(self.name.clone()), ..ObjectMeta::default() }, spec: None };
        let mut lease = call(self.api.get_opt(&self.name)).await?.unwrap_or_else(fresh);
        let is_ours = self.term_of(&lease).is_some();
        let version = lease.metadata.resource_version.clone();
        let spec = lease.spec.get_or_insert_default();

        // A lease that was deleted under its holder must run out like any other.
        let was_deleted = version.is_none() && sighting.is_some();
        let holder = spec.holder_identity.as_deref().filter(|holder| !holder.is_empty());
        if sighting.is_none() && holder.is_some() {
            info!(leader = holder, "standing by");
        }
        if (holder.is_some() || was_deleted) && !is_ours {
            sighting.take_if(|(seen, _)| *seen != version);
            if sighting.get_or_insert((version, Instant::now())).1.elapsed() < DURATION {
                return Ok(None);
            }
        }
        let transitions = spec.lease_transitions.map_or(0, |count| count.saturating_add(1));
        *spec = LeaseSpec {
            holder_identity: Some(self.identity.clone()),
            acquire_time: Some(MicroTime(Timestamp::now())),
            lease_duration_seconds: Some(DURATION.as_secs() as i32),
            lease_transitions: Some(transitions),
            ..LeaseSpec::default()
        };
        self.write(lease).await.map(|()| Some(Term(transitions)))
    }

    /// Succeeds only if nobody has written the lease since it was read.
    async fn write(&self, mut lease: Lease) -> Result<(), CallError> {
        let began = Instant::now();
        lease.spec.get_or_insert_default().renew_time = Some(MicroTime(Timestamp::now()));
        match lease.metadata.resource_version {
            Some(_) => call(self.api.replace(&self.name, &PostParams::default(), &lease)).await?,
            None => call(self.api.create(&PostParams::default(), &lease)).await?,
        };
        self.fence.open_until(began + AUTHORITY);
        Ok(())
    }

    fn term_of(&self, lease: &Lease) -> Option<Term> {
        let spec = lease.spec.as_ref().filter(|spec| spec.holder_identity.as_ref() == Some(&self.identity))?;
        Some(Term(spec.lease_transitions.unwrap_or_default()))
    }
}
