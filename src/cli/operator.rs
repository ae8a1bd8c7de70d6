use std::net::SocketAddr;
use std::process::ExitCode;

use clap::builder::NonEmptyStringValueParser;

use super::cluster::ClusterArgs;
use super::stop::stop_signal;
use crate::cache::slots;
use crate::operator::{self, AllowedNamespace, AllowedUrl, Options, Permissions};

/// Run the Kubernetes operator
///
/// Connects by KUBECONFIG or from within a pod, takes a Lease in its own namespace, and runs every TailCachePolicy.
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  tailcache operator --prometheus-url http://prometheus-operated.monitoring.svc:9090"
)]
pub struct Args {
    /// A Prometheus that policies may use; repeat for more. The first is the default, and '*' allows any
    #[arg(long, value_name = "URL")]
    prometheus_url: Vec<AllowedUrl>,
    /// The only tenant (X-Scope-OrgID) that policies may use; {namespace} stands for the policy's namespace
    #[arg(long, value_name = "TENANT")]
    prometheus_tenant: Option<String>,
    /// Let every policy also read the series of this namespace, such as a shared Collector's; repeat for more. '*' allows
    /// all, and objectives with a query
    #[arg(long, value_name = "NAME")]
    metrics_namespace: Vec<AllowedNamespace>,
    /// Let policies name caches by address, anywhere that the operator can reach
    #[arg(long)]
    allow_addresses: bool,
    /// Serve only this namespace; repeat for more [default: all]
    #[arg(long, short, value_name = "NS")]
    namespace: Vec<String>,
    /// Where to serve /metrics, /healthz and /readyz
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8080")]
    listen: SocketAddr,
    /// Run only the policies whose labels match, such as tailcache.dev/shard=a [default: all]
    #[arg(long, value_name = "SELECTOR", value_parser = NonEmptyStringValueParser::new())]
    policy_selector: Option<String>,
    /// The Lease by which replicas elect a leader [default: tailcache, with a suffix for each policy selector]
    #[arg(long, value_name = "NAME")]
    lease_name: Option<String>,
    /// How many connections to caches to keep open between steps. Other caches are dialled each time
    #[arg(long, value_name = "N", default_value_t = slots::DEFAULT)]
    kept_connections: usize,
}

impl Args {
    pub async fn run(mut self) -> anyhow::Result<ExitCode> {
        self.namespace.sort();
        self.namespace.dedup();
        let client = ClusterArgs::default().connect().await?;
        let permissions = Permissions {
            prometheus_urls: self.prometheus_url,
            tenant: self.prometheus_tenant,
            metrics_namespaces: self.metrics_namespace,
            own_namespace: client.default_namespace().to_owned(),
            allow_addresses: self.allow_addresses,
        };
        slots::provide(self.kept_connections);
        let lease_name = self.lease_name.unwrap_or_else(|| default_lease_name(self.policy_selector.as_deref()));
        let options = Options {
            namespaces: self.namespace,
            shard: self.policy_selector,
            listen: self.listen,
            lease_name,
            permissions,
        };
        operator::run(client, options, stop_signal()?).await?;
        Ok(ExitCode::SUCCESS)
    }
}

/// Every release must give a shard the same name, or an upgrade would have two leaders.
fn default_lease_name(shard: Option<&str>) -> String {
    let Some(selector) = shard else { return "tailcache".into() };
    let mut checksum = flate2::Crc::new();
    checksum.update(selector.as_bytes());
    format!("tailcache-{:08x}", checksum.sum())
}
