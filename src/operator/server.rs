//! `/healthz`, `/readyz` and `/metrics`.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use anyhow::Context;
use axum::Router;
use axum::http::{StatusCode, header};
use axum::routing::get;
use prometheus_client::encoding::text::encode;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::Registry;
use tokio::net::TcpListener;
use tracing::info;

#[derive(Clone, Default)]
pub struct Health {
    ready: Arc<AtomicBool>,
    leading: Gauge,
}

impl Health {
    /// A standby is ready too, or a rollout would wait for it forever.
    pub fn set_ready(&self) {
        self.ready.store(true, Relaxed);
    }

    pub fn set_leading(&self, is_leading: bool) {
        self.leading.set(is_leading.into());
    }
}

pub async fn bind(address: SocketAddr, health: Health) -> anyhow::Result<impl Future<Output = io::Result<()>>> {
    let listener = TcpListener::bind(address).await.with_context(|| format!("cannot listen on {address}"))?;
    info!(address = %listener.local_addr()?, "serving /metrics, /healthz and /readyz");

    let mut registry = Registry::with_prefix("tailcache");
    registry.register("leader", "1 while this process holds the lease", health.leading.clone());
    let registry = Arc::new(registry);
    let metrics = async move || {
        let mut text = String::new();
        encode(&mut text, &registry).map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)?;
        Ok::<_, StatusCode>((
            [(header::CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")],
            text,
        ))
    };
    let ready = async move || match health.ready.load(Relaxed) {
        true => (StatusCode::OK, "ok\n"),
        false => (StatusCode::SERVICE_UNAVAILABLE, "waiting for the API server\n"),
    };
    let routes =
        Router::new().route("/healthz", get("ok\n")).route("/readyz", get(ready)).route("/metrics", get(metrics));
    Ok(axum::serve(listener, routes).into_future())
}
