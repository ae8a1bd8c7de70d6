//! The JSON that Jaeger's UI downloads. Its times are microseconds.

use std::collections::HashMap;

use serde::Deserialize;

use super::json::{Attributes, Json, NOT_A_SPAN, Read, or_reject};
use crate::traces::span::{Kind, RawSpan, Sink};

#[derive(Deserialize)]
pub struct Trace<'a> {
    #[serde(borrow)]
    spans: Vec<Json<'a>>,
    processes: Option<HashMap<String, Json<'a>>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Process<'a> {
    #[serde(borrow)]
    service_name: Json<'a>,
    tags: Json<'a>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Span<'a> {
    #[serde(borrow, rename = "traceID")]
    trace_id: Json<'a>,
    #[serde(rename = "spanID")]
    span_id: Json<'a>,
    #[serde(rename = "processID")]
    process_id: Json<'a>,
    process: Json<'a>,
    operation_name: Json<'a>,
    start_time: Json<'a>,
    duration: Json<'a>,
    references: Json<'a>,
    tags: Json<'a>,
}

#[derive(Deserialize)]
struct Reference<'a> {
    #[serde(rename = "refType")]
    kind: String,
    #[serde(borrow, rename = "spanID")]
    span_id: Json<'a>,
}

#[derive(Deserialize)]
struct Tag<'a> {
    key: String,
    #[serde(borrow)]
    value: Json<'a>,
}

impl Trace<'_> {
    pub fn emit(&self, sink: Sink) {
        for span in &self.spans {
            or_reject(sink, |sink| self.emit_one(&span.object().ok_or(NOT_A_SPAN)?, sink));
        }
    }

    fn emit_one(&self, span: &Span, sink: Sink) -> Read<()> {
        let listed = || self.processes.as_ref()?.get(&*span.process_id.text()?)?.object();
        let process: Option<Process> = span.process.object().or_else(listed);
        let of_process = tags(process.as_ref().map(|process| process.tags).unwrap_or_default());
        let (own, resource) = (tags(span.tags), of_process.pairs());
        let tagged = RawSpan { attributes: &own.pairs(), ..RawSpan::of_resource(&resource, own.has_lost_one) };

        let references: Option<Vec<Reference>> = span.references.items().into_iter().map(Json::object).collect();
        let references = references.ok_or("a span has a reference that cannot be read")?;
        // Nothing waits for a span that merely follows from another.
        let parent = references.iter().find(|reference| reference.kind == "CHILD_OF");
        let start = span.start_time.time(1000)?;
        sink(Ok(&RawSpan {
            trace: span.trace_id.id()?,
            id: span.span_id.id()?,
            parent: parent.map_or(Ok(0), |parent| parent.span_id.id())?,
            service: &process.and_then(|process| process.service_name.text()).unwrap_or_default(),
            name: &span.operation_name.text().unwrap_or_default(),
            kind: Kind::from_name(tagged.text(&["span.kind"]).unwrap_or_default()).ok_or(Kind::UNKNOWN)?,
            start,
            end: start.saturating_add(span.duration.time(1000)?),
            has_error_status: tagged.text(&["otel.status_code"]) == Some("ERROR"),
            trace_state: tagged.text(&["w3c.tracestate"]).unwrap_or_default(),
            ..tagged
        }));
        Ok(())
    }
}

fn tags(list: Json<'_>) -> Attributes<'_> {
    Attributes::of_list(list, |Tag { key, value }, all| all.add(key, value))
}
