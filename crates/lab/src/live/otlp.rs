//! Just enough of OTLP to send spans as protobuf over HTTP.

use std::{net::SocketAddr, ops::Range, time::Duration};

use anyhow::{Context, Result, bail};
use reqwest::{StatusCode, header::CONTENT_TYPE};
use tailcache_harness::Message;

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
    let resource = Message::default().nested(1, attribute("service.name", Value::Text(service)));
    let scope = Message::default().nested(1, Message::default().bytes(1, "tailcache-lab"));
    let scope = spans.iter().fold(scope, |scope, span| scope.nested(2, span.encode()));
    Message::default().nested(1, Message::default().nested(1, resource).nested(2, scope)).into_bytes()
}

impl Span {
    fn encode(&self) -> Message {
        let mut message = Message::default().bytes(1, self.trace.to_be_bytes()).bytes(2, self.id.to_be_bytes());
        if let Some(parent) = self.parent {
            message = message.bytes(4, parent.to_be_bytes());
        }
        let [start, end] = [self.time.start, self.time.end].map(|time| time.as_nanos() as u64);
        let message = message.bytes(5, self.name).unsigned(6, self.kind as u64).fixed64(7, start).fixed64(8, end);
        self.attributes.iter().fold(message, |message, &(key, value)| message.nested(9, attribute(key, value)))
    }
}

fn attribute(key: &str, value: Value) -> Message {
    let value = match value {
        Value::Text(text) => Message::default().bytes(1, text),
        Value::Integer(number) => Message::default().unsigned(3, number),
    };
    Message::default().bytes(1, key).nested(2, value)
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
