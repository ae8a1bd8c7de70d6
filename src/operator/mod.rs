//! The operator: while it holds the Lease, it keeps one task running for each policy in the cluster.

mod context;
mod lease;
mod publishing;
mod running;
mod sizing;
mod watching;

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use anyhow::{Context as _, bail};
use kube::Client;
use kube::api::ListParams;
use kube::core::DeserializeGuard;
use tokio::time::{Instant, sleep};
use tracing::{info, warn};

pub use self::context::Options;
pub use self::publishing::status::stale_after;
pub use self::sizing::size::container_for;
pub use self::watching::mirror::Mirror;
pub use self::watching::permissions::{AllowedNamespace, AllowedUrl, Permissions};

use self::context::Context;
use self::lease::Election;
use self::publishing::metrics::Metrics;
use self::publishing::server::{self, Readiness};
use self::running::reconcile;
use crate::api::{Reason, TailCachePolicy};
use crate::call::call;

/// Runs until `stop`, then hands the Lease back.
pub async fn run(client: Client, options: Options, stop: impl Future<Output = ()>) -> anyhow::Result<()> {
    let election = Election::new(client.clone(), &options.lease_name);
    let (is_ready, metrics) = (Readiness::default(), Metrics::new(election.fence()));
    let server = server::bind(options.listen, is_ready.clone(), metrics.clone()).await?;
    let context =
        Context { client, options, fence: election.fence(), identity: election.identity().to_owned(), metrics };

    let outcome = tokio::select! {
        result = server => result.context("the health and metrics server failed"),
        result = lead(context.into(), &election, &is_ready) => result,
        () = stop => Ok(()),
    };
    election.resign().await;
    outcome
}

async fn lead(context: Arc<Context>, election: &Election, is_ready: &Readiness) -> anyhow::Result<()> {
    check_installation(&context).await?;
    is_ready.store(true, Ordering::Relaxed);
    loop {
        let term = election.win().await;
        info!("leading");
        // Dropping the reconciler ends every task, so a later term starts from what the other leader left.
        tokio::select! {
            () = election.hold(term) => warn!("another operator took the lease; standing by"),
            () = reconcile::run(context.clone()) => {}
        }
    }
}

/// Waits for the API server, and turns the two usual mistakes of installation into one clear sentence each.
async fn check_installation(context: &Context) -> anyhow::Result<()> {
    // A CRD or a role that was applied together with the operator takes a moment to come into force.
    let patience = Instant::now() + Duration::from_secs(5);
    for api in context.apis::<DeserializeGuard<TailCachePolicy>>() {
        let one = ListParams { label_selector: context.options.shard.clone(), ..ListParams::default().limit(1) };
        while let Err(error) = call(api.list(&one)).await {
            match error.code() {
                Some(400) => bail!(Reason::InvalidSpec.because(format!("--policy-selector: {error}"))),
                Some(404) if Instant::now() > patience => bail!(MISSING_CRD),
                Some(403) if Instant::now() > patience => bail!("{error}; grant it, or pass --namespace"),
                Some(403 | 404) => {}
                _ => warn!(%error, "waiting for the API server"),
            }
            sleep(Duration::from_secs(2)).await;
        }
    }
    Ok(())
}

pub const MISSING_CRD: &str =
    "the TailCachePolicy CRD is not installed in this cluster; install it with `tailcache crd | kubectl apply -f -`";
