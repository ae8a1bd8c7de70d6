//! What a policy reports. Each doc comment here is what `kubectl explain` shows.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::{Condition, Time};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::quantity::Quantity;

pub const READY: &str = "Ready";
pub const STALLED: &str = "Stalled";
pub const DEGRADED: &str = "Degraded";
pub const OBJECTIVE_MET: &str = "ObjectiveMet";
/// The reason of `Ready` while a policy writes to its caches.
pub const REBALANCING: &str = "Rebalancing";

/// What the last step saw and did.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Status {
    /// The generation of the spec that this status describes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub observed_generation: Option<i64>,
    /// The time of the step that this status describes. It is renewed every minute, even if nothing else changes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_step_time: Option<Time>,
    /// Ready, Stalled (needs a person), Degraded (some caches are held or capped) and, with a target, ObjectiveMet.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["type"]))]
    pub conditions: Vec<Condition>,
    /// The latency of the first objective at its percentile.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub latency: Option<String>,
    /// The backend with the most blame.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bottleneck: Option<String>,
    /// The part of the budget that no cache has.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unallocated: Option<Quantity>,
    /// With sampleKeys: the smallest budget.memory that would have lost almost no hits in the last day.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub recommended_budget: Option<Quantity>,
    /// What each objective measured.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub objectives: Vec<ObjectiveStatus>,
    /// The blame and the total memory of each backend.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub backends: Vec<BackendStatus>,
    /// Under steerBy Touch: the Redis as a whole.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub shared_redis: Option<SharedRedisStatus>,
    /// A suggested change to the policy, such as a lower floor or a first target.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub advice: Option<String>,
    /// Problems that make the blame less accurate, but do not stop the policy.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct SharedRedisStatus {
    /// The memory of the keys that belong to no backend.
    pub other_keys: Quantity,
    /// Their percentage of the memory that all keys take.
    pub other_keys_percent: f64,
    /// The Redis's hit ratio in percent, without tailcache's touches.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hit_percent: Option<f64>,
    /// The percentage of its memory that is in keys which are being touched.
    pub touched_percent: f64,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ObjectiveStatus {
    /// The objective's name, or its metric's.
    pub name: String,
    /// The latency at its percentile. An objective with a query has none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub latency: Option<String>,
    /// With sampleKeys: what that would be with the projected miss ratios, if each miss took as long as it does now.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub projected_latency: Option<String>,
    /// The latency to stay under.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub target: Option<String>,
    /// Whether the latency is within the target.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub met: Option<bool>,
    /// Whether its blame is estimated from calls, and not read from each request's label.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub blame_estimated: bool,
    /// Requests in the band during the window.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub requests: Option<i64>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct BackendStatus {
    /// The backend's name in the spec.
    pub name: String,
    /// The percentage of the slow requests that waited longest for it. Absent without a usable signal.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub blame_percent: Option<f64>,
    /// The sum of its caches' limits when they were first found. While a policy's pods start one by one, it grows with them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub initial: Option<Quantity>,
    /// How many pods or nodes initial was spread over, if more than one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub initial_budgets: Option<i32>,
    /// What each of its present caches would have without tailcache. It is the default budget, and what deleting the policy
    /// returns to.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub originals: Vec<OriginalStatus>,
    /// Under steerBy Module: the cost that its keys were first found with. It is a number, AUTO, or none for no class.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub initial_cost: Option<String>,
    /// Under steerBy Touch, while keys are touched: the share that it had before that.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub initial_share_percent: Option<f64>,
    /// The highest limit that a restart would bring back to one of its caches, or 0 for none. Absent if unknown.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub configured_limit: Option<Quantity>,
    /// With resizePods: the most that one of its caches would load from a snapshot or append-only file at a restart.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub snapshot: Option<Quantity>,
    /// With memcached that keeps the memory it frees: the most that one of its caches has held, which counts as resident.
    /// Absent while none has shrunk.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub peak_resident: Option<Quantity>,
    /// The sum of the limits that its caches had when the step began.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub allocated: Option<Quantity>,
    /// The sum of its limits after the step. In Recommend mode, what that would be.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub target: Option<Quantity>,
    /// The part of its share that is kept for caches whose pods have gone, for ten minutes or until they are replaced.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reserved: Option<Quantity>,
    /// How many caches the reserved memory is kept for, if more than one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reserved_caches: Option<i32>,
    /// In one budget, the part of its starting share that Adaptive gave to others while it had a use for it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub taken: Option<Quantity>,
    /// Adaptive's long memory of how much it has held up slow requests while a target was at risk, from 0 to 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub trouble: Option<f64>,
    /// The memory that it would have after ten minutes of the same blame.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub projected: Option<Quantity>,
    /// With sampleKeys: the part of its lookups that missed in about the last minute, from 0 to 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub miss_ratio: Option<f64>,
    /// With sampleKeys: what that would settle at with the projected memory.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub projected_miss_ratio: Option<f64>,
    /// How sure that is.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub projection: Option<Projection>,
    /// With sampleKeys: what its memory is worth. Amounts are for one budget, and leave out replicas.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub miss_curve: Option<MissCurveStatus>,
    /// With resizePods: the sum of its containers' memory limits.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub containers: Option<Quantity>,
    /// With resizePods: what that would be with the projected memory.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub projected_containers: Option<Quantity>,
    /// In a shared Redis: the percentage that its keys are meant to take up.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub share_percent: Option<f64>,
    /// With keyPrefix: where ten minutes of the present blame would take its share.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub projected_share_percent: Option<f64>,
    /// Under steerBy Module: the cost of its keys after the step, where a key with no class costs 1. In Recommend mode, what
    /// that would be.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cost: Option<f64>,
    /// The memory that its caches use. In a shared Redis, an estimate for its keys.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub used: Option<Quantity>,
    /// Under steerBy Touch: the percentage of the Redis's key memory that its keys take up now.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub used_percent: Option<f64>,
    /// How many caches it has.
    #[serde(default)]
    pub caches: i32,
    /// How many of them can be read, and resized or steered.
    #[serde(default)]
    pub ready_caches: i32,
    /// Why its size changes or stays, and what to do about any problem.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub message: Option<String>,
    /// Where the message tells why the policy is Degraded: the reason, as that condition would have it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct OriginalStatus {
    /// The limit of one cache, or 0 for none.
    pub limit: Quantity,
    /// The memory of its container.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub container: Option<Quantity>,
    /// The caches that this is for. Absent for all those that no other entry names.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub caches: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Projection {
    /// The least that the projected miss ratio is likely to be.
    pub low: f64,
    /// The most.
    pub high: f64,
    /// Whether the projected memory is outside the part of the curve that was measured.
    pub extrapolated: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct MissCurveStatus {
    /// When it was last measured. It is dropped after a day.
    pub time: Time,
    /// The least memory that would have lost next to no hits at any time that was sampled in the last day.
    pub needed: Quantity,
    /// Beyond this the points are extrapolated.
    pub measured_up_to: Quantity,
    /// Each is an amount of memory, the miss ratio at it, and the two ends of that ratio's range, with spaces between.
    pub points: Vec<String>,
}

impl Status {
    pub fn condition(&self, kind: &str) -> Option<&Condition> {
        self.conditions.iter().find(|condition| condition.type_ == kind)
    }

    pub fn is(&self, kind: &str) -> bool {
        self.condition(kind).is_some_and(|condition| condition.status == "True")
    }
}
