//! A namespace of the test's own in a shared cluster, and an operator that watches it.

use std::{
    env,
    net::SocketAddr,
    path::Path,
    process::Command,
    sync::{Arc, Weak},
};

use anyhow::{Context, Result};
use serde_json::Value;
use tailcache_harness::{
    Cluster, Container, Pod, PodTemplate, Process, Prometheus, eventually, free_address, http_client,
};
use tokio::sync::Mutex;

use super::{DEADLINE, Status, TAILCACHE, checked_in_crd, prometheus};

struct Servers {
    cluster: Cluster,
    prometheus: Prometheus,
}

impl Servers {
    /// The servers that another test is using, or new ones. A static is never dropped, so it holds them weakly, and
    /// the last test to finish stops them.
    async fn shared() -> Result<Arc<Self>> {
        static RUNNING: Mutex<Weak<Servers>> = Mutex::const_new(Weak::new());
        let mut running = RUNNING.lock().await;
        if let Some(servers) = running.upgrade() {
            return Ok(servers);
        }
        let servers = Self::start(&[]).await?;
        *running = Arc::downgrade(&servers);
        Ok(servers)
    }

    async fn start(flags: &[&str]) -> Result<Arc<Self>> {
        let (cluster, prometheus) = tokio::try_join!(Cluster::start_with(flags), prometheus())?;
        cluster.install_crds(&checked_in_crd()?).await?;
        Ok(Arc::new(Self { cluster, prometheus }))
    }
}

pub struct Namespace {
    name: String,
    servers: Arc<Servers>,
}

impl Namespace {
    pub async fn new() -> Result<Self> {
        Self::on(Servers::shared().await?).await
    }

    /// In a cluster of its own, whose API server has these flags.
    pub async fn in_cluster_with(flags: &[&str]) -> Result<Self> {
        Self::on(Servers::start(flags).await?).await
    }

    async fn on(servers: Arc<Servers>) -> Result<Self> {
        Ok(Self { name: servers.cluster.namespace("test").await?, servers })
    }

    pub fn prometheus_url(&self) -> String {
        self.servers.prometheus.url()
    }

    pub fn cluster(&self) -> &Cluster {
        &self.servers.cluster
    }

    /// Starts an operator for this namespace alone, and waits until it is ready.
    pub async fn operator(&self) -> Result<Operator> {
        self.operator_with(&[]).await
    }

    /// Like [`operator`](Self::operator), with more arguments.
    pub async fn operator_with(&self, args: &[&str]) -> Result<Operator> {
        Operator::start(self.operator_command().args(args)).await
    }

    /// The command that [`operator`](Self::operator) starts.
    pub fn operator_command(&self) -> Command {
        let mut command = self.default_operator_command();
        command.args(["--metrics-namespace", "*"]);
        command
    }

    /// One that allows no `query`, and so no stated [`blame`](super::blame).
    pub fn default_operator_command(&self) -> Command {
        let mut command = self.servers.cluster.command(TAILCACHE);
        command.args(["operator", "--namespace", &self.name, "--lease-name", &self.name]);
        command.args(["--prometheus-url", &self.servers.prometheus.url()]);
        command
    }

    /// A command that runs against the cluster, with `kubectl` and this build's binaries alone on its PATH.
    pub fn command(&self, program: &str) -> Result<Command> {
        let binaries = Path::new(TAILCACHE).parent().context("the binary is in no folder")?;
        let mut command = self.servers.cluster.command(program);
        command.env("PATH", env::join_paths([binaries, self.servers.cluster.tools()])?);
        Ok(command)
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub async fn pod(&self, template: PodTemplate) -> Result<Pod> {
        self.servers.cluster.run_pod(&self.name, template).await
    }

    /// Runs a pod with one empty Redis, in the container `redis`. The pod `catalog-0` is labelled `app: catalog`.
    pub async fn redis_pod(&self, name: &str, limit_mib: u64) -> Result<Pod> {
        let app = name.rsplit_once('-').map_or(name, |(app, _)| app);
        self.pod(PodTemplate::new(name).label("app", app).container(Container::redis("redis", limit_mib))).await
    }

    pub async fn kubectl(&self, args: &[&str]) -> Result<String> {
        self.servers.cluster.kubectl(&[&["-n", &self.name], args].concat()).await
    }

    /// What `kubectl get` returns, as JSON.
    pub async fn get(&self, what: &str) -> Result<Value> {
        Ok(serde_json::from_str(&self.kubectl(&["get", what, "-o", "json"]).await?)?)
    }

    pub async fn apply(&self, manifest: &impl ToString) -> Result<()> {
        self.servers.cluster.apply_in(&self.name, &manifest.to_string()).await.map(drop)
    }

    /// Waits until the status of the policy `shop` passes `check`, and returns it.
    pub async fn status_where(&self, check: impl Fn(&Status) -> Result<()>) -> Result<Status> {
        self.status_of("shop", check).await
    }

    /// Waits until the status of the named policy passes `check`, and returns it.
    pub async fn status_of(&self, policy: &str, check: impl Fn(&Status) -> Result<()>) -> Result<Status> {
        eventually("the policy's status", DEADLINE, || async {
            let status = Status(self.get(&format!("tailcache/{policy}")).await?["status"].take());
            check(&status).map(|()| status)
        })
        .await
    }

    /// Waits until the policy `shop` has this `Ready` condition.
    pub async fn ready_is(&self, ready: bool, reason: &str) -> Result<Status> {
        self.status_where(|status| status.expect("Ready", ready, reason).map(drop)).await
    }
}

pub struct Operator {
    pub process: Process,
    address: SocketAddr,
}

impl Operator {
    /// Starts `tailcache operator` on a free port, and waits until it is ready.
    pub async fn start(command: &mut Command) -> Result<Self> {
        let address = free_address()?;
        let operator = Self { process: Process::spawn(command.args(["--listen", &address.to_string()]))?, address };
        operator.process.ready(|| async { operator.get("/readyz").await.map(drop) }).await?;
        Ok(operator)
    }

    /// Where it serves `/metrics`.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Waits until its log has `text`.
    pub async fn logs(&self, text: &str) -> Result<()> {
        let has_text = || async { self.process.log().contains(text).then_some(()).context("it has not") };
        eventually(&format!("the operator to log {text:?}"), DEADLINE, has_text).await
    }

    /// How many steps it has taken for a policy that it runs.
    pub async fn steps(&self, policy: &str) -> Result<u64> {
        let (page, label) = (self.get("/metrics").await?, format!(r#"policy="{policy}"}} "#));
        let mut counts = page.lines().filter(|line| line.starts_with("tailcache_step_duration_seconds_count"));
        Ok(counts.find_map(|line| line.split_once(&label)).map_or(Ok(0), |(_, count)| count.parse())?)
    }

    /// Fetches a page from the operator's own HTTP server.
    pub async fn get(&self, path: &str) -> Result<String> {
        let reply = http_client()?.get(format!("http://{}{path}", self.address)).send().await?;
        Ok(reply.error_for_status()?.text().await?)
    }
}

impl Drop for Operator {
    fn drop(&mut self) {
        // The test runner shows this only if the test fails.
        println!("The operator's log ends:\n{}", self.process.log_tail());
    }
}
