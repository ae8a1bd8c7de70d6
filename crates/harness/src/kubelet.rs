//! A stand-in for the kubelet: pods whose containers are real cache processes on a loopback address of their own.

use std::{collections::BTreeMap, net::Ipv4Addr};

use anyhow::Result;
use k8s_openapi::api::core::v1 as core;
use kube::{
    Api,
    api::{DeleteParams, Patch},
};
use serde_json::{Value, json};

use crate::cache::CacheOptions;
use crate::cluster::Cluster;
use crate::memcached::Memcached;
use crate::net::free_ip;
use crate::redis::Redis;

/// A pod to be run.
#[derive(Clone, Debug)]
pub struct PodTemplate {
    name: String,
    node: String,
    labels: BTreeMap<String, String>,
    containers: Vec<Container>,
    resources: Value,
    ip: Option<Ipv4Addr>,
}

impl PodTemplate {
    /// A pod on `node-1`, with no labels or containers yet.
    pub fn new(name: &str) -> Self {
        Self {
            name: name.to_owned(),
            node: "node-1".to_owned(),
            labels: BTreeMap::new(),
            containers: Vec::new(),
            resources: Value::Null,
            ip: None,
        }
    }

    /// Adds a label.
    pub fn label(mut self, key: &str, value: &str) -> Self {
        self.labels.insert(key.to_owned(), value.to_owned());
        self
    }

    /// Puts it on another node. Only [`Cluster::add_node`] makes a Node object.
    pub fn node(mut self, node: &str) -> Self {
        self.node = node.to_owned();
        self
    }

    /// Gives it an IP that another pod has had.
    pub fn ip(mut self, ip: Ipv4Addr) -> Self {
        self.ip = Some(ip);
        self
    }

    /// Declares pod-level `resources`.
    pub fn resources(mut self, resources: Value) -> Self {
        self.resources = resources;
        self
    }

    /// Adds a container.
    pub fn container(mut self, container: Container) -> Self {
        self.containers.push(container);
        self
    }

    fn manifest(&self) -> Value {
        let containers: Vec<_> = self.containers.iter().map(Container::manifest).collect();
        json!({
            "metadata": {"name": self.name, "labels": self.labels},
            "spec": {"nodeName": self.node, "containers": containers, "resources": self.resources},
        })
    }

    fn running_status(&self, ip: Ipv4Addr) -> Value {
        let containers: Vec<_> = self.containers.iter().map(Container::running_status).collect();
        json!({"status": {
            "phase": "Running",
            "podIP": ip,
            "podIPs": [{"ip": ip}],
            "conditions": [{"type": "Ready", "status": "True"}],
            "containerStatuses": containers,
        }})
    }
}

/// A container that runs one cache.
#[derive(Clone, Debug)]
pub struct Container {
    name: String,
    engine: Engine,
    port: u16,
    /// Its `resources` and `resizePolicy`.
    resources: Value,
    resize_policy: Value,
    options: CacheOptions,
}

#[derive(Clone, Copy, Debug)]
enum Engine {
    Redis,
    Memcached,
}

impl Container {
    /// A Redis on port 6379 that starts with this `maxmemory`.
    pub fn redis(name: &str, limit_mib: u64) -> Self {
        Self::new(name, Engine::Redis, 6379, limit_mib)
    }

    /// A memcached on port 11211 that starts with this limit.
    pub fn memcached(name: &str, limit_mib: u64) -> Self {
        Self::new(name, Engine::Memcached, 11211, limit_mib)
    }

    /// Listens on, and declares, another port.
    pub fn port(mut self, port: u16) -> Self {
        self.port = port;
        self
    }

    /// Declares `resources.limits.memory`. Nothing enforces it.
    pub fn memory_limit(self, mib: u64) -> Self {
        self.resources(json!({"limits": {"memory": format!("{mib}Mi")}}))
    }

    /// Declares all of `resources`.
    pub fn resources(mut self, resources: Value) -> Self {
        self.resources = resources;
        self
    }

    /// Declares that a change of its memory restarts it.
    pub fn restarting_on_resize(mut self) -> Self {
        self.resize_policy = json!([{"resourceName": "memory", "restartPolicy": "RestartContainer"}]);
        self
    }

    /// More arguments for the server.
    pub fn args(mut self, args: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.options = self.options.args(args);
        self
    }

    /// See [`CacheOptions::configured_by_file`].
    pub fn configured_by_file(mut self) -> Self {
        self.options = self.options.configured_by_file();
        self
    }

    /// See [`CacheOptions::keeping_freed_memory`].
    pub fn keeping_freed_memory(mut self) -> Self {
        self.options = self.options.keeping_freed_memory();
        self
    }

    fn new(name: &str, engine: Engine, port: u16, limit_mib: u64) -> Self {
        let options = CacheOptions::new(limit_mib);
        Self { name: name.to_owned(), engine, port, resources: json!({}), resize_policy: Value::Null, options }
    }

    fn image(&self) -> &'static str {
        match self.engine {
            Engine::Redis => "redis",
            Engine::Memcached => "memcached",
        }
    }

    fn manifest(&self) -> Value {
        let environment = self.options.environment().filter(|_| matches!(self.engine, Engine::Memcached));
        json!({
            "name": self.name,
            "env": environment.map(|(name, value)| [json!({"name": name, "value": value})]),
            "image": self.image(),
            "ports": [{"containerPort": self.port}],
            "resizePolicy": self.resize_policy,
            "resources": self.resources,
        })
    }

    fn running_status(&self) -> Value {
        json!({
            "name": self.name,
            "image": self.image(),
            "imageID": "",
            "ready": true,
            "restartCount": 0,
            "state": {"running": {}},
            "resources": self.resources,
        })
    }
}

/// A running pod. Dropping it kills its caches and leaves the object in the cluster, as a lost node would.
pub struct Pod {
    api: Api<core::Pod>,
    name: String,
    ip: Ipv4Addr,
    redis: BTreeMap<String, Redis>,
    memcached: BTreeMap<String, Memcached>,
}

impl Cluster {
    /// Registers a node with this much memory for pods. The API server resizes pods only on nodes that it knows.
    pub async fn add_node(&self, name: &str, memory_mib: u64) -> Result<()> {
        let room = json!({"cpu": "8", "memory": format!("{memory_mib}Mi"), "pods": "110"});
        let node = json!({"metadata": {"name": name}, "status": {"capacity": room, "allocatable": room}});
        let api = Api::<core::Node>::all(self.client().await?);
        Ok(api.create(&Default::default(), &serde_json::from_value(node)?).await.map(drop)?)
    }

    /// Creates the pod, starts its caches, and reports it running and ready.
    pub async fn run_pod(&self, namespace: &str, template: PodTemplate) -> Result<Pod> {
        let api = Api::namespaced(self.client().await?, namespace);
        api.create(&Default::default(), &serde_json::from_value(template.manifest())?).await?;

        let ip = template.ip.map_or_else(free_ip, Ok)?;
        let (mut redis, mut memcached) = (BTreeMap::new(), BTreeMap::new());
        for Container { name, engine, port, options, .. } in template.containers.clone() {
            let options = options.address((ip, port));
            match engine {
                Engine::Redis => _ = redis.insert(name, Redis::start_with(options).await?),
                Engine::Memcached => _ = memcached.insert(name, Memcached::start_with(options).await?),
            }
        }

        api.patch_status(&template.name, &Default::default(), &Patch::Merge(template.running_status(ip))).await?;
        Ok(Pod { api, name: template.name, ip, redis, memcached })
    }
}

impl Pod {
    /// The pod's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The address on which all its caches listen.
    pub fn ip(&self) -> Ipv4Addr {
        self.ip
    }

    /// The Redis in the named container. Panics if there is none.
    pub fn redis(&self, container: &str) -> &Redis {
        self.redis.get(container).unwrap_or_else(|| panic!("pod {} has no Redis named {container}", self.name))
    }

    /// The memcached in the named container. Panics if there is none.
    pub fn memcached(&self, container: &str) -> &Memcached {
        self.memcached.get(container).unwrap_or_else(|| panic!("pod {} has no memcached named {container}", self.name))
    }

    /// The pod's object.
    pub async fn object(&self) -> Result<Value> {
        Ok(json!(self.api.get(&self.name).await?))
    }

    /// Puts the resources in its spec into force.
    pub async fn grant_resize(&self) -> Result<()> {
        let object = self.object().await?;
        let mut statuses = object["status"]["containerStatuses"].clone();
        for (index, status) in statuses.as_array_mut().into_iter().flatten().enumerate() {
            status["resources"] = object["spec"]["containers"][index]["resources"].clone();
        }
        self.report(json!({"containerStatuses": statuses, "conditions": [{"type": "Ready", "status": "True"}]})).await
    }

    /// Answers the resize in its spec with `Deferred`, `Infeasible` or `Error`.
    pub async fn decline_resize(&self, reason: &str, message: &str) -> Result<()> {
        let mut pending = json!({"type": "PodResizePending", "status": "True", "reason": reason, "message": message});
        // A kubelet's `Deferred` and `Infeasible` stand until it has looked at the next request.
        if reason == "Error" {
            pending["type"] = "PodResizeInProgress".into();
            pending["observedGeneration"] = self.object().await?["metadata"]["generation"].take();
        }
        self.report(json!({"conditions": [{"type": "Ready", "status": "True"}, pending]})).await
    }

    /// Merges this into its status.
    pub async fn report(&self, status: Value) -> Result<()> {
        self.api.patch_status(&self.name, &Default::default(), &Patch::Merge(json!({"status": status}))).await?;
        Ok(())
    }

    /// Restarts every cache, as after a crash of its container.
    pub async fn restart(&mut self) -> Result<()> {
        for redis in self.redis.values_mut() {
            redis.restart().await?;
        }
        for memcached in self.memcached.values_mut() {
            memcached.restart().await?;
        }
        Ok(())
    }

    /// Begins a graceful deletion. The pod stays Terminating, with its caches up, until [`delete`](Self::delete).
    pub async fn terminate(&self) -> Result<()> {
        self.api.delete(&self.name, &DeleteParams::default()).await?;
        Ok(())
    }

    /// Stops the caches and removes the pod.
    pub async fn delete(self) -> Result<()> {
        drop((self.redis, self.memcached));
        self.api.delete(&self.name, &DeleteParams::default().grace_period(0)).await?;
        Ok(())
    }
}
