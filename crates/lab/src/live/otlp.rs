//! Sending spans as OTLP protobuf over HTTP.

use std::{net::SocketAddr, ops::Range, time::Duration};

use anyhow::{Context, Result, bail};
use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use opentelemetry_proto::tonic::common::v1::{AnyValue, KeyValue, any_value};
use opentelemetry_proto::tonic::resource::v1::Resource;
use opentelemetry_proto::tonic::trace::v1::{self as trace, ResourceSpans, ScopeSpans};
use prost::Message;
use reqwest::{StatusCode, header::CONTENT_TYPE};

pub struct Span {
    pub trace: u128,
    pub id: u64,
    pub parent: Option<u64>,
    pub name: &'static str,
    pub kind: Kind,
    /// Since the Unix epoch.
    pub time: Range<Duration>,
    pub attributes: Vec<(&'static str, Value)>,
}

#[derive(Clone, Copy)]
pub enum Kind {
    Server = 2,
    Client = 3,
}

#[derive(Clone, Copy)]
pub enum Value {
    Text(&'static str),
    Integer(u64),
}

/// An `ExportTraceServiceRequest` with the spans of one service.
pub fn encode(service: &'static str, spans: &[Span]) -> Vec<u8> {
    let resource =
        Resource { attributes: vec![attribute("service.name", Value::Text(service))], ..Resource::default() };
    let scope = ScopeSpans { spans: spans.iter().map(Span::message).collect(), ..ScopeSpans::default() };
    let spans = ResourceSpans { resource: Some(resource), scope_spans: vec![scope], ..ResourceSpans::default() };
    ExportTraceServiceRequest { resource_spans: vec![spans] }.encode_to_vec()
}

impl Span {
    fn message(&self) -> trace::Span {
        trace::Span {
            trace_id: self.trace.to_be_bytes().into(),
            span_id: self.id.to_be_bytes().into(),
            parent_span_id: self.parent.map_or(Vec::new(), |parent| parent.to_be_bytes().into()),
            name: self.name.into(),
            kind: self.kind as i32,
            start_time_unix_nano: self.time.start.as_nanos() as u64,
            end_time_unix_nano: self.time.end.as_nanos() as u64,
            attributes: self.attributes.iter().map(|&(key, value)| attribute(key, value)).collect(),
            ..trace::Span::default()
        }
    }
}

fn attribute(key: &str, value: Value) -> KeyValue {
    let value = match value {
        Value::Text(text) => any_value::Value::StringValue(text.into()),
        Value::Integer(number) => any_value::Value::IntValue(number.cast_signed()),
    };
    KeyValue { key: key.into(), value: Some(AnyValue { value: Some(value) }), ..KeyValue::default() }
}

/// Clones share their connections.
#[derive(Clone)]
pub struct Client {
    http: reqwest::Client,
    url: reqwest::Url,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Reply {
    Taken,
    /// Some spans were rejected for good.
    PartlyTaken,
    TryLater,
}

impl Client {
    pub fn new(address: SocketAddr) -> Result<Self> {
        Ok(Self { http: tailcache_harness::http_client()?, url: format!("http://{address}/v1/traces").parse()? })
    }

    pub async fn send(&self, message: Vec<u8>) -> Result<Reply> {
        let request = self.http.post(self.url.clone()).header(CONTENT_TYPE, "application/x-protobuf").body(message);
        let response = request.send().await.context("sending spans")?;
        match (response.status(), response.bytes().await?) {
            (StatusCode::OK, rejections) if rejections.is_empty() => Ok(Reply::Taken),
            (StatusCode::OK, _) => Ok(Reply::PartlyTaken),
            (StatusCode::SERVICE_UNAVAILABLE, _) => Ok(Reply::TryLater),
            (status, body) => bail!("the receiver rejected spans with {status}: {}", String::from_utf8_lossy(&body)),
        }
    }
}
