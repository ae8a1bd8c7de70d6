//! The real `tailcache traces`.

use std::{net::SocketAddr, path::Path, process::Command};

use anyhow::Result;
use tailcache_harness::{Process, free_address};

use crate::live::{otlp, scrape::Metrics};

pub struct Receiver {
    pub process: Process,
    pub client: otlp::Client,
    pub metrics_address: SocketAddr,
}

impl Receiver {
    pub async fn start(binary: &Path, flags: &[String]) -> Result<Self> {
        let (grpc, http, metrics_address) = (free_address()?, free_address()?, free_address()?);
        let addresses = [format!("--grpc={grpc}"), format!("--http={http}"), format!("--listen={metrics_address}")];
        let process = Process::spawn(Command::new(binary).arg("traces").args(addresses).args(flags))?;
        let receiver = Self { process, client: otlp::Client::new(http)?, metrics_address };
        receiver.process.ready(|| async { receiver.metrics().await.map(drop) }).await?;
        Ok(receiver)
    }

    pub async fn metrics(&self) -> Result<Metrics> {
        Metrics::scrape(&format!("http://{}", self.metrics_address)).await
    }
}
