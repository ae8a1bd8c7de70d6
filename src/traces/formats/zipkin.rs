//! A span in version 2 of Zipkin's JSON, which its UI downloads. Its times are microseconds.

use serde::Deserialize;

use super::json::{Attributes, Json, NOT_A_SPAN, Read};
use crate::traces::span::{RawSpan, Sink, Value};

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Span<'a> {
    #[serde(borrow)]
    trace_id: Json<'a>,
    id: Json<'a>,
    parent_id: Json<'a>,
    name: Json<'a>,
    kind: Json<'a>,
    timestamp: Json<'a>,
    duration: Json<'a>,
    local_endpoint: Json<'a>,
    remote_endpoint: Json<'a>,
    tags: Json<'a>,
}

#[derive(Default, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Endpoint<'a> {
    #[serde(borrow)]
    service_name: Json<'a>,
    ipv4: Json<'a>,
    ipv6: Json<'a>,
    port: Json<'a>,
}

pub fn emit(span: Json, sink: Sink) -> Read<()> {
    let span: Span = span.object().ok_or(NOT_A_SPAN)?;
    let [local, remote] =
        [span.local_endpoint, span.remote_endpoint].map(|end| end.object::<Endpoint>().unwrap_or_default());
    let mut attributes = Attributes::of_object(span.tags);
    // Exporters fill the remote name with whatever they have, so it counts for no more than a host's.
    attributes.add("peer.hostname", remote.service_name);
    attributes.add("peer.ipv4", remote.ipv4);
    attributes.add("peer.ipv6", remote.ipv6);
    attributes.add("peer.port", remote.port);

    let (pairs, start) = (attributes.pairs(), span.timestamp.time(1000)?);
    sink(Ok(&RawSpan {
        trace: span.trace_id.id()?,
        id: span.id.id()?,
        parent: span.parent_id.id()?,
        service: &local.service_name.text().unwrap_or_default(),
        name: &span.name.text().unwrap_or_default(),
        kind: span.kind.kind()?,
        start,
        end: start.saturating_add(span.duration.time(1000)?),
        // The tag may well be empty.
        has_error_status: pairs.iter().any(|pair| matches!(pair, ("error", value) if *value != Value::Text("false"))),
        attributes: &pairs,
        ..RawSpan::of_resource(&pairs, attributes.has_lost_one)
    }));
    Ok(())
}
