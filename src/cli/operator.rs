use std::net::SocketAddr;
use std::process::ExitCode;

use super::cluster::ClusterArgs;
use crate::operator::{self, AllowedUrl, Options, Permissions};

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
    /// Let policies name caches by address, anywhere that the operator can reach
    #[arg(long)]
    allow_addresses: bool,
    /// Serve only this namespace; repeat for more [default: all]
    #[arg(long, short, value_name = "NS")]
    namespace: Vec<String>,
    /// Where to serve /metrics, /healthz and /readyz
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8080")]
    listen: SocketAddr,
    /// The Lease by which replicas elect a leader
    #[arg(long, value_name = "NAME", default_value = "tailcache")]
    lease_name: String,
}

impl Args {
    pub async fn run(mut self) -> anyhow::Result<ExitCode> {
        self.namespace.sort();
        self.namespace.dedup();
        let permissions = Permissions {
            prometheus_urls: self.prometheus_url,
            tenant: self.prometheus_tenant,
            allow_addresses: self.allow_addresses,
        };
        let options =
            Options { namespaces: self.namespace, listen: self.listen, lease_name: self.lease_name, permissions };
        operator::run(ClusterArgs::default().connect().await?, options, super::stop_signal()?).await?;
        Ok(ExitCode::SUCCESS)
    }
}
