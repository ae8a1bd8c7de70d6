//! `/healthz`, `/readyz` and `/metrics`.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use axum::Router;
use axum::http::StatusCode;
use axum::routing::get;

use super::metrics::Metrics;
use crate::exposition;

/// A standby is ready too, or a rollout would wait for it forever.
pub type Readiness = Arc<AtomicBool>;

pub async fn bind(
    address: SocketAddr,
    is_ready: Readiness,
    metrics: Metrics,
) -> anyhow::Result<impl Future<Output = io::Result<()>>> {
    let metrics = async move || exposition::page(metrics.encode());
    let ready = async move || match is_ready.load(Relaxed) {
        true => (StatusCode::OK, "ok\n"),
        false => (StatusCode::SERVICE_UNAVAILABLE, "waiting for the API server\n"),
    };
    let routes =
        Router::new().route("/healthz", get("ok\n")).route("/readyz", get(ready)).route("/metrics", get(metrics));
    exposition::serve("/metrics, /healthz and /readyz", address, routes).await
}
