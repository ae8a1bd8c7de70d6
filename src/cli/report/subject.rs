//! The policy that is reported on, and the way to its Prometheus.

use anyhow::{anyhow, bail};
use kube::Api;
use reqwest::Url;

use crate::api::{Credentials, Policy, Problem, Prometheus, Reason, Source, TailCachePolicy};
use crate::call::call;
use crate::cli::cluster::{self, ClusterArgs};
use crate::cli::file::PolicyFile;
use crate::signal::Client;

pub struct Subject {
    pub name: String,
    pub namespace: Option<String>,
    pub policy: Policy,
    pub prometheus: Client,
}

impl Subject {
    /// A cluster is asked only for a Secret that the file lacks.
    pub async fn in_file(file: PolicyFile, cluster: ClusterArgs, url: Option<Url>) -> anyhow::Result<Self> {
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
        Ok(Self::new(file.name, namespace, file.policy, url, &credentials)?)
    }

    pub async fn in_cluster(name: String, cluster: ClusterArgs, url: Option<Url>) -> anyhow::Result<Self> {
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
        Ok(Self::new(name, Some(namespace), policy, url, &credentials)?)
    }

    fn new(
        name: String,
        namespace: Option<String>,
        policy: Policy,
        url: Option<Url>,
        credentials: &Credentials,
    ) -> Result<Self, Problem> {
        let invalid = |why: &str| Err(Reason::InvalidSpec.because(why).about(&name));
        if !policy.objectives.iter().any(|objective| matches!(objective.source, Source::Histogram(_))) {
            return invalid("a report needs an objective with a metric, because a query gives no latency");
        }
        let Some(url) = url.or(policy.prometheus.url.clone()) else {
            return invalid("it has no spec.prometheus.url; pass --prometheus-url");
        };
        let prometheus = Prometheus { url: Some(url), trusted: true, ..policy.prometheus.clone() };
        Ok(Self { name, namespace, prometheus: Client::new(&prometheus, credentials)?, policy })
    }
}
