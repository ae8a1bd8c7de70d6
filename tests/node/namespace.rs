//! A namespace under the restricted Pod Security level, with caches in it and clients that write to them.

use anyhow::{Context, Result, ensure};
use k8s_openapi::api::core::v1::Pod;
use kube::Api;
use serde_json::{Value, json};
use tailcache_harness::{MIB, Output};

use crate::status::{Status, mib};
use crate::world::{World, until};

pub struct Namespace<'a> {
    world: &'a World,
    name: &'static str,
    pods: Api<Pod>,
}

/// What a client writes: bytes a value, values a batch, and seconds between batches.
#[derive(Clone, Copy)]
pub struct Load(pub u32, pub u32, pub u32);

/// Fills a cache as fast as the guest can.
pub const FLAT_OUT: Load = Load(20_000, 1000, 0);
/// Leaves the guest time for other work.
pub const STEADY: Load = Load(20_000, 200, 1);

impl<'a> Namespace<'a> {
    pub async fn new(world: &'a World, name: &'static str) -> Result<Self> {
        world.create_restricted_namespace(name).await?;
        Ok(Self { world, name, pods: Api::namespaced(world.cluster().client().await?, name) })
    }

    pub fn existing(world: &'a World, name: &'static str, client: kube::Client) -> Self {
        Self { world, name, pods: Api::namespaced(client, name) }
    }

    pub async fn kubectl(&self, args: &[&str]) -> Result<String> {
        self.world.cluster().kubectl(&[&["-n", self.name], args].concat()).await
    }

    pub async fn apply(&self, manifest: &impl ToString) -> Result<()> {
        self.world.cluster().apply_in(self.name, &manifest.to_string()).await.map(drop)
    }

    /// What `kubectl tailcache` prints.
    pub async fn plugin(&self) -> Result<String> {
        self.plugin_with(&[]).await?.success()
    }

    pub async fn plugin_with(&self, args: &[&str]) -> Result<Output> {
        let mut command = self.world.cluster().command(env!("CARGO_BIN_EXE_kubectl-tailcache"));
        command.args(args).args(["-n", self.name]);
        Output::of(command, "").await
    }

    /// Waits until the status of the one policy passes `check`.
    pub async fn status_where(&self, check: impl Fn(&Status) -> Result<()>) -> Result<Status> {
        until("the policy's status", || async {
            let status = self.kubectl(&["get", "tailcache", "-o", "jsonpath={.items[0].status}"]).await?;
            let status = Status(serde_json::from_str(&status)?);
            check(&status).map(|()| status)
        })
        .await
    }

    pub async fn pods(&self) -> Result<Vec<Value>> {
        Ok(self.pods.list(&Default::default()).await?.iter().map(|pod| json!(pod)).collect())
    }

    pub async fn pod(&self, name: &str) -> Result<Value> {
        Ok(json!(self.pods.get(name).await?))
    }

    /// Waits until this many pods are ready, and returns their names.
    pub async fn ready_pods(&self, count: usize) -> Result<Vec<String>> {
        until("the pods to be ready", || async {
            let is_ready = |pod: &Value| conditions(pod).any(|c| c["type"] == "Ready" && c["status"] == "True");
            let pods: Vec<Value> = self.pods().await?.into_iter().filter(is_ready).collect();
            ensure!(pods.len() == count, "{} of {count} are", pods.len());
            Ok(pods.iter().map(|pod| text(&pod["metadata"]["name"])).collect())
        })
        .await
    }

    /// Waits until the memory limit that is in force for a pod's Redis passes `check`, with no resize under way.
    pub async fn container_settles(&self, pod: &str, check: impl Fn(f64) -> bool) -> Result<f64> {
        until(&format!("the container of {pod} to settle"), || async {
            let object = self.pod(pod).await?;
            let (asked, granted) = container_mib(&object)?;
            let resizing: Vec<_> = conditions(&object).filter(|c| text(&c["type"]).starts_with("PodResize")).collect();
            ensure!(asked == granted && resizing.is_empty(), "it has {granted}Mi and asks {asked}Mi: {resizing:?}");
            ensure!(check(granted), "it has {granted}Mi");
            Ok(granted)
        })
        .await
    }

    /// Waits until the kubelet knows that a pod's container has this much in use.
    pub async fn kubelet_sees_in_use(&self, pod: &str, bytes: u64) -> Result<()> {
        until(&format!("the kubelet's figures for {pod}"), || async {
            let summary = self.world.node.kubelet_stats().await?;
            let is_ours = |stats: &&Value| stats["podRef"]["name"] == pod && stats["podRef"]["namespace"] == self.name;
            let stats = summary["pods"].as_array().into_iter().flatten().find(is_ours).context("it has none")?;
            let memory = &stats["containers"][0]["memory"];
            ensure!(memory["usageBytes"].as_u64() > Some(bytes), "they are {memory}");
            Ok(())
        })
        .await
    }

    /// The pod's cgroup, as a pattern for the guest's shell.
    pub async fn cgroup(&self, pod: &str) -> Result<String> {
        let object = self.pod(pod).await?;
        let class = text(&object["status"]["qosClass"]).to_lowercase().replace("guaranteed", ".");
        Ok(format!("/sys/fs/cgroup/kubepods/{class}/pod{}", text(&object["metadata"]["uid"])))
    }

    /// Runs a command of the guest's in a pod's network.
    pub async fn beside(&self, pod: &str, command: &str) -> Result<String> {
        let process = format!("$(cat {}/*/cgroup.procs | sort -n | head -n 1)", self.cgroup(pod).await?);
        self.world.node.run(&format!("nsenter --target {process} --net {command}")).await
    }

    /// A figure of a Redis's `INFO`.
    pub async fn info(&self, pod: &str, field: &str) -> Result<f64> {
        let info = self.beside(pod, "redis-cli INFO everything").await?;
        let value = info.lines().find_map(|line| line.strip_prefix(field)?.strip_prefix(':'));
        Ok(value.with_context(|| format!("{pod} does not report {field}: {info:.200}"))?.trim().parse()?)
    }

    /// Waits until a figure of a Redis's `INFO` passes `check`.
    pub async fn info_where(&self, pod: &str, field: &str, check: impl Fn(f64) -> bool) -> Result<f64> {
        until(&format!("the {field} of {pod}"), || async {
            let value = self.info(pod, field).await?;
            ensure!(check(value), "it is {value}");
            Ok(value)
        })
        .await
    }

    /// Waits until a Redis's limit, in MiB, passes `check`.
    pub async fn limit_where(&self, pod: &str, check: impl Fn(f64) -> bool) -> Result<()> {
        self.info_where(pod, "maxmemory", |bytes| check(bytes / MIB as f64)).await.map(drop)
    }

    /// Ends a Redis as a crash would, and waits until the kubelet has started it again and it answers.
    pub async fn restart_redis(&self, pod: &str) -> Result<()> {
        let before = self.info_where(pod, "server_time_usec", |_| true).await?;
        self.beside(pod, "redis-cli SHUTDOWN NOSAVE").await?;
        self.info_where(pod, "server_time_usec", |now| now > before).await.map(drop)
    }

    /// Starts a client that writes to a pod's Redis until the stage ends, or changes what the one that runs writes.
    pub async fn write_to_redis(&self, pod: &str, load: Load) -> Result<()> {
        self.write_to(pod, "redis 6379", load).await
    }

    pub async fn write_to(&self, pod: &str, engine_and_port: &str, Load(size, count, pause): Load) -> Result<()> {
        let settings = format!("/run/writer-{pod}");
        let client = format!("setsid write-to-cache {pod} {engine_and_port} {settings} >/dev/null 2>&1 3>&- &");
        let save = format!("echo {size} {count} {pause} >/run/next && mv /run/next {settings}");
        let script = format!("if [ -e {settings} ]; then {save}; else {save}; {client} fi");
        self.world.node.run(&script).await.map(drop)
    }
}

/// The memory limit of a pod's container `redis`: as asked for, and in force.
pub fn container_mib(pod: &Value) -> Result<(f64, f64)> {
    let limit = |lists: [&Value; 2]| {
        let redis = lists.into_iter().flat_map(items).find(|container| container["name"] == "redis");
        mib(&redis.context("there is no container redis")?["resources"]["limits"]["memory"])
    };
    let (spec, status) = (&pod["spec"], &pod["status"]);
    Ok((
        limit([&spec["containers"], &spec["initContainers"]])?,
        limit([&status["containerStatuses"], &status["initContainerStatuses"]])?,
    ))
}

fn conditions(pod: &Value) -> impl Iterator<Item = &Value> {
    items(&pod["status"]["conditions"])
}

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

pub fn text(value: &Value) -> String {
    value.as_str().unwrap_or_default().to_owned()
}

/// A StatefulSet of Redis servers that start with this limit, and keep their snapshots through a restart.
pub fn redis_set(name: &str, replicas: u32, limit_mib: u32, container_mib: u32) -> Value {
    let container = json!({
        "name": "redis",
        "image": "localhost/redis:test",
        "args": ["--maxmemory", format!("{limit_mib}mb"), "--maxmemory-policy", "allkeys-lru", "--save", "", "--rdbcompression", "no"],
        "ports": [{"containerPort": 6379}],
        "resources": {"limits": {"memory": format!("{container_mib}Mi")}},
        "volumeMounts": [{"name": "data", "mountPath": "/data"}],
        "securityContext": {"allowPrivilegeEscalation": false, "capabilities": {"drop": ["ALL"]}},
    });
    let pod = json!({
        "terminationGracePeriodSeconds": 2,
        "securityContext": {"runAsNonRoot": true, "runAsUser": 999, "seccompProfile": {"type": "RuntimeDefault"}},
        "volumes": [{"name": "data", "emptyDir": {}}],
        "containers": [container],
    });
    json!({"apiVersion": "apps/v1", "kind": "StatefulSet", "metadata": {"name": name}, "spec": {
        "replicas": replicas,
        "podManagementPolicy": "Parallel",
        "selector": {"matchLabels": {"app": name}},
        "template": {"metadata": {"labels": {"app": name}}, "spec": pod},
    }})
}

/// A policy that gives the sets `a` and `b` these MiB, and resizes their pods.
pub fn split(a: u32, b: u32) -> Value {
    let backend = |name: &str, weight: u32| json!({"name": name, "weight": weight, "resizePods": true, "selector": {"matchLabels": {"app": name}}, "redis": {}});
    json!({"apiVersion": "tailcache.dev/v1alpha1", "kind": "TailCachePolicy", "metadata": {"name": "shop"}, "spec": {
        "strategy": "Static",
        "interval": "2s",
        "maxStepPercent": 50,
        "budget": {"memory": format!("{}Mi", a + b), "slackPercent": 200},
        "backends": [backend("a", a), backend("b", b)],
    }})
}

/// For a limit in MiB, which rounding leaves a few bytes short.
pub fn is(mib: u32) -> impl Fn(f64) -> bool {
    move |limit| (limit - f64::from(mib)).abs() < 0.01
}
