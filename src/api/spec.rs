//! A policy as people write it. Each doc comment here is what `kubectl explain` shows.

use std::collections::BTreeMap;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::LabelSelector;
use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::quantity::Quantity;
use super::status::Status;

pub const MAX_BACKENDS: usize = 256;
pub const MAX_OBJECTIVES: usize = 16;
pub const MAX_ADDRESSES: usize = 1024;
/// In one policy, by address or in pods.
pub const MAX_CACHES: usize = 10_000;
pub const MAX_ALIASES: usize = 64;
pub const MAX_LABELS: usize = 32;
pub const MAX_QUERY: usize = 8192;
pub const MAX_TEXT: usize = 253;

/// Which caches share how much memory, and which latency decides how it is shared.
#[derive(CustomResource, Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[kube(
    group = "tailcache.dev",
    version = "v1alpha1",
    kind = "TailCachePolicy",
    plural = "tailcachepolicies",
    shortname = "tailcache",
    namespaced,
    status = "Status",
    doc = "Moves cache memory, within a budget, to the backend that holds up a service's slowest requests."
)]
#[serde(rename_all = "camelCase")]
pub struct TailCachePolicySpec {
    /// Apply resizes or steers the caches. Recommend only reports what Apply would do.
    #[serde(default)]
    pub mode: Mode,
    /// Stops all resizing and leaves the limits as they are. The status stays up to date.
    #[serde(default)]
    pub suspend: bool,
    /// How shares are chosen. Adaptive moves unused memory first, and more when a target is at risk. RobinHood always
    /// moves memory by blame. HillClimb evens out latencies. Static sets fixed sizes, in proportion to the weights.
    #[serde(default)]
    pub strategy: Strategy,
    /// Time between steps, from 1s to 24h.
    #[serde(default = "default::interval")]
    #[schemars(length(max = 32))]
    pub interval: String,
    /// How fast memory moves. RobinHood takes this percentage of every share in each step. While a target is at risk,
    /// Adaptive evicts at most five times as much.
    #[serde(default = "default::one")]
    #[schemars(range(max = 100))]
    pub tax_percent: f64,
    /// The largest percentage of a cache that one step may evict. It is raised to taxPercent if that is higher.
    #[serde(default = "default::max_step_percent")]
    #[schemars(range(max = 100))]
    pub max_step_percent: f64,
    /// The default floor, as a percentage of a backend's starting size. For example, at 10 a backend that started with
    /// 1000Mi keeps 100Mi.
    #[serde(default = "default::quarter")]
    #[schemars(range(min = 0, max = 100))]
    pub min_percent: f64,
    /// Lets the operator sample each backend's keys, to measure its miss curve and forecast its misses. It then sees keys'
    /// names, and no values.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub sample_keys: bool,
    /// How backends with a keyPrefix get their shares. Module, the default, needs the hyperbolic module. Touch works on
    /// a stock Redis or Valkey, which counts each touch as a hit.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub steer_by: Option<SteerBy>,
    /// Where to read the objectives. Optional in a cluster.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub prometheus: Option<PrometheusSpec>,
    /// The latencies to reduce. With several, blame is their weighted mean. Only the Static strategy works without one.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = MAX_OBJECTIVES))]
    pub objectives: Vec<ObjectiveSpec>,
    /// The memory that the caches share. Leave it out if the backends have a keyPrefix.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub budget: Option<BudgetSpec>,
    /// The backends, each with its caches.
    #[schemars(length(min = 1, max = MAX_BACKENDS))]
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["name"]))]
    pub backends: Vec<BackendSpec>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Mode {
    #[default]
    Apply,
    Recommend,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Strategy {
    RobinHood,
    HillClimb,
    #[default]
    Adaptive,
    Static,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum SteerBy {
    #[default]
    Module,
    Touch,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct PrometheusSpec {
    /// Base URL of Prometheus, Thanos, Mimir or VictoriaMetrics. In a cluster it must be one that the operator allows,
    /// and defaults to the operator's first --prometheus-url.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 2048))]
    pub url: Option<String>,
    /// A Secret that has a token, or a username and password. For https it can also have ca.crt, tls.crt and tls.key.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub secret_ref: Option<SecretRef>,
    /// Sent as the X-Scope-OrgID header.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = MAX_TEXT))]
    pub tenant: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct SecretRef {
    /// A Secret in the policy's namespace with the label tailcache.dev/readable: "true".
    #[schemars(length(min = 1, max = MAX_TEXT))]
    pub name: String,
    /// The key that holds the password, if it is not "password".
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = MAX_TEXT))]
    pub password_key: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ObjectiveSpec {
    /// Names the objective in the status. Defaults to the metric's name.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 63))]
    pub name: Option<String>,
    /// The name of a histogram of request latency. It must have a label for the blocking backend, unless the objective
    /// has `calls`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = MAX_TEXT))]
    pub metric: Option<String>,
    /// A histogram of the service's calls to its backends, from which blame is estimated.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub calls: Option<CallsSpec>,
    /// Instead of metric: a PromQL query that gives the number of slow requests for each value of backendLabel.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = MAX_QUERY))]
    pub query: Option<String>,
    /// The unit of the metric's buckets. Defaults to Milliseconds if its name says so, else Seconds.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unit: Option<Unit>,
    /// Only series of the metric with these labels count.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    #[schemars(extend("maxProperties" = MAX_LABELS))]
    pub match_labels: BTreeMap<String, String>,
    /// The label that names the backend that a request waited for longest.
    #[serde(default = "default::backend_label")]
    #[schemars(length(min = 1, max = MAX_TEXT))]
    pub backend_label: String,
    /// The percentile to reduce, from 50 to below 100.
    #[serde(default = "default::percentile")]
    pub percentile: f64,
    /// The latency to stay under, such as 150ms. Adaptive starts to evict keys at half of it. With no target, Adaptive
    /// moves only unused memory.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 32))]
    pub target: Option<String>,
    /// How far back each step looks. Make it at least four scrape intervals.
    #[serde(default = "default::window")]
    #[schemars(length(max = 32))]
    pub window: String,
    /// tailcache acts only if at least this many requests are near the percentile. For P99, 1% of all requests are near
    /// it, so the default of 10 needs 1,000 requests in the window.
    #[serde(default = "default::min_requests")]
    pub min_requests: u32,
    /// How much this objective counts against the others.
    #[serde(default = "default::one")]
    pub weight: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct CallsSpec {
    /// The histogram's name, such as db_client_operation_duration_seconds.
    #[schemars(length(min = 1, max = MAX_TEXT))]
    pub metric: String,
    /// The label that names the callee, such as server_address. Defaults to the objective's backendLabel.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = MAX_TEXT))]
    pub backend_label: Option<String>,
    /// Only series with these labels count. Choose the calls that this service makes.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    #[schemars(extend("maxProperties" = MAX_LABELS))]
    pub match_labels: BTreeMap<String, String>,
    /// The unit of its buckets. Defaults to Milliseconds if its name says so, else Seconds.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unit: Option<Unit>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Unit {
    Seconds,
    Milliseconds,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct BudgetSpec {
    /// The most memory that the caches may have in total, such as 8Gi. Defaults to the sum of their original limits.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub memory: Option<Quantity>,
    /// Lets the total memory shrink as low as this. While latency is well under the target, Adaptive then frees memory
    /// that brings almost no hits.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub min: Option<Quantity>,
    /// With `Policy`, all caches share one budget. With `Pod` or `Node`, each pod or node has its own budget, and a
    /// backend's min and max apply per pod or node. It cannot be changed later.
    #[serde(default)]
    pub per: Scope,
    /// The percentage of a container's memory that its cache must leave free.
    #[serde(default = "default::quarter")]
    #[schemars(range(min = 0, max = 90))]
    pub headroom_percent: f64,
    /// A cache that shrinks may not return its freed memory to the system. If unreturned memory exceeds this percentage
    /// of the budget, tailcache stops enlarging caches.
    #[serde(default = "default::quarter")]
    #[schemars(range(min = 0, max = 1000))]
    pub slack_percent: f64,
}

impl Default for BudgetSpec {
    fn default() -> Self {
        let (headroom_percent, slack_percent) = (default::quarter(), default::quarter());
        Self { memory: None, min: None, per: Scope::default(), headroom_percent, slack_percent }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Scope {
    #[default]
    Policy,
    Pod,
    Node,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct BackendSpec {
    /// Names the backend in the status. Unique in the policy.
    #[schemars(length(min = 1, max = 63))]
    pub name: String,
    /// The values of backendLabel that count for this backend. Defaults to its name. `db` also matches `db/orders`. If
    /// several backends list one value, they split its blame.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = MAX_ALIASES), inner(length(min = 1, max = MAX_TEXT)))]
    pub blamed_as: Vec<String>,
    /// Sets its starting size, relative to the other backends. For example, weights of 3 and 1 split 400Mi into 300Mi
    /// and 100Mi. Set it on all backends or none. Without weights, each backend starts at the size that it has. Under
    /// steerBy Module, backends without weights start equal.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub weight: Option<f64>,
    /// The text that its keys start with, in a Redis that it shares with other backends. Set it on all backends or
    /// none.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = MAX_TEXT))]
    pub key_prefix: Option<String>,
    /// The least total memory for its caches. Under steerBy Touch, this much memory is reserved for its keys that have
    /// a TTL.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub min: Option<Quantity>,
    /// The most total memory for its caches.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max: Option<Quantity>,
    /// The pods in the policy's namespace that run its caches.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub selector: Option<LabelSelector>,
    /// Instead of selector: its caches as host:port. In a cluster, this needs the chart's allowAddresses. It does not
    /// work with a budget for each pod or node.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = MAX_ADDRESSES), inner(length(min = 1, max = 260)))]
    pub addresses: Vec<String>,
    /// The container that runs the cache. It is needed only if the pod has several and none declares the cache's port.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 63))]
    pub container: Option<String>,
    /// Resizes the container's memory in place to follow its cache. Needs Kubernetes 1.34.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub resize_pods: bool,
    /// Its caches are Redis or Valkey. Write `redis: {}` for the defaults.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub redis: Option<ServerSpec>,
    /// Its caches are memcached. Write `memcached: {}` for the defaults.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub memcached: Option<ServerSpec>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ServerSpec {
    /// Defaults to 6379 for Redis and 11211 for memcached.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1))]
    pub port: Option<u16>,
    /// Connect with TLS. The server's certificate is checked against the Secret's ca.crt, or else the system's roots.
    #[serde(default)]
    pub tls: bool,
    /// The name that the server's certificate must have. Defaults to the address dialled, which for a pod is its IP.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = MAX_TEXT))]
    pub server_name: Option<String>,
    /// A Secret with username and password, and for TLS ca.crt, tls.crt and tls.key.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub secret_ref: Option<SecretRef>,
    /// Declares that a memcached returns freed memory to the system, as it does on Alpine or with
    /// MALLOC_MMAP_THRESHOLD_=131072.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub releases_memory: bool,
}

mod default {
    pub fn interval() -> String {
        "5s".into()
    }
    pub fn window() -> String {
        "1m".into()
    }
    pub fn backend_label() -> String {
        "blocking_backend".into()
    }
    pub fn one() -> f64 {
        1.0
    }
    pub fn max_step_percent() -> f64 {
        5.0
    }
    pub fn quarter() -> f64 {
        25.0
    }
    pub fn percentile() -> f64 {
        99.0
    }
    pub fn min_requests() -> u32 {
        10
    }
}
