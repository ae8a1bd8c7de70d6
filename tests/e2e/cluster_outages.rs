//! The operator says what it lacks, and rides out the loss of the servers that it depends on.

use anyhow::Result;
use tailcache_harness::{Cluster, Output, eventually};

use crate::support::*;

/// Has a cluster of its own, because it takes the API server down.
#[tokio::test]
async fn missing_crd_is_named_and_outages_of_the_api_server_and_prometheus_pass() -> Result<()> {
    let (mut cluster, mut prometheus, redis) = tokio::try_join!(Cluster::start(), prometheus(), full_redis(64))?;
    let mut command = cluster.command(TAILCACHE);
    command.args(["operator", "--listen", "127.0.0.1:0"]);
    let output = tokio::time::timeout(DEADLINE, Output::of(command, "")).await??;
    assert!(output.code == Some(1) && output.stderr.contains("tailcache crd | kubectl apply"), "{output}");

    cluster.install_crds(&checked_in_crd()?).await?;
    let args = ["operator", "--allow-addresses", "--metrics-namespace", "*", "--prometheus-url", &prometheus.url()];
    let operator = Operator::start(cluster.command(TAILCACHE).args(args)).await?;
    let policy = Policy::new("64Mi").objective(blame(&[("a", 100)])).backend(by_address("a", &redis));
    cluster.apply(&policy.to_string()).await?;
    ready_is(&cluster, true, "Rebalancing").await?;

    prometheus.process().kill();
    ready_is(&cluster, false, "PrometheusUnavailable").await?;
    cluster.api_server().kill();
    operator.logs("cannot renew the lease").await?;
    operator.get("/healthz").await?;
    tokio::try_join!(cluster.restart_api_server(), prometheus.restart())?;

    ready_is(&cluster, true, "Rebalancing").await?;
    cluster.apply(&policy.set("budget.memory", "65Mi").to_string()).await?;
    settles_at(&[&redis], &[65.0]).await
}

async fn ready_is(cluster: &Cluster, ready: bool, reason: &str) -> Result<()> {
    eventually(reason, DEADLINE, || async {
        let status = cluster.kubectl(&["get", "tailcache/shop", "-o", "jsonpath={.status}"]).await?;
        Status(serde_json::from_str(&status)?).expect("Ready", ready, reason).map(drop)
    })
    .await
}
