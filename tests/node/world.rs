//! The node, the Prometheus beside it, and the chart.

use std::{cell::Cell, env, path::PathBuf, time::Duration};

use anyhow::{Context, Result, ensure};
use tailcache_harness::{Cluster, Exporter, Node, Prometheus, Traffic, eventually};

pub const ROOT: &str = env!("CARGO_MANIFEST_DIR");
pub const SYSTEM: &str = "tailcache-system";
/// For what takes seconds on a real machine.
const DEADLINE: Duration = Duration::from_secs(180);

pub struct World {
    pub node: Node,
    /// The storefront's requests, as Prometheus scrapes them.
    pub traffic: Traffic,
    /// The last release's `source` and `tailcache.tar`.
    pub release: PathBuf,
    oom_kills: Cell<u64>,
    _servers: (Prometheus, Exporter),
}

impl World {
    pub async fn start() -> Result<Self> {
        let folder = |name| env::var_os(name).map(PathBuf::from).context("run this by `make test-node`");
        let (images, release) = (folder("TAILCACHE_IMAGES")?, folder("TAILCACHE_RELEASE")?);
        let traffic = Traffic::new(&[("catalog", 0.9), ("reviews", 0.1)]);
        let requests = traffic.clone();
        let page = move || requests.to_string().replace("{blocking_backend", r#"{app="storefront",blocking_backend"#);
        let exporter = Exporter::serve(page).await?;
        let prometheus = Prometheus::start(&[exporter.address()], Duration::from_secs(2)).await?;

        let images = [images.join("tailcache.tar"), images.join("tailcache-module.tar"), release.join("tailcache.tar")];
        let node = Node::start(&images, prometheus.address()).await?;
        let world = Self { node, traffic, release, oom_kills: Cell::new(0), _servers: (prometheus, exporter) };
        world.create_restricted_namespace(SYSTEM).await?;
        Ok(world)
    }

    pub fn cluster(&self) -> &Cluster {
        self.node.cluster()
    }

    pub async fn create_restricted_namespace(&self, name: &str) -> Result<()> {
        let labels = "{pod-security.kubernetes.io/enforce: restricted}";
        let namespace = format!("apiVersion: v1\nkind: Namespace\nmetadata: {{name: {name}, labels: {labels}}}");
        self.cluster().apply(&namespace).await.map(drop)
    }

    /// Runs `helm VERB tailcache ARGS`, and waits for the pods.
    pub async fn helm(&self, verb: &str, args: &[&str]) -> Result<()> {
        self.cluster().helm(&[&[verb, "tailcache"], args, &["-n", SYSTEM, "--wait"]].concat()).await.map(drop)
    }

    pub async fn install(&self, chart: &str, value: &str) -> Result<()> {
        let values = format!("prometheus.urls={{http://{}}},rbac.resizePods=true,{value}", Node::FORWARDED);
        self.helm("install", &[chart, "--set", &values]).await
    }

    pub async fn uninstall(&self) -> Result<()> {
        self.helm("uninstall", &[]).await?;
        self.operator_is_gone().await
    }

    pub async fn operator_is_gone(&self) -> Result<()> {
        self.cluster().kubectl(&["-n", SYSTEM, "wait", "--for=delete", "pods", "--all", "--timeout=2m"]).await.map(drop)
    }

    /// The pod that holds the Lease.
    pub async fn leader(&self) -> Result<String> {
        let get = ["-n", SYSTEM, "get", "lease/tailcache", "-o", "jsonpath={.spec.holderIdentity}"];
        until("a leader", || async {
            Ok(self.cluster().kubectl(&get).await?.split_once('_').context("nobody leads")?.0.to_owned())
        })
        .await
    }

    /// The kernel counts every process that it kills for want of memory, also those that no container status shows.
    pub async fn expect_no_new_oom_kill(&self) -> Result<()> {
        let kills: u64 = self.node.run("awk '$1 == \"oom_kill\" { print $2 }' /proc/vmstat").await?.parse()?;
        let new = kills - self.oom_kills.replace(kills);
        ensure!(new == 0, "{new} processes were OOM-killed:\n{}", self.node.run("dmesg | grep -i killed").await?);
        Ok(())
    }

    /// Stops the clients, and removes all that a stage made outside the operator's namespace.
    pub async fn clear(&self) -> Result<()> {
        self.node.run("rm -f /run/writer-*").await?;
        let others = format!("--field-selector=metadata.namespace!={SYSTEM}");
        self.cluster().kubectl(&["delete", "tailcache,deployments,statefulsets", "-A", &others]).await?;
        self.cluster().kubectl(&["delete", "pods", "-A", &others, "--grace-period=1"]).await.map(drop)
    }

    /// What a person would look at after a failure.
    pub async fn describe(&self) -> String {
        let mut text = String::new();
        for command in [
            "get pods -A",
            "get tailcache -A -o jsonpath={.items[*].status}",
            "get events -A --field-selector=type=Warning,reason!=MissingClusterDNS,reason!=Unhealthy",
            "-n tailcache-system logs -l app.kubernetes.io/name=tailcache --tail=30",
        ] {
            let printed = self.cluster().kubectl(&command.split(' ').collect::<Vec<_>>()).await;
            text += &format!("$ kubectl {command}\n{}\n", printed.unwrap_or_else(|error| error.to_string()));
        }
        text
    }
}

/// Waits until `check` succeeds, asking seldom enough to leave the cores to the guest.
pub async fn until<T, F: Future<Output = Result<T>>>(what: &str, check: impl Fn() -> F) -> Result<T> {
    eventually(what, DEADLINE, || async {
        let outcome = check().await;
        if outcome.is_err() {
            tokio::time::sleep(Duration::from_secs(1)).await;
        }
        outcome
    })
    .await
}
