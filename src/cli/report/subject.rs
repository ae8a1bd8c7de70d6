//! Finding the policy to report on, in a file or in a cluster.

use anyhow::{anyhow, bail};
use kube::Api;
use reqwest::Url;

use crate::analysis::report::Subject;
use crate::api::{Credentials, Policy, TailCachePolicy};
use crate::call::call;
use crate::cli::cluster::{self, ClusterArgs};
use crate::cli::file::PolicyFile;

/// A cluster is asked only for a Secret that the file lacks.
pub async fn in_file(file: PolicyFile, cluster: ClusterArgs, url: Option<Url>) -> anyhow::Result<Subject> {
    let cluster = cluster.or_namespace(file.namespace.clone());
    let namespace = cluster.namespace().map(str::to_owned);
    let credentials = match &file.policy.prometheus.secret {
        None => Credentials::default(),
        Some(secret)
            if !file.has_secret(secret)
                && let Ok(client) = cluster.connect().await =>
        {
            cluster::secret(&client, secret).await?
        }
        Some(secret) => file.secret(secret)?,
    };
    Ok(Subject::new(file.name, namespace, file.policy, url, &credentials)?)
}

pub async fn in_cluster(name: String, cluster: ClusterArgs, url: Option<Url>) -> anyhow::Result<Subject> {
    let client = cluster.connect().await?;
    let namespace = client.default_namespace().to_owned();
    let object = match call(Api::<TailCachePolicy>::default_namespaced(client.clone()).get(&name)).await {
        Err(error) if error.code() == Some(404) => {
            bail!("there is no policy {name} in namespace {namespace}; for one in a file, pass -f FILE")
        }
        object => object.map_err(|error| anyhow!("cannot read the policy {name}: {error}"))?,
    };
    let policy = Policy::try_from(&object.spec)?;
    let credentials = match &policy.prometheus.secret {
        Some(secret) => cluster::readable_secret(&client, secret).await?,
        None => Credentials::default(),
    };
    Ok(Subject::new(name, Some(namespace), policy, url, &credentials)?)
}
