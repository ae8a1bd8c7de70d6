//! Caches in a cluster, reached by port-forward with the user's own rights.

use std::sync::Arc;

use futures::FutureExt;
use futures::future::BoxFuture;
use k8s_openapi::api::core::v1::{self as core};
use kube::core::{Selector, SelectorExt};
use kube::{Api, Client, ResourceExt};
use tokio::io::{copy, duplex, split};

use super::urls::Login;
use crate::analysis::size::{Target, Targets};
use crate::api::{Address, Credentials, Location, Problem, Reason, Server};
use crate::cache::{Stream, Tunnel};
use crate::call::call;
use crate::cli::cluster::{self, ClusterArgs};
use crate::cli::file::PolicyFile;
use crate::discover::namespace;

/// Those that `tailcache init` finds.
pub async fn in_namespace(cluster: ClusterArgs, login: Login) -> anyhow::Result<Targets> {
    let given = login.read().map_err(|why| Reason::InvalidSpec.because(why))?;
    let namespace = Namespace::list(cluster.connect().await?).await?;
    let mut targets = Targets::default();
    for backend in namespace::backends(&namespace.client, &namespace.pods, &mut Vec::new()).await? {
        let access = backend.access;
        let credentials = match &access.secret {
            Some(secret) => cluster::secret(&namespace.client, secret).await,
            // A password from the environment goes to no pod that does not ask for one.
            None => Ok(Credentials {
                password: given.credentials_for(backend.engine).password.filter(|_| access.asks_for_password),
                ..given.credentials_for(backend.engine)
            }),
        };
        let server = Server {
            engine: backend.engine,
            port: backend.port,
            tls: access.tls,
            server_name: login.sni.clone().or(access.server_name),
            keeps_freed_memory: false,
            secret: None,
        };
        namespace.add(&mut targets, &backend.name, &backend.selector.into_iter().collect(), &server, credentials);
    }
    Ok(targets)
}

/// A cluster is asked only if a backend has a selector.
pub async fn of_policy(file: PolicyFile, cluster: ClusterArgs) -> anyhow::Result<Targets> {
    let mut namespace = None;
    if file.policy.backends.iter().any(|backend| matches!(backend.location, Location::Pods { .. })) {
        namespace = Some(Namespace::list(cluster.or_namespace(file.namespace.clone()).connect().await?).await?);
    }
    let mut targets = Targets::default();
    for backend in &file.policy.backends {
        let credentials = match (&backend.server.secret, &namespace) {
            (None, _) => Ok(Credentials::default()),
            (Some(secret), Some(namespace)) if !file.has_secret(secret) => {
                cluster::secret(&namespace.client, secret).await
            }
            (Some(secret), _) => Ok(file.secret(secret)?),
        };
        match (&backend.location, &namespace) {
            (Location::Pods { selector, .. }, Some(namespace)) => {
                namespace.add(&mut targets, &backend.name, selector, &backend.server, credentials);
            }
            (Location::Pods { .. }, None) => unreachable!("a selector has had the namespace listed"),
            (Location::Addresses(addresses), _) => {
                let at = |address: &Address| (address.to_string(), address.clone(), None);
                add(&mut targets, &backend.name, addresses.iter().map(at), &backend.server, credentials);
            }
        }
    }
    if file.policy.backends.iter().any(|backend| backend.key_prefix.is_some()) {
        // A server that backends share is no one backend's.
        targets.targets.iter_mut().for_each(|target| target.backend = None);
    }
    Ok(targets)
}

struct Namespace {
    client: Client,
    pods: Vec<core::Pod>,
}

impl Namespace {
    async fn list(client: Client) -> anyhow::Result<Self> {
        Ok(Self { pods: namespace::pods(&client).await?, client })
    }

    fn add(
        &self,
        targets: &mut Targets,
        backend: &str,
        selector: &Selector,
        server: &Server,
        credentials: Result<Credentials, Problem>,
    ) {
        let running = |pod: &core::Pod| {
            let status = pod.status.as_ref().filter(|status| status.phase.as_deref() == Some("Running"))?;
            let address = Address { host: status.pod_ip.clone()?, port: server.port };
            let forward = PortForward { api: Api::default_namespaced(self.client.clone()), pod: pod.name_any() };
            let tunnel: Arc<dyn Tunnel> = Arc::new(forward);
            Some((format!("{}:{}", pod.name_any(), server.port), address, Some(tunnel)))
        };
        let is_selected =
            |pod: &&core::Pod| selector.matches(pod.labels()) && pod.metadata.deletion_timestamp.is_none();
        let before = targets.targets.len();
        add(targets, backend, self.pods.iter().filter(is_selected).filter_map(running), server, credentials);
        targets.targets[before..].iter_mut().for_each(|target| target.selector = Some(selector.clone()));
    }
}

/// Takes the name of each of a backend's caches, its address, and the way there.
fn add(
    targets: &mut Targets,
    backend: &str,
    caches: impl Iterator<Item = (String, Address, Option<Arc<dyn Tunnel>>)>,
    server: &Server,
    credentials: Result<Credentials, Problem>,
) {
    let mut caches = caches.peekable();
    let credentials = match credentials {
        _ if caches.peek().is_none() => Err(Reason::NoCaches.because("it has no running pod")),
        found => found.map(Arc::new),
    };
    match credentials {
        Err(problem) => targets.failures.push(problem.about(backend)),
        Ok(credentials) => targets.targets.extend(caches.map(|(name, address, tunnel)| {
            let mut target = Target::at(address, server.clone(), credentials.clone());
            target.endpoint.host.tunnel = tunnel;
            Target { name, backend: Some(backend.to_owned()), ..target }
        })),
    }
}

#[derive(Debug)]
struct PortForward {
    api: Api<core::Pod>,
    pod: String,
}

impl Tunnel for PortForward {
    fn open(&self, port: u16) -> BoxFuture<'_, Result<Box<dyn Stream>, Problem>> {
        let open = async move {
            let mut forwarder = call(self.api.portforward(&self.pod, &[port])).await.map_err(|error| {
                let cure = "it takes get and create on pods/portforward";
                Reason::CacheUnreachable.because(format!("cannot forward its port, for which {cure}: {error}"))
            })?;
            let far = forwarder.take_stream(port).expect("there is a stream for each port");
            let (ours, near) = duplex(64 << 10);
            // Left alone, the forwarder would take all that the cache sends after we have hung up.
            tokio::spawn(async move {
                let ((mut from_us, mut to_us), (mut from_cache, mut to_cache)) = (split(near), split(far));
                tokio::select! {
                    _ = copy(&mut from_us, &mut to_cache) => {}
                    _ = copy(&mut from_cache, &mut to_us) => {}
                }
                forwarder.abort();
            });
            Ok(Box::new(ours) as Box<dyn Stream>)
        };
        open.boxed()
    }
}
