//! Reading the Secrets that a policy names: one by one, in its own namespace, and only those that opt in.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use k8s_openapi::api::core::v1::Secret;
use kube::{Api, Client, ResourceExt};
use tokio::time::Instant;

use crate::api::{Credentials, Policy, Problem, READABLE, Reason, SecretRef, Secrets};
use crate::call::call;

/// How soon a rotation is picked up. Watching instead would take the right to list every Secret.
const MAX_AGE: Duration = Duration::from_secs(10);

pub struct Keyring {
    api: Api<Secret>,
    fetched: BTreeMap<SecretRef, (Instant, Arc<Credentials>)>,
}

impl Keyring {
    pub fn new(client: Client, namespace: &str) -> Self {
        Self { api: Api::namespaced(client, namespace), fetched: BTreeMap::new() }
    }

    pub async fn fetch(&mut self, policy: &Policy) -> Result<Secrets, Problem> {
        self.fetched.retain(|known, _| policy.secret_refs().any(|reference| reference == known));
        let mut secrets = Secrets::default();
        for reference in policy.secret_refs() {
            let (read_at, credentials) = match self.fetched.remove(reference) {
                // A deleted policy's Secrets have often been deleted with it.
                Some(known) if known.0.elapsed() < MAX_AGE || policy.is_deleted => known,
                stale => (Instant::now(), self.read(reference, stale.map(|(_, credentials)| credentials)).await?),
            };
            secrets.insert(reference.clone(), credentials.clone());
            self.fetched.insert(reference.clone(), (read_at, credentials));
        }
        Ok(secrets)
    }

    /// Falls back on the `last` reading while the API server is away.
    async fn read(&self, reference: &SecretRef, last: Option<Arc<Credentials>>) -> Result<Arc<Credentials>, Problem> {
        let name = &reference.name;
        match call(self.api.get_opt(name)).await {
            Ok(Some(secret)) if secret.labels().get(READABLE).is_some_and(|value| value == "true") => {
                let data = secret.data.unwrap_or_default();
                Credentials::from_secret(reference, |key| Some(data.get(key)?.0.clone())).map(Arc::new)
            }
            // One message for both, so that a policy cannot be used to find out which Secrets exist.
            Ok(_) => Err(Reason::NotAllowed.because(format!(
                "Secret {name} is missing or has not opted in; run `kubectl label secret {name} {READABLE}=true`"
            ))),
            Err(error) if error.code() == Some(403) => {
                Err(Reason::NotAllowed.because(format!("the operator may not get Secret {name}; check its RBAC")))
            }
            Err(error) => {
                last.ok_or_else(|| Reason::NoCaches.because(format!("cannot read Secret {name} yet: {error}")))
            }
        }
    }
}
