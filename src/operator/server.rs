//! `/healthz`, `/readyz` and `/metrics`.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use anyhow::Context;
use axum::Router;
use axum::http::{StatusCode, header};
use axum::routing::get;
use tokio::net::TcpListener;
use tracing::info;

use super::metrics::Metrics;

/// A standby is ready too, or a rollout would wait for it forever.
pub type Readiness = Arc<AtomicBool>;

pub async fn bind(
    address: SocketAddr,
    is_ready: Readiness,
    metrics: Metrics,
) -> anyhow::Result<impl Future<Output = io::Result<()>>> {
    let listener = TcpListener::bind(address).await.with_context(|| format!("cannot listen on {address}"))?;
    info!(address = %listener.local_addr()?, "serving /metrics, /healthz and /readyz");

    let metrics =
        async move || ([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], metrics.encode());
    let ready = async move || match is_ready.load(Relaxed) {
        true => (StatusCode::OK, "ok\n"),
        false => (StatusCode::SERVICE_UNAVAILABLE, "waiting for the API server\n"),
    };
    let routes =
        Router::new().route("/healthz", get("ok\n")).route("/readyz", get(ready)).route("/metrics", get(metrics));
    Ok(axum::serve(listener, routes).into_future())
}
