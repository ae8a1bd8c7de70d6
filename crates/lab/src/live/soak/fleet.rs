//! One namespace: a policy, the pods of its caches, and the operators that run it.

use std::{process::Command, sync::Arc, time::Duration};

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};
use tailcache_harness::{Cluster, Container, MIB, Pod, PodTemplate, Process, Prometheus};

use super::audit::{Audit, Proxy};
use crate::live::demo;

/// Every other one has memcached.
pub const BACKENDS: [&str; 4] = ["catalog", "reviews", "prices", "search"];
const MIN_MIB: u64 = 40;
const CONTAINER: &str = "cache";
/// The policy names this port of each pod, where the audit listens.
const AUDITED_PORT: u16 = 7000;
/// Large enough that filling takes milliseconds.
const VALUE_SIZE: usize = 16_000;

#[derive(Clone, Copy)]
pub struct Settings {
    pub budget_mib: u64,
    pub strategy: &'static str,
    pub tax_percent: u32,
}

impl Settings {
    pub const USUAL: Self = Self { budget_mib: 256, strategy: "RobinHood", tax_percent: 10 };
}

pub struct Fleet {
    pub pods: Vec<CachePod>,
    pub operators: Vec<Process>,
    pub audit: Audit,
    cluster: Arc<Cluster>,
    namespace: String,
    operator: Command,
    /// What a cache starts, and restarts, with.
    limit_mib: u64,
    pods_started: u32,
    /// The last edit's budget, until an operator has taken a step under it.
    unseen_budget: Option<u64>,
}

pub struct CachePod {
    pub backend: usize,
    pub pod: Pod,
    pub proxy: Proxy,
}

impl Fleet {
    pub async fn start(
        cluster: Arc<Cluster>,
        prometheus: &Prometheus,
        limit_mib: u64,
        replicas: usize,
    ) -> Result<Self> {
        let namespace = cluster.namespace("soak").await?;
        let mut operator = cluster.command(demo::binary()?);
        operator.args(["operator", "--namespace", &namespace, "--lease-name", &namespace]);
        operator.args(["--listen", "127.0.0.1:0", "--prometheus-url", &prometheus.url()]);
        let operators = (0..replicas).map(|_| Process::spawn(&mut operator)).collect::<Result<_>>()?;
        let (pods, audit) = (Vec::new(), Audit::default());
        let mut fleet = Self {
            pods,
            operators,
            audit,
            cluster,
            namespace,
            operator,
            limit_mib,
            pods_started: 0,
            unseen_budget: None,
        };
        for backend in 0..BACKENDS.len() {
            fleet.add_pod(backend).await?;
        }
        fleet.edit(Settings::USUAL).await?;
        Ok(fleet)
    }

    pub async fn add_pod(&mut self, backend: usize) -> Result<()> {
        self.pods_started += 1;
        let container = if is_redis(backend) { Container::redis } else { Container::memcached };
        let template = PodTemplate::new(&format!("{}-{}", BACKENDS[backend], self.pods_started))
            .label("app", BACKENDS[backend])
            .container(container(CONTAINER, self.limit_mib));
        let pod = self.cluster.run_pod(&self.namespace, template).await?;
        let server =
            if is_redis(backend) { pod.redis(CONTAINER).address() } else { pod.memcached(CONTAINER).address() };
        let proxy = self.audit.watch(server, (pod.ip(), AUDITED_PORT).into()).await?;
        self.pods.push(CachePod { backend, pod, proxy });
        Ok(())
    }

    pub async fn edit(&mut self, Settings { budget_mib, strategy, tax_percent }: Settings) -> Result<()> {
        let backend = |(index, name): (usize, &&str)| {
            let engine = if is_redis(index) { "redis" } else { "memcached" };
            let selector = json!({"matchLabels": {"app": name}});
            json!({"name": name, "min": MIN_MIB * MIB, "selector": selector, engine: {"port": AUDITED_PORT}})
        };
        let policy = json!({
            "apiVersion": "tailcache.dev/v1alpha1",
            "kind": "TailCachePolicy",
            "metadata": {"name": "soak"},
            "spec": {
                "interval": "1s",
                "strategy": strategy,
                "taxPercent": tax_percent,
                "objectives": [{"metric": "http_request_duration_seconds", "window": "5s"}],
                // Whether a Redis returns memory depends on the allocator that it was built with.
                "budget": {"memory": budget_mib * MIB, "slackPercent": 200},
                "backends": BACKENDS.iter().enumerate().map(backend).collect::<Vec<_>>(),
            },
        });
        self.audit.set_budget(self.audit.budget().max(budget_mib * MIB));
        self.unseen_budget = Some(budget_mib * MIB);
        self.cluster.apply_in(&self.namespace, &policy.to_string()).await.map(drop)
    }

    /// A raise of the budget counts for the audit at once, and a cut from when the status shows that it was seen.
    pub async fn follow_edit(&mut self) -> Result<()> {
        if let Some(budget) = self.unseen_budget {
            let policy = self.policy().await?;
            if policy["status"]["observedGeneration"] == policy["metadata"]["generation"] {
                self.audit.set_budget(budget);
                self.unseen_budget = None;
            }
        }
        Ok(())
    }

    /// The place of the operator that last took the Lease, unless it has given it up.
    pub fn leader(&self) -> Option<usize> {
        self.operators.iter().map(Process::log).position(|log| log.rfind("leading") > log.rfind("standing by"))
    }

    /// Ends an operator, wherever it is in a step, and starts another.
    pub async fn replace_operator(&mut self, place: usize, is_graceful: bool) -> Result<()> {
        if is_graceful {
            self.operators[place].terminate(Duration::from_secs(30)).await?;
        }
        self.operators[place].kill();
        self.audit.leader_changes();
        self.operators[place] = Process::spawn(&mut self.operator)?;
        Ok(())
    }

    /// Fails unless `winner` has all that the others' minimums leave. Each backend must be down to one pod.
    pub async fn expect_settled(&self, winner: usize) -> Result<()> {
        let mut limits = [0.0; BACKENDS.len()];
        for cache in &self.pods {
            limits[cache.backend] += cache.limit().await? as f64 / MIB as f64;
        }
        let rest = Settings::USUAL.budget_mib - MIN_MIB * (BACKENDS.len() as u64 - 1);
        let due = |index| if index == winner { rest } else { MIN_MIB } as f64;
        // A memcached's limit is in whole MiB.
        let is_settled = limits.iter().enumerate().all(|(index, limit)| (limit - due(index)).abs() <= 1.0);
        let status = self.policy().await?["status"].take();
        ensure!(is_settled, "{} is blamed, but the limits are {limits:.1?} MiB: {status}", BACKENDS[winner]);
        Ok(())
    }

    async fn policy(&self) -> Result<Value> {
        let text = self.cluster.kubectl(&["get", "-n", &self.namespace, "tailcache/soak", "-o", "json"]).await?;
        serde_json::from_str(&text).context("kubectl printed no policy")
    }
}

impl CachePod {
    pub fn process(&self) -> &Process {
        if is_redis(self.backend) {
            self.pod.redis(CONTAINER).process()
        } else {
            self.pod.memcached(CONTAINER).process()
        }
    }

    pub async fn fill(&self) -> Result<()> {
        match is_redis(self.backend) {
            true => self.pod.redis(CONTAINER).fill(VALUE_SIZE).await,
            false => self.pod.memcached(CONTAINER).fill(VALUE_SIZE).await,
        }
    }

    async fn limit(&self) -> Result<u64> {
        match is_redis(self.backend) {
            true => self.pod.redis(CONTAINER).limit().await,
            false => self.pod.memcached(CONTAINER).limit().await,
        }
    }
}

fn is_redis(backend: usize) -> bool {
    backend.is_multiple_of(2)
}
