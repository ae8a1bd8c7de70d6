//! OTLP over HTTP and gRPC. Both are one POST with one message, and differ only in framing and in how they say no.

use std::borrow::Cow;
use std::iter;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use axum::Router;
use axum::body::{Body, Bytes};
use axum::extract::{Request, State};
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use http_body_util::{BodyExt, Full};
use serde_json::json;
use tokio::sync::Semaphore;
use tokio::time::timeout;
use tracing::warn;

use super::formats::{Format, protobuf};
use super::framing::{self, MAX_MESSAGE, Unreadable};
use super::pipeline::Pipeline;
use crate::exposition::{self, serve};

/// Messages that are read at once, which bounds the memory that they take.
const MAX_IN_FLIGHT: usize = 4;
const PATIENCE: Duration = Duration::from_secs(5);
const BETWEEN_WARNINGS: Duration = Duration::from_secs(60);

pub struct Addresses {
    pub grpc: SocketAddr,
    pub http: SocketAddr,
    pub metrics: SocketAddr,
}

struct Receiver {
    pipeline: Mutex<Pipeline>,
    in_flight: Semaphore,
}

/// Why a message was not taken, as each protocol says it.
struct Refusal {
    http: StatusCode,
    grpc: u8,
    message: String,
}

type Unpack = for<'a> fn(&str, &'a [u8]) -> Result<Cow<'a, [u8]>, Unreadable>;
type Rejected = Option<(u64, &'static str)>;

pub async fn run(pipeline: Pipeline, addresses: Addresses) -> anyhow::Result<()> {
    let receiver = Arc::new(Receiver { pipeline: pipeline.into(), in_flight: Semaphore::new(MAX_IN_FLIGHT) });
    let method = "/opentelemetry.proto.collector.trace.v1.TraceService/Export";
    let metrics =
        async |State(receiver): State<Arc<Receiver>>| exposition::page(iter::once(receiver.pipeline().metrics()));
    let own =
        Router::new().route("/metrics", get(metrics)).route("/healthz", get("ok\n")).route("/readyz", get("ok\n"));

    let grpc =
        serve("OTLP over gRPC", addresses.grpc, Router::new().route(method, post(grpc)).with_state(receiver.clone()))
            .await?;
    let http = serve(
        "OTLP over HTTP",
        addresses.http,
        Router::new().route("/v1/traces", post(http)).with_state(receiver.clone()),
    )
    .await?;
    let own = serve("/metrics, /healthz and /readyz", addresses.metrics, own.with_state(receiver.clone())).await?;
    tokio::select! {
        result = async { tokio::try_join!(grpc, http, own) } => Ok(result.map(drop)?),
        () = receiver.keep_settling() => Ok(()),
    }
}

async fn http(State(receiver): State<Arc<Receiver>>, request: Request) -> Response {
    let (parts, body) = request.into_parts();
    let media_type = text(&parts.headers, header::CONTENT_TYPE.as_str()).to_ascii_lowercase();
    let format = match media_type.split(';').next().unwrap_or_default().trim() {
        "application/x-protobuf" | "application/protobuf" => Format::Protobuf,
        "application/json" => Format::Json,
        _ => {
            let cure = "Content-Type must be application/x-protobuf or application/json\n";
            return (StatusCode::UNSUPPORTED_MEDIA_TYPE, cure).into_response();
        }
    };
    let encoding = text(&parts.headers, header::CONTENT_ENCODING.as_str());
    let outcome = receiver.take(format, body, encoding, framing::decompress).await;

    let status = outcome.as_ref().map_or_else(|refusal| refusal.http, |_| StatusCode::OK);
    let mut response = match (format, outcome) {
        (Format::Protobuf, Ok(rejected)) => export_response(rejected).into_response(),
        (Format::Protobuf, Err(refusal)) => {
            protobuf::numbered_text(refusal.grpc.into(), &refusal.message).into_response()
        }
        (Format::Json, Ok(None)) => "{}".into_response(),
        (Format::Json, Ok(Some((count, why)))) => {
            json!({"partialSuccess": {"rejectedSpans": count.to_string(), "errorMessage": why}})
                .to_string()
                .into_response()
        }
        (Format::Json, Err(refusal)) => {
            json!({"code": refusal.grpc, "message": refusal.message}).to_string().into_response()
        }
    };
    let content_type = if format == Format::Json { "application/json" } else { "application/x-protobuf" };
    response.headers_mut().insert(header::CONTENT_TYPE, HeaderValue::from_static(content_type));
    if status == StatusCode::SERVICE_UNAVAILABLE {
        response.headers_mut().insert(header::RETRY_AFTER, 1.into());
    }
    (status, response).into_response()
}

async fn grpc(State(receiver): State<Arc<Receiver>>, request: Request) -> Response {
    let (parts, body) = request.into_parts();
    let headers = [("content-type", "application/grpc"), ("grpc-accept-encoding", "gzip,zstd")];
    match receiver.take(Format::Protobuf, body, text(&parts.headers, "grpc-encoding"), framing::unframe).await {
        Ok(rejected) => {
            let frame = framing::frame(&export_response(rejected));
            let trailers = HeaderMap::from_iter([(header::HeaderName::from_static("grpc-status"), 0.into())]);
            (headers, Body::new(Full::new(Bytes::from(frame)).with_trailers(async { Some(Ok(trailers)) })))
                .into_response()
        }
        Err(refusal) => {
            (headers, [("grpc-status", refusal.grpc.to_string()), ("grpc-message", refusal.message)]).into_response()
        }
    }
}

impl Receiver {
    async fn take(&self, format: Format, body: Body, encoding: &str, unpack: Unpack) -> Result<Rejected, Refusal> {
        let _turn = timeout(PATIENCE, self.in_flight.acquire())
            .await
            .map_err(|_| Refusal::later("too many senders at once"))?;
        let packed = timeout(PATIENCE, axum::body::to_bytes(body, MAX_MESSAGE)).await;
        let packed =
            packed.map_err(|_| Refusal::later("the message came too slowly"))?.map_err(|_| Refusal::too_large())?;
        let message = unpack(encoding, &packed)?;
        let receipt = self.pipeline().receive(format, &message, Instant::now()).map_err(Refusal::malformed)?;
        if receipt.is_full { Err(Refusal::later("the buffer is full")) } else { Ok(receipt.rejected) }
    }

    async fn keep_settling(&self) {
        let (mut late, mut next_warning) = (0, Instant::now());
        loop {
            tokio::time::sleep(Duration::from_millis(100)).await;
            let now = Instant::now();
            late += self.pipeline().settle(now);
            if late > 0 && now >= next_warning {
                warn!(
                    spans = late,
                    "spans came late, after their requests were counted, so blame may be wrong; raise --wait (the \
                     chart's traces.wait) above the senders' time between batches, and above how long calls run on"
                );
                (late, next_warning) = (0, now + BETWEEN_WARNINGS);
            }
        }
    }

    fn pipeline(&self) -> MutexGuard<'_, Pipeline> {
        self.pipeline.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn export_response(rejected: Rejected) -> Vec<u8> {
    rejected.map(|(count, why)| protobuf::nested(1, &protobuf::numbered_text(count, why))).unwrap_or_default()
}

fn text<'a>(headers: &'a HeaderMap, name: &str) -> &'a str {
    headers.get(name).and_then(|value| value.to_str().ok()).unwrap_or_default()
}

impl Refusal {
    /// `INVALID_ARGUMENT`.
    fn malformed(message: String) -> Self {
        Self { http: StatusCode::BAD_REQUEST, grpc: 3, message }
    }

    /// `RESOURCE_EXHAUSTED`, which senders do not retry unless they are told when to.
    fn too_large() -> Self {
        Self {
            http: StatusCode::PAYLOAD_TOO_LARGE,
            grpc: 8,
            message: "the message is over 8 MiB; send smaller batches".into(),
        }
    }

    /// `UNAVAILABLE`, which every sender retries.
    fn later(why: &str) -> Self {
        Self { http: StatusCode::SERVICE_UNAVAILABLE, grpc: 14, message: format!("{why}; try again") }
    }
}

impl From<Unreadable> for Refusal {
    fn from(why: Unreadable) -> Self {
        match why {
            Unreadable::Malformed(message) => Self::malformed(message),
            Unreadable::TooLarge => Self::too_large(),
            // `UNIMPLEMENTED`.
            Unreadable::UnknownEncoding => Self {
                http: StatusCode::UNSUPPORTED_MEDIA_TYPE,
                grpc: 12,
                message: "compress with zstd, gzip or not at all".into(),
            },
        }
    }
}
