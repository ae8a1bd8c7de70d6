//! The cluster, the signal and the pods that the operator is measured on.

use std::{
    net::Ipv4Addr,
    path::{Path, PathBuf},
    process::Command,
    time::Duration,
};

use anyhow::{Context, Result};
use futures::{StreamExt, TryStreamExt, stream};
use k8s_openapi::{
    api::{coordination::v1::Lease, core::v1::Pod},
    jiff::Timestamp,
};
use kube::{Api, Client, ResourceExt, api::Patch};
use serde_json::{Value, json};
use tailcache_harness::{
    Cluster, Exporter, MIB, Output, Process, Prometheus, Redis, Traffic, free_address, http_client,
};

use super::stand_ins::StandIns;
use crate::live::scrape::Metrics;

pub const CACHE_MIB: u64 = 64;
pub const FIRST_PORT: u16 = 6379;
/// The default.
pub const INTERVAL: Duration = Duration::from_secs(5);

pub struct World {
    pub cluster: Cluster,
    pub stand_ins: StandIns,
    prometheus: Prometheus,
    client: Client,
    pub binary: PathBuf,
    _exporter: Exporter,
}

pub struct Operator {
    pub process: Process,
    url: String,
}

/// A pod to be made.
pub struct Plan {
    pub name: String,
    pub app: String,
    pub ip: Ipv4Addr,
    /// How many containers it has, each with a port.
    pub containers: u16,
}

impl World {
    /// Backend `b0` has 70% of the blame, and `b1` the rest.
    pub async fn start(binary: PathBuf) -> Result<Self> {
        let exporter = Exporter::start(&Traffic::new(&[("b0", 70.0), ("b1", 30.0)])).await?;
        let targets = [exporter.address()];
        let (cluster, prometheus, redis) =
            tokio::try_join!(Cluster::start(), Prometheus::start(&targets, INTERVAL), Redis::start(CACHE_MIB))?;
        let mut crd = Command::new(&binary);
        crd.arg("crd");
        cluster.install_crds(&Output::of(crd, "").await?.success()?).await?;
        redis.fill(16_000).await?;
        let stand_ins = StandIns::start(&redis.command::<String>(&["INFO"]).await?)?;
        prometheus.scraped(2).await?;
        Ok(Self { client: cluster.client().await?, cluster, stand_ins, prometheus, binary, _exporter: exporter })
    }

    /// Starts an operator that serves one namespace.
    pub async fn operator(&self, binary: &Path, namespace: &str, flags: &[&str]) -> Result<Operator> {
        let listen = free_address()?.to_string();
        let mut command = self.cluster.command(binary);
        command.args(["operator", "--namespace", namespace, "--listen", &listen]);
        command.args(["--prometheus-url", &self.prometheus.url()]).args(flags);
        let operator = Operator { process: Process::spawn(&mut command)?, url: format!("http://{listen}") };
        operator.process.ready(|| async { operator.metrics().await.map(drop) }).await?;
        Ok(operator)
    }

    /// Creates running pods, with nothing behind their ports.
    pub async fn add_pods(&self, namespace: &str, plans: &[Plan]) -> Result<()> {
        let api = &Api::<Pod>::namespaced(self.client.clone(), namespace);
        let add = async |plan: &Plan| {
            let container = |index| {
                let (ports, limits) = (json!([{"containerPort": FIRST_PORT + index}]), json!({"memory": "1Gi"}));
                json!({"name": format!("c{index}"), "image": "redis", "ports": ports, "resources": {"limits": limits}})
            };
            let containers: Vec<Value> = (0..plan.containers).map(container).collect();
            let metadata = json!({"name": plan.name, "labels": {"app": plan.app}});
            let pod = json!({"metadata": metadata, "spec": {"nodeName": "node-1", "containers": containers}});
            api.create(&Default::default(), &serde_json::from_value(pod)?).await?;
            let status = json!({"status": {"phase": "Running", "podIP": plan.ip, "podIPs": [{"ip": plan.ip}]}});
            api.patch_status(&plan.name, &Default::default(), &Patch::Merge(status)).await?;
            anyhow::Ok(())
        };
        stream::iter(plans).map(add).buffer_unordered(16).try_collect().await
    }

    /// Like [`add_pods`](Self::add_pods), with a stand-in on every port.
    pub async fn add_stand_ins(&self, namespace: &str, plans: &[Plan]) -> Result<()> {
        for plan in plans {
            (0..plan.containers)
                .try_for_each(|index| self.stand_ins.add((plan.ip, FIRST_PORT + index).into(), CACHE_MIB * MIB))?;
        }
        self.add_pods(namespace, plans).await
    }

    /// How many queries Prometheus has answered.
    pub async fn queries(&self) -> Result<f64> {
        let metrics = Metrics::scrape(&self.prometheus.url()).await?;
        Ok(metrics.sum("prometheus_http_requests_total", &[r#"handler="/api/v1/query""#]))
    }

    /// How many writes to a policy's status the API server has had.
    pub async fn status_writes(&self) -> Result<f64> {
        let metrics = Metrics(self.cluster.kubectl(&["get", "--raw", "/metrics"]).await?);
        Ok(metrics.sum("apiserver_request_total", &[r#"resource="tailcachepolicies""#, r#"subresource="status""#]))
    }

    /// When the operator last renewed its Lease.
    pub async fn last_renewal(&self) -> Result<Timestamp> {
        let leases = Api::<Lease>::all(self.client.clone()).list(&Default::default()).await?;
        let ours = leases.into_iter().filter(|lease| lease.name_any().contains("tailcache"));
        ours.filter_map(|lease| Some(lease.spec?.renew_time?.0)).max().context("the operator has no Lease")
    }

    /// Of each policy in the namespace.
    pub async fn statuses(&self, namespace: &str) -> Result<Vec<Value>> {
        let list = self.cluster.kubectl(&["get", "tailcache", "-n", namespace, "-o", "json"]).await?;
        let mut list: Value = serde_json::from_str(&list)?;
        let items = list["items"].as_array_mut().context("kubectl printed no list")?;
        Ok(items.iter_mut().map(|policy| policy["status"].take()).collect())
    }
}

impl Operator {
    pub async fn metrics(&self) -> Result<Metrics> {
        Metrics::scrape(&self.url).await
    }

    pub async fn check_health(&self) -> Result<()> {
        http_client()?.get(format!("{}/healthz", self.url)).send().await?.error_for_status()?;
        Ok(())
    }

    /// Stops it cleanly, so that the next one has the Lease at once.
    pub async fn stop(self) -> Result<()> {
        self.process.terminate(Duration::from_secs(30)).await.map(drop)
    }
}

/// A policy under `RobinHood`, which writes to every cache in every step. `backends` has the app and the port of each one's caches.
pub fn policy(name: &str, per: &str, backends: &[(String, u16)]) -> Value {
    let backend = |(index, (app, port)): (usize, &(String, u16))| json!({"name": format!("b{index}"), "selector": {"matchLabels": {"app": app}}, "redis": {"port": port}});
    json!({
        "apiVersion": "tailcache.dev/v1alpha1",
        "kind": "TailCachePolicy",
        "metadata": {"name": name},
        "spec": {
            "strategy": "RobinHood",
            "objectives": [{"metric": "http_request_duration_seconds", "target": "150ms"}],
            "budget": {"memory": format!("{}Mi", CACHE_MIB * backends.len() as u64), "per": per},
            "backends": backends.iter().enumerate().map(backend).collect::<Vec<_>>(),
        },
    })
}
