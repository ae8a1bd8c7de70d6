//! The CustomResourceDefinition: the schema of the Rust types, with the rules and columns that kubectl shows.

use kube::CustomResourceExt;
use serde_json::{Value, json};

use super::spec::TailCachePolicy;

const SCHEMA: &str = "/spec/versions/0/schema/openAPIV3Schema";

/// `(field, CEL rule, message)`, where `*` in a field is each item of a list.
const RULES: &[(&str, &str, &str)] = &[
    (
        "",
        "self.strategy == 'Static' || (has(self.objectives) && size(self.objectives) > 0)",
        "give at least one objective, or use strategy Static",
    ),
    (
        "",
        "!has(self.budget) || self.budget.per == 'Policy' \
         || self.backends.all(b, !has(b.addresses) || size(b.addresses) == 0)",
        "addresses need budget.per Policy; use a selector",
    ),
    (
        "",
        "self.strategy != 'HillClimb' || !has(self.objectives) || self.objectives.all(o, !has(o.query))",
        "HillClimb compares latencies, so every objective needs a metric",
    ),
    (
        "",
        "!has(self.budget) || !self.backends.exists(b, has(b.keyPrefix))",
        "budget does not go with keyPrefix: the Redis keeps its own maxmemory",
    ),
    (
        "",
        "self.backends.exists(b, has(b.keyPrefix)) == oldSelf.backends.exists(b, has(b.keyPrefix))",
        "a policy cannot change between a budget and keyPrefix; delete it and create it again",
    ),
    (
        "",
        "!has(self.sampleKeys) || !self.sampleKeys || !self.backends.exists(b, has(b.keyPrefix))",
        "sampleKeys does not go with keyPrefix",
    ),
    (
        "",
        "(has(self.budget) ? self.budget.per : 'Policy') == (has(oldSelf.budget) ? oldSelf.budget.per : 'Policy')",
        "budget.per is immutable; delete the policy and create it again",
    ),
    ("interval", "duration(self) >= duration('1s') && duration(self) <= duration('24h')", SECOND_TO_DAY),
    ("taxPercent", "self > 0.0", "must be above 0; to stop resizing, set suspend"),
    ("maxStepPercent", "self > 0.0", "must be above 0; to stop resizing, set suspend"),
    (
        "prometheus.url",
        "self.matches('^https?://[^/@?#]+(/[^?#]*)?$')",
        "must be an http or https URL with no credentials, query or fragment",
    ),
    (
        "objectives",
        "self.all(a, !has(a.name) || self.exists_one(b, has(b.name) && a.name == b.name))",
        "objective names must be unique",
    ),
    ("objectives.*", "has(self.metric) != has(self.query)", "set exactly one of metric and query"),
    (
        "objectives.*",
        "!has(self.query) || (!has(self.target) && (!has(self.matchLabels) || size(self.matchLabels) == 0))",
        "target and matchLabels need a metric, not a query",
    ),
    (
        "objectives.*",
        "!has(self.calls) || has(self.metric)",
        "calls needs a metric, which is the histogram of requests",
    ),
    ("objectives.*.percentile", "self >= 50.0 && self < 100.0", "must be at least 50 and below 100, such as 99"),
    ("objectives.*.window", "duration(self) >= duration('1s') && duration(self) <= duration('24h')", SECOND_TO_DAY),
    (
        "objectives.*.target",
        "duration(self) > duration('0s') && duration(self) <= duration('24h')",
        "must be a duration such as 150ms, up to 24h",
    ),
    ("objectives.*.weight", IS_WEIGHT, NOT_WEIGHT),
    (
        "",
        "!has(self.budget) || !has(self.budget.min) || (has(self.objectives) && self.objectives.exists(o, has(o.target)))",
        "budget.min needs an objective with a target",
    ),
    (
        "budget",
        "!has(self.min) || !has(self.memory) || !isQuantity(string(self.min)) || !isQuantity(string(self.memory)) \
         || quantity(string(self.min)).compareTo(quantity(string(self.memory))) <= 0",
        "min must not be more than memory",
    ),
    ("budget.min", IS_MEMORY, NOT_MEMORY),
    ("budget.memory", IS_MEMORY, NOT_MEMORY),
    // Rules run again on every status write, and this one is quadratic. In a longer list, its key does the check.
    (
        "backends",
        "size(self) > 16 || self.all(a, self.exists_one(b, a.name == b.name))",
        "backend names must be unique",
    ),
    ("backends", "self.all(b, has(b.weight)) || self.all(b, !has(b.weight))", "set weight on all backends or on none"),
    (
        "backends",
        "self.all(b, has(b.keyPrefix)) || self.all(b, !has(b.keyPrefix))",
        "set keyPrefix on all backends or on none",
    ),
    (
        "",
        "(has(self.steerBy) && self.steerBy == 'Touch') \
         || !self.backends.exists(b, has(b.keyPrefix) && (has(b.min) || has(b.max)))",
        "keyPrefix does not go with min or max, unless steerBy is Touch",
    ),
    ("", "!has(self.steerBy) || self.backends.exists(b, has(b.keyPrefix))", "steerBy needs backends with a keyPrefix"),
    (
        "backends.*",
        "!has(self.keyPrefix) || !has(self.memcached)",
        "keyPrefix needs redis: memcached cannot load the module, and its touch would rewrite each key's TTL",
    ),
    (
        "backends.*",
        "!has(self.resizePods) || !self.resizePods || (has(self.selector) && !has(self.keyPrefix))",
        "resizePods needs a selector, and does not go with keyPrefix",
    ),
    (
        "backends.*",
        "has(self.redis) != has(self.memcached)",
        "set exactly one of redis and memcached; `redis: {}` gives the defaults",
    ),
    ("backends.*.redis", "!has(self.releasesMemory) || !self.releasesMemory", "releasesMemory is for memcached only"),
    (
        "backends.*",
        "has(self.selector) != (has(self.addresses) && size(self.addresses) > 0)",
        "set exactly one of selector and addresses",
    ),
    (
        "backends.*",
        "!has(self.min) || !has(self.max) || !isQuantity(string(self.min)) || !isQuantity(string(self.max)) \
         || quantity(string(self.min)).compareTo(quantity(string(self.max))) <= 0",
        "min must not be more than max",
    ),
    ("backends.*.weight", IS_WEIGHT, NOT_WEIGHT),
    ("backends.*.min", IS_MEMORY, NOT_MEMORY),
    ("backends.*.max", IS_MEMORY, NOT_MEMORY),
    ("backends.*.max", "string(self) != '0'", "must not be 0; leave it out for no maximum"),
    ("backends.*.redis", HAS_TLS_FOR_NAME, "serverName needs tls: true"),
    ("backends.*.memcached", HAS_TLS_FOR_NAME, "serverName needs tls: true"),
    (
        "backends.*.selector",
        "(has(self.matchLabels) && size(self.matchLabels) > 0) \
         || (has(self.matchExpressions) && size(self.matchExpressions) > 0)",
        "must name at least one label",
    ),
];
const IS_WEIGHT: &str = "self > 0.0 && self <= 1e9";
const NOT_WEIGHT: &str = "must be above 0 and at most 1000000000";
const HAS_TLS_FOR_NAME: &str = "!has(self.serverName) || (has(self.tls) && self.tls)";
const SECOND_TO_DAY: &str = "must be a duration from 1s to 24h, such as 30s";
const IS_MEMORY: &str = "string(self) == '0' \
    || (isQuantity(string(self)) && quantity(string(self)).compareTo(quantity('1Mi')) >= 0 \
    && quantity(string(self)).compareTo(quantity('256Ti')) <= 0)";
const NOT_MEMORY: &str = "must be an amount of memory such as 512Mi or 1.5Gi; 512m is half a byte";

fn crd() -> Value {
    let mut crd = json!(TailCachePolicy::crd());
    let column = |name: &str, path: &str| json!({"name": name, "type": "string", "jsonPath": path});
    crd["spec"]["versions"][0]["additionalPrinterColumns"] = json!([
        column("Ready", r#".status.conditions[?(@.type=="Ready")].status"#),
        column("Reason", r#".status.conditions[?(@.type=="Ready")].reason"#),
        column("Latency", ".status.latency"),
        column("Bottleneck", ".status.bottleneck"),
        column("Budget", ".spec.budget.memory"),
        {"name": "Age", "type": "date", "jsonPath": ".metadata.creationTimestamp"},
        {"name": "Last Step", "type": "date", "jsonPath": ".status.lastStepTime"},
    ]);

    let schema = crd.pointer_mut(SCHEMA).expect("a derived CRD has a schema");
    // GitOps tools take a policy with no status for a healthy one. This tells them to wait for the operator.
    schema["properties"]["status"]["default"] = json!({"observedGeneration": -1});
    for (field, rule, message) in RULES {
        let parts = field.split('.').filter(|part| !part.is_empty());
        let node = parts.fold(&mut schema["properties"]["spec"], |node, part| match part {
            "*" => &mut node["items"],
            name => &mut node["properties"][name],
        });
        let rule = json!({"rule": rule, "message": message});
        match &mut node["x-kubernetes-validations"] {
            Value::Array(rules) => rules.push(rule),
            none => *none = json!([rule]),
        }
    }
    tidy(schema);
    crd
}

/// Unwraps descriptions, which kubectl wraps itself, and drops what Kubernetes would warn about or treat differently.
fn tidy(schema: &mut Value) {
    let Some(node) = schema.as_object_mut() else { return };
    if let Some(Value::String(description)) = node.get_mut("description") {
        *description = description.replace('\n', " ");
    }
    // A null is then dropped on the way in, so that `redis:` alone does not count as set.
    node.remove("nullable");
    if let Some(Value::Array(values)) = node.get_mut("enum") {
        values.retain(|value| !value.is_null());
    }
    if node.get("format").and_then(Value::as_str).is_some_and(|format| format.starts_with("uint")) {
        node.remove("format");
    }
    if let Some(Value::Object(properties)) = node.get_mut("properties") {
        properties.values_mut().for_each(tidy);
    }
    node.get_mut("items").map(tidy);
}

pub fn crd_yaml() -> String {
    serde_saphyr::to_string(&crd()).expect("JSON values can be written as YAML")
}

/// The OpenAPI schema of `spec` or `status`.
pub fn schema_of(part: &str) -> Value {
    crd().pointer_mut(&format!("{SCHEMA}/properties/{part}")).map(Value::take).unwrap_or_default()
}
