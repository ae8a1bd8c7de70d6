//! Serving HTTP, and metrics in Prometheus's text format, for the operator and the trace receiver alike.

use std::io;
use std::net::SocketAddr;

use anyhow::Context;
use axum::Router;
use axum::http::header;
use axum::response::IntoResponse;
use axum::serve::ListenerExt;
use prometheus_client::collector::Collector;
use prometheus_client::registry::Registry;
use tokio::net::TcpListener;
use tracing::info;

/// Binds at once, so that a port in use is an error at the start, and returns the server to run.
pub async fn serve(
    what: &str,
    address: SocketAddr,
    routes: Router,
) -> anyhow::Result<impl Future<Output = io::Result<()>> + use<>> {
    let listener = TcpListener::bind(address).await.with_context(|| format!("cannot listen on {address}"))?;
    info!(address = %listener.local_addr()?, "serving {what}");
    Ok(axum::serve(listener.tap_io(|stream| drop(stream.set_nodelay(true))), routes).into_future())
}

/// Every name gets the prefix `tailcache_`.
pub fn encode(collector: impl Collector) -> String {
    let mut registry = Registry::with_prefix("tailcache");
    registry.register_collector(Box::new(collector));
    // glibc maps an allocation of this size by itself, so only the part that is written is resident, and only until the
    // page is sent. A smaller one, grown by doubling, would stay in the heap.
    let mut text = String::with_capacity(33 << 20);
    prometheus_client::encoding::text::encode_registry(&mut text, &registry).expect("a String takes any write");
    text
}

pub fn page(metrics: String) -> impl IntoResponse {
    ([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], metrics)
}
