//! Writing spans, and asking `tailcache blame` about them.

use std::{fs, path::PathBuf};

use anyhow::{Context, Result};
use serde_json::{Value, json};
use tailcache_harness::Output;

use super::tailcache;

const EPOCH: u64 = 1_800_000_000_000_000_000;

pub fn requests(output: Output) -> Result<Vec<Value>> {
    output.success()?.lines().map(|line| Ok(serde_json::from_str(line)?)).collect()
}

pub async fn requests_in(file: PathBuf) -> Result<Vec<Value>> {
    requests(tailcache(&["blame", "--output", "json", &file.to_string_lossy()]).await?)
}

/// Runs `tailcache blame` on files with these contents.
pub async fn blame_on(rules: &str, traces: impl AsRef<[u8]>) -> Result<Output> {
    let folder = tempfile::tempdir()?;
    let [rules_file, traces_file] = ["rules.yaml", "traces.json"].map(|name| folder.path().join(name));
    fs::write(&rules_file, rules)?;
    fs::write(&traces_file, traces)?;
    tailcache(&["blame", "--output", "json", "-f", &rules_file.to_string_lossy(), &traces_file.to_string_lossy()]).await
}

/// A span of trace 1 from `start` to `end` milliseconds. A `parent` of zero is none.
pub fn span(id: u64, parent: u64, kind: &str, name: &str, [start, end]: [u64; 2], attributes: Value) -> Value {
    let attributes = attributes.as_object().into_iter().flatten();
    let attributes = attributes.map(|(key, value)| json!({"key": key, "value": {"stringValue": value}}));
    json!({
        "traceId": format!("{:032x}", 1),
        "spanId": format!("{id:016x}"),
        "parentSpanId": if parent == 0 { String::new() } else { format!("{parent:016x}") },
        "kind": format!("SPAN_KIND_{kind}"),
        "name": name,
        "startTimeUnixNano": (EPOCH + start * 1_000_000).to_string(),
        "endTimeUnixNano": (EPOCH + end * 1_000_000).to_string(),
        "attributes": attributes.collect::<Vec<_>>(),
    })
}

/// One line of the Collector's file exporter.
pub fn line(service: &str, spans: &[Value]) -> String {
    let resource = json!({"attributes": [{"key": "service.name", "value": {"stringValue": service}}]});
    format!("{}\n", json!({"resourceSpans": [{"resource": resource, "scopeSpans": [{"spans": spans}]}]}))
}

/// The request of `shop` that lasts until `end`, which is span 1.
pub fn request(end: u64) -> Value {
    span(1, 0, "SERVER", "GET /p", [0, end], json!({}))
}

/// A call that span 1 makes.
pub fn call(id: u64, host: &str, times: [u64; 2]) -> Value {
    span(id, 1, "CLIENT", "GET", times, json!({"server.address": host}))
}

pub fn failed(mut span: Value) -> Value {
    span["status"] = json!({"code": 2});
    span
}

/// The blocking backend of the first request of `service`, and its time with each backend.
pub async fn blame_of(service: &str, rules: &str, traces: &str) -> Result<(String, Value)> {
    let found = requests(blame_on(rules, traces).await?)?;
    let request = found.iter().find(|request| request["service"] == service).context("it has no such request")?;
    Ok((request["blockingBackend"].as_str().context("no blockingBackend")?.into(), request["waitedMs"].clone()))
}

/// The blocking backend of a request of `shop` with these spans, and no rules.
pub async fn blocker(spans: &[Value]) -> Result<String> {
    Ok(blame_of("shop", "", &line("shop", spans)).await?.0)
}
