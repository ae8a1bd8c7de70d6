//! OTLP's JSON, as the specification has it and as files in the wild do: numbers as strings or not, enums by name.

use std::borrow::Cow;
use std::collections::HashMap;

use serde::Deserialize;

use super::json::{Attributes, Json, NOT_A_SPAN, Read, or_reject};
use crate::traces::span::{RawSpan, Sink};

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Request<T> {
    #[serde(alias = "resource_spans", alias = "batches")]
    resource_spans: Option<Vec<T>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct ResourceSpans<'a> {
    #[serde(borrow)]
    resource: Json<'a>,
    #[serde(alias = "scope_spans", alias = "instrumentationLibrarySpans")]
    scope_spans: Option<Vec<ScopeSpans<'a>>>,
}

#[derive(Deserialize)]
struct Resource<'a> {
    #[serde(borrow)]
    attributes: Json<'a>,
}

#[derive(Deserialize)]
struct ScopeSpans<'a> {
    #[serde(borrow)]
    spans: Option<Vec<Json<'a>>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Span<'a, A> {
    #[serde(borrow, alias = "trace_id")]
    trace_id: Json<'a>,
    #[serde(alias = "span_id")]
    span_id: Json<'a>,
    #[serde(alias = "parent_span_id")]
    parent_span_id: Json<'a>,
    #[serde(alias = "trace_state")]
    trace_state: Json<'a>,
    name: Json<'a>,
    kind: Json<'a>,
    #[serde(alias = "start_time_unix_nano")]
    start_time_unix_nano: Json<'a>,
    #[serde(alias = "end_time_unix_nano")]
    end_time_unix_nano: Json<'a>,
    status: Json<'a>,
    attributes: A,
}

#[derive(Deserialize)]
struct Status<'a> {
    #[serde(borrow)]
    code: Json<'a>,
}

#[derive(Deserialize)]
struct Attribute<'a> {
    #[serde(borrow)]
    key: Cow<'a, str>,
    #[serde(borrow)]
    value: Option<AnyValue<'a>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct AnyValue<'a> {
    #[serde(borrow, alias = "string_value")]
    string_value: Json<'a>,
    #[serde(alias = "bool_value")]
    bool_value: Json<'a>,
    #[serde(alias = "double_value")]
    double_value: Json<'a>,
    #[serde(alias = "int_value")]
    int_value: Json<'a>,
    #[serde(alias = "array_value")]
    array_value: Json<'a>,
}

#[derive(Deserialize)]
struct List<'a> {
    #[serde(borrow)]
    values: Json<'a>,
}

/// Gives `sink` each span of an export request.
pub fn emit(request: &str, sink: Sink) -> Result<(), String> {
    if let Ok(Request::<ResourceSpans> { resource_spans: Some(all) }) = serde_json::from_str(request) {
        all.iter().for_each(|spans| spans.emit(sink));
        return Ok(());
    }
    // That was the fast way, which fails if one resource has the wrong shape.
    let all = serde_json::from_str::<Request<Json>>(request).map_err(|error| error.to_string())?.resource_spans;
    let has_other_fields = |fields: HashMap<String, Json>| fields.values().any(|field| !field.is_absent());
    if all.is_none() && serde_json::from_str(request).is_ok_and(has_other_fields) {
        return Err("it has no resourceSpans".into());
    }
    for spans in all.into_iter().flatten() {
        match spans.object::<ResourceSpans>() {
            Some(spans) => spans.emit(sink),
            None => sink(Err("an item of resourceSpans has the wrong shape")),
        }
    }
    Ok(())
}

impl ResourceSpans<'_> {
    pub fn emit(&self, sink: Sink) {
        let resource = self.resource.object::<Resource>();
        let is_lost = resource.is_none() && !self.resource.is_absent();
        let attributes =
            Attributes::of_list(resource.map(|resource| resource.attributes).unwrap_or_default(), Attribute::add_to);
        let pairs = attributes.pairs();
        let resource = RawSpan::of_resource(&pairs, attributes.has_lost_one || is_lost);
        for span in self.scope_spans.iter().flatten().flat_map(|scope| scope.spans.iter().flatten()) {
            // Attributes are read faster together, which fails if one of them has the wrong shape.
            or_reject(sink, |sink| match span.object::<Span<Option<Vec<Attribute>>>>() {
                Some(mut span) => {
                    let mut attributes = Attributes::default();
                    span.attributes.take().into_iter().flatten().for_each(|one| one.add_to(&mut attributes));
                    span.emit(resource, &attributes, sink)
                }
                None => {
                    let span = span.object::<Span<Json>>().ok_or(NOT_A_SPAN)?;
                    span.emit(resource, &Attributes::of_list(span.attributes, Attribute::add_to), sink)
                }
            });
        }
    }
}

impl<A> Span<'_, A> {
    fn emit(&self, resource: RawSpan, attributes: &Attributes, sink: Sink) -> Read<()> {
        const ERROR: i128 = 2;
        let code = self.status.object::<Status>().map(|status| status.code).unwrap_or_default();
        // Protobuf's JSON leaves out a zero.
        let time = |time: Json| if time.is_absent() { Ok(0) } else { time.time(1) };
        sink(Ok(&RawSpan {
            trace: self.trace_id.id()?,
            id: self.span_id.id()?,
            parent: self.parent_span_id.id()?,
            name: &self.name.text().unwrap_or_default(),
            kind: self.kind.kind()?,
            start: time(self.start_time_unix_nano)?,
            end: time(self.end_time_unix_nano)?,
            has_error_status: code.integer() == Some(ERROR)
                || code.text().is_some_and(|name| name.to_ascii_uppercase().ends_with("ERROR")),
            trace_state: &self.trace_state.text().unwrap_or_default(),
            attributes: &attributes.pairs(),
            has_lost_an_attribute: resource.has_lost_an_attribute || attributes.has_lost_one,
            ..resource
        }));
        Ok(())
    }
}

impl<'a> Attribute<'a> {
    fn add_to(self, attributes: &mut Attributes<'a>) {
        let first = |list: Json<'a>| list.object::<List>()?.values.items().first()?.object::<AnyValue>();
        match self.value.map(|value| first(value.array_value).unwrap_or(value)) {
            Some(value) if !value.int_value.is_absent() => attributes.add_integer(self.key, value.int_value),
            Some(AnyValue { string_value, bool_value, double_value, .. }) => {
                let given = [string_value, bool_value, double_value].into_iter().find(|value| !value.is_absent());
                attributes.add(self.key, given.unwrap_or_default());
            }
            None => {}
        }
    }
}
