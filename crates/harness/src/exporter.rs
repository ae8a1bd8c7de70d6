//! A scrape target that stands in for an application, where a test needs to dictate the blame.

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;

use anyhow::Result;
use axum::{Router, http::header::CONTENT_TYPE, response::IntoResponse, routing::get};
use tokio::{net::TcpListener, task::JoinHandle};

use crate::formats::PROTOBUF;
use crate::traffic::Traffic;

/// Serves `/metrics` on a free port until it is dropped.
pub struct Exporter {
    address: SocketAddr,
    server: JoinHandle<()>,
}

impl Exporter {
    /// Publishes the histogram of `traffic`.
    pub async fn start(traffic: &Traffic) -> Result<Self> {
        let traffic = traffic.clone();
        Self::serve(move || traffic.to_string()).await
    }

    /// Publishes `traffic` as a native histogram, which needs `--enable-feature=native-histograms` in Prometheus.
    pub async fn start_native(traffic: &Traffic) -> Result<Self> {
        let traffic = traffic.clone();
        Self::serve(move || ([(CONTENT_TYPE, PROTOBUF)], traffic.native())).await
    }

    /// Publishes whatever `page` returns at each scrape.
    pub async fn serve<P: IntoResponse + Send + 'static>(page: impl Fn() -> P + Send + Sync + 'static) -> Result<Self> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
        let address = listener.local_addr()?;
        let page = Arc::new(page);
        let routes = Router::new().route("/metrics", get(move || std::future::ready(page())));
        let server = tokio::spawn(async move { axum::serve(listener, routes).await.unwrap_or_default() });
        Ok(Self { address, server })
    }

    /// Where it listens, which is also its `instance` label in Prometheus.
    pub fn address(&self) -> SocketAddr {
        self.address
    }
}

impl Drop for Exporter {
    fn drop(&mut self) {
        self.server.abort();
    }
}
