use std::io::{self, IsTerminal, Write as _};
use std::process::ExitCode;

use reqwest::Url;

use super::cluster::{self, ClusterArgs};
use crate::analysis::init::{Draft, Search};
use crate::api::{Credentials, Prometheus, READABLE, SecretRef, parse_url};
use crate::discover::namespace;
use crate::printable;
use crate::signal::Client;

/// Draft a policy from a namespace's cache pods and the histograms in Prometheus
///
/// Prints a policy in Recommend mode, which writes to no cache, with comments on what could not be found. Nothing in
/// the cluster is changed, no cache is dialled, and no Secret is read but --prometheus-secret.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  tailcache init -n shop --prometheus-url http://localhost:9090 > policy.yaml")]
pub struct Args {
    #[command(flatten)]
    cluster: ClusterArgs,
    /// Prometheus as it is reached from here, such as through kubectl port-forward
    #[arg(long, value_name = "URL", value_parser = parse_url)]
    prometheus_url: Option<Url>,
    /// The tenant (X-Scope-OrgID) to query as
    #[arg(long, value_name = "TENANT", requires = "prometheus_url")]
    prometheus_tenant: Option<String>,
    /// A Secret in the namespace to log in to Prometheus with, as a policy's prometheus.secretRef
    #[arg(long, value_name = "NAME", requires = "prometheus_url")]
    prometheus_secret: Option<String>,
    /// The histogram of requests, in place of a search, which Google's and Azure's managed Prometheus refuse
    #[arg(long, value_name = "NAME")]
    metric: Option<String>,
    /// The policy's name [default: the namespace's]
    #[arg(long, value_parser = parse_name)]
    name: Option<String>,
}

impl Args {
    pub async fn run(self) -> anyhow::Result<ExitCode> {
        let client = self.cluster.connect().await?;
        let namespace = client.default_namespace().to_owned();
        let mut notes = Vec::new();
        let backends = namespace::backends(&client, &namespace::pods(&client).await?, &mut notes).await?;

        let secret = self.prometheus_secret.map(|name| SecretRef { name, password_key: None });
        let mut credentials = Credentials::default();
        if let Some(secret) = &secret {
            credentials = cluster::secret(&client, secret).await?;
            notes.push(format!("the operator reads Secret {} only if it has the label {READABLE}=true", secret.name));
        }
        let prometheus = Prometheus { url: self.prometheus_url, tenant: self.prometheus_tenant, secret, trusted: true };
        let search = Search {
            client: match prometheus.url {
                Some(_) => Client::new(&prometheus, &credentials).map_err(|problem| problem.message),
                None => Err("Prometheus was not searched; pass --prometheus-url".into()),
            },
            metric: self.metric.as_deref(),
            namespace: &namespace,
            backends: &backends.iter().map(|backend| backend.name.as_str()).collect::<Vec<_>>(),
        };
        let draft = Draft {
            name: self.name.as_ref().unwrap_or(&namespace),
            namespace: &namespace,
            prometheus: &prometheus,
            signal: &search.run(&mut notes).await,
            backends: &backends,
        };
        let policy = draft.write(&mut notes)?;
        // A terminal shows the comments themselves.
        if !io::stdout().is_terminal() {
            notes.iter().for_each(|note| printable::remark("note", note));
        }
        io::stdout().write_all(policy.as_bytes())?;
        Ok(ExitCode::SUCCESS)
    }
}

fn parse_name(name: &str) -> Result<String, &'static str> {
    let is_word = |word: &str| {
        let is_allowed = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '-';
        !word.is_empty() && word.trim_matches('-') == word && word.chars().all(is_allowed)
    };
    let is_valid = name.len() <= 63 && name.split('.').all(is_word);
    is_valid.then(|| name.to_owned()).ok_or("use at most 63 lower-case letters and digits, with - or . between them")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn policy_name_must_suit_kubernetes() {
        assert_eq!(
            ["shop.eu-1", "Shop", "shop-", "a..b", ""].map(|name| parse_name(name).is_ok()),
            [true, false, false, false, false]
        );
    }
}
