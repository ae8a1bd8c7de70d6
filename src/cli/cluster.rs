//! The flags by which kubectl chooses a cluster and a namespace.

use std::env;
use std::net::IpAddr;
use std::path::PathBuf;

use anyhow::{Context, bail};
use axum::http::uri::Authority;
use k8s_openapi::api::core::v1::Secret;
use kube::config::{KubeConfigOptions, Kubeconfig};
use kube::{Api, Client, Config, ResourceExt};

use crate::api::{Credentials, Problem, READABLE, Reason, SecretRef};
use crate::call::call;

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
    /// With this namespace, unless the flags name one.
    pub fn or_namespace(self, namespace: Option<String>) -> Self {
        Self { namespace: self.namespace.or(namespace), ..self }
    }

    pub fn namespace(&self) -> Option<&str> {
        self.namespace.as_deref()
    }

    /// A client whose default namespace is the chosen one.
    pub async fn connect(self) -> anyhow::Result<Client> {
        let kubeconfig = match &self.kubeconfig {
            Some(path) => Kubeconfig::read_from(path)?,
            None => default_kubeconfig()?,
        };
        let context = self.context.or(kubeconfig.current_context.clone()).filter(|name| !name.is_empty());
        let mut config = match context {
            Some(context) => config_of(kubeconfig, context).await?,
            None if self.kubeconfig.is_some() => bail!("the kubeconfig has no current-context; give --context"),
            None => Config::incluster().ok().context("no cluster is configured; set KUBECONFIG, or run in a pod")?,
        };
        config.default_namespace = self.namespace.unwrap_or(config.default_namespace);
        Ok(config.try_into()?)
    }
}

/// From the client's namespace, with the user's own rights.
pub async fn secret(client: &Client, reference: &SecretRef) -> Result<Credentials, Problem> {
    credentials(reference, fetch(client, reference).await?)
}

/// For a policy that somebody else may have written, and that must get no Secret which the operator would refuse it.
pub async fn readable_secret(client: &Client, reference: &SecretRef) -> Result<Credentials, Problem> {
    let secret = fetch(client, reference).await?;
    if secret.labels().get(READABLE).is_none_or(|value| value != "true") {
        return Err(Reason::NotAllowed.because(format!("Secret {} lacks the label {READABLE}=true", reference.name)));
    }
    credentials(reference, secret)
}

async fn fetch(client: &Client, SecretRef { name, .. }: &SecretRef) -> Result<Secret, Problem> {
    let secret = call(Api::default_namespaced(client.clone()).get(name)).await;
    secret.map_err(|error| Reason::NotAllowed.because(format!("cannot read Secret {name}: {error}")))
}

fn credentials(reference: &SecretRef, secret: Secret) -> Result<Credentials, Problem> {
    let data = secret.data.unwrap_or_default();
    Credentials::from_secret(reference, |key| Some(data.get(key)?.0.clone()))
}

/// The files of `KUBECONFIG`, or else `~/.kube/config`. As in kubectl, one that does not exist is no error.
fn default_kubeconfig() -> anyhow::Result<Kubeconfig> {
    let paths: Vec<PathBuf> = match env::var_os("KUBECONFIG").filter(|list| !list.is_empty()) {
        Some(list) => env::split_paths(&list).collect(),
        None => env::home_dir().map(|home| home.join(".kube/config")).into_iter().collect(),
    };
    paths.iter().filter(|path| path.exists()).try_fold(Kubeconfig::default(), |merged, path| {
        let merged = Kubeconfig::read_from(path).and_then(|next| merged.merge(next));
        merged.with_context(|| format!("cannot use the kubeconfig {}", path.display()))
    })
}

/// Chooses the proxy as kubectl does: `NO_PROXY` has no say over `proxy-url`, and `HTTPS_PROXY` none over loopback.
async fn config_of(kubeconfig: Kubeconfig, context: String) -> anyhow::Result<Config> {
    let own_proxy = proxy_url(&kubeconfig, &context).map(str::parse).transpose().context("proxy-url is not a URL")?;
    let options = KubeConfigOptions { context: Some(context), ..KubeConfigOptions::default() };
    let mut config = Config::from_custom_kubeconfig(kubeconfig, &options).await?;
    if own_proxy.is_some() || config.cluster_url.host().is_some_and(is_loopback) {
        config.proxy_url = own_proxy;
    }
    Ok(config)
}

fn proxy_url<'a>(kubeconfig: &'a Kubeconfig, context: &str) -> Option<&'a str> {
    let context = kubeconfig.contexts.iter().find(|named| named.name == context)?.context.as_ref()?;
    let cluster = kubeconfig.clusters.iter().find(|named| named.name == context.cluster)?.cluster.as_ref()?;
    cluster.proxy_url.as_deref().filter(|url| !url.is_empty())
}

fn is_loopback(host: &str) -> bool {
    host == "localhost" || host.trim_matches(['[', ']']).parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
}

/// Rewrites `NO_PROXY` so that kube reads in it what kubectl does. Call it before any thread is started.
#[allow(unsafe_code, reason = "kube takes the list from nowhere but the environment")]
pub fn respell_no_proxy() {
    for name in ["NO_PROXY", "no_proxy"] {
        if let Ok(list) = env::var(name) {
            // SAFETY: no other thread exists that could read the environment.
            unsafe { env::set_var(name, respelt(&list)) };
        }
    }
}

/// kube refuses a list with an empty or a strange entry, and does not take a domain to cover the names under it.
fn respelt(list: &str) -> String {
    let is_legible = |entry: &&str| {
        let host = entry.split('/').next().unwrap_or_default();
        host.parse::<IpAddr>().is_ok() || entry.parse::<Authority>().is_ok()
    };
    let entries = list.split(',').map(str::trim).filter(is_legible);
    if entries.clone().any(|entry| entry == "*") {
        return "*".into();
    }
    let is_domain = |entry: &&str| entry.starts_with(char::is_alphanumeric) && entry.contains(char::is_alphabetic);
    let below =
        entries.clone().filter(is_domain).filter(|entry| !entry.contains("::")).map(|entry| format!(".{entry}"));
    entries.map(str::to_owned).chain(below).collect::<Vec<_>>().join(",")
}

#[cfg(test)]
mod tests {
    #[test]
    fn no_proxy_loses_what_kube_refuses_and_a_domain_covers_the_names_under_it() {
        for (list, respelt) in [
            (",10.0.0.0/8, .svc,fd00::/8,not a host,", "10.0.0.0/8,.svc,fd00::/8"),
            ("example.com,example.org:6443", "example.com,example.org:6443,.example.com,.example.org:6443"),
            ("localhost,*", "*"),
        ] {
            assert_eq!(super::respelt(list), respelt);
        }
    }
}
