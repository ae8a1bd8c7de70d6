//! A span as the console exporter of the SDK for Python prints it, or the stdout exporter of the SDK for Go.

use std::collections::BTreeMap;

use k8s_openapi::jiff::Timestamp;
use serde::Deserialize;

use super::json::{Attributes, Json, NOT_A_SPAN, Read};
use crate::traces::span::{RawSpan, Sink};

/// The fields have Python's names, and Go's as aliases.
#[derive(Deserialize)]
struct Span<'a> {
    #[serde(borrow, alias = "Name")]
    name: Json<'a>,
    #[serde(alias = "SpanContext")]
    context: Json<'a>,
    parent_id: Json<'a>,
    #[serde(rename = "Parent")]
    parent: Json<'a>,
    #[serde(alias = "SpanKind")]
    kind: Json<'a>,
    #[serde(alias = "StartTime")]
    start_time: Json<'a>,
    #[serde(alias = "EndTime")]
    end_time: Json<'a>,
    #[serde(alias = "Status")]
    status: Json<'a>,
    #[serde(alias = "Attributes")]
    attributes: Json<'a>,
    #[serde(alias = "Resource")]
    resource: Json<'a>,
}

#[derive(Default, Deserialize)]
struct Context<'a> {
    #[serde(borrow, alias = "TraceID")]
    trace_id: Json<'a>,
    #[serde(alias = "SpanID")]
    span_id: Json<'a>,
    #[serde(alias = "TraceState")]
    trace_state: Json<'a>,
}

#[derive(Deserialize)]
struct Status {
    #[serde(alias = "Code")]
    status_code: String,
}

#[derive(Deserialize)]
struct PythonResource<'a> {
    #[serde(borrow)]
    attributes: Json<'a>,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct GoValue<'a> {
    #[serde(borrow)]
    value: Json<'a>,
}

pub fn emit(span: Json, sink: Sink) -> Read<()> {
    let span: Span = span.object().ok_or(NOT_A_SPAN)?;
    let context: Context = span.context.object().unwrap_or_default();
    let parent = span.parent.object().map_or(span.parent_id, |parent: Context| parent.span_id);
    let of_python = span.resource.object().map(|python: PythonResource| python.attributes);
    let resource = attributes(of_python.filter(|all| all.is_object()).unwrap_or(span.resource));
    let own = attributes(span.attributes);
    sink(Ok(&RawSpan {
        trace: context.trace_id.id()?,
        id: context.span_id.id()?,
        parent: parent.id()?,
        name: &span.name.text().unwrap_or_default(),
        kind: span.kind.kind()?,
        start: time(span.start_time)?,
        end: time(span.end_time)?,
        has_error_status: span
            .status
            .object()
            .is_some_and(|status: Status| status.status_code.eq_ignore_ascii_case("error")),
        trace_state: &context.trace_state.text().unwrap_or_default(),
        attributes: &own.pairs(),
        ..RawSpan::of_resource(&resource.pairs(), resource.has_lost_one || own.has_lost_one)
    }));
    Ok(())
}

fn attributes(all: Json<'_>) -> Attributes<'_> {
    if all.is_list() { Attributes::of_list(all, add_gos) } else { Attributes::of_object(all) }
}

/// Go prints an attribute as `{"name": 1}`, and in earlier versions as `{"Key": "name", "Value": {"Value": 1}}`.
fn add_gos<'a>(fields: BTreeMap<String, Json<'a>>, all: &mut Attributes<'a>) {
    match (fields.get("Key").and_then(|key| key.text()), fields.get("Value").and_then(|value| value.object())) {
        (Some(key), Some(GoValue { value })) => all.add(key, value),
        _ => fields.into_iter().for_each(|(key, value)| all.add(key, value)),
    }
}

fn time(text: Json) -> Read<u64> {
    let time = text.text().and_then(|text| text.parse::<Timestamp>().ok()?.as_nanosecond().try_into().ok());
    time.ok_or("a span has a time that is missing, or not as RFC 3339 has it")
}
