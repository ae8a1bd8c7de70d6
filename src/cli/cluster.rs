//! The flags by which kubectl chooses a cluster and a namespace.

use std::path::PathBuf;

use anyhow::Context;
use kube::config::{KubeConfigOptions, Kubeconfig};
use kube::{Client, Config};

#[derive(clap::Args, Default)]
pub struct ClusterArgs {
    /// The namespace [default: that of the kubeconfig's context]
    #[arg(long, short, value_name = "NS")]
    namespace: Option<String>,
    /// The kubeconfig context to use
    #[arg(long, value_name = "NAME")]
    context: Option<String>,
    /// The kubeconfig file to use [default: KUBECONFIG, or ~/.kube/config]
    #[arg(long, value_name = "FILE")]
    kubeconfig: Option<PathBuf>,
}

impl ClusterArgs {
    /// A client whose default namespace is the chosen one.
    pub async fn connect(self) -> anyhow::Result<Client> {
        let options = KubeConfigOptions { context: self.context, ..KubeConfigOptions::default() };
        let mut config = match self.kubeconfig {
            Some(path) => Config::from_custom_kubeconfig(Kubeconfig::read_from(path)?, &options).await?,
            None if options.context.is_some() => Config::from_kubeconfig(&options).await?,
            None => Config::infer().await.ok().context("no cluster is configured; set KUBECONFIG, or run in a pod")?,
        };
        config.default_namespace = self.namespace.unwrap_or(config.default_namespace);
        Ok(config.try_into()?)
    }
}
