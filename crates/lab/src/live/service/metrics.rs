//! The histogram that tailcache reads, published the way docs/signal.md describes.

use std::{
    net::{Ipv4Addr, SocketAddr},
    sync::Arc,
    time::Duration,
};

use anyhow::Result;
use axum::{
    Router,
    http::{StatusCode, header::CONTENT_TYPE},
    routing::get,
};
use prometheus_client::{
    encoding::text::encode,
    metrics::{
        family::Family,
        histogram::{Histogram, exponential_buckets},
    },
    registry::Registry,
};
use tokio::{net::TcpListener, task::JoinHandle};

/// The blocking backend of a request that waited for none.
const NONE: &str = "none";
const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

type Labels = [(&'static str, &'static str); 1];

/// Serves `/metrics` on a free loopback port until it is dropped.
pub struct Metrics {
    latency: Family<Labels, Histogram>,
    address: SocketAddr,
    server: JoinHandle<std::io::Result<()>>,
}

impl Metrics {
    pub async fn serve(backends: impl Iterator<Item = &'static str>) -> Result<Self> {
        let latency: Family<_, _> =
            Family::new_with_constructor(|| Histogram::new(exponential_buckets(0.002, 1.19, 42)));
        // Prometheus loses what a series counted before its first scrape, so every series starts at zero.
        for backend in backends.chain([NONE]) {
            latency.get_or_create_owned(&labels(backend));
        }
        let mut registry = Registry::default();
        let help = "Request latency, by the backend waited for longest";
        registry.register("http_request_duration_seconds", help, latency.clone());

        let registry = Arc::new(registry);
        let scrape = move || async move {
            let mut body = String::new();
            encode(&mut body, &registry)
                .map(|()| ([(CONTENT_TYPE, OPEN_METRICS)], body))
                .map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)
        };
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
        let address = listener.local_addr()?;
        let server = tokio::spawn(axum::serve(listener, Router::new().route("/metrics", get(scrape))).into_future());
        Ok(Self { latency, address, server })
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    pub fn observe(&self, latency: Duration, blocking_backend: Option<&'static str>) {
        self.latency.get_or_create(&labels(blocking_backend.unwrap_or(NONE))).observe(latency.as_secs_f64());
    }
}

impl Drop for Metrics {
    fn drop(&mut self) {
        self.server.abort();
    }
}

fn labels(blocking_backend: &'static str) -> Labels {
    [("blocking_backend", blocking_backend)]
}
