//! A real VictoriaMetrics.

use std::{net::SocketAddr, process::Command, time::SystemTime};

use anyhow::Result;
use tempfile::TempDir;

use crate::http::http_client;
use crate::net::free_address;
use crate::process::Process;

/// A `victoria-metrics` with an empty database and default settings, so queries do not see the newest 30 seconds.
pub struct VictoriaMetrics {
    _process: Process,
    address: SocketAddr,
    _data: TempDir,
}

impl VictoriaMetrics {
    /// Starts one, and waits until it answers.
    pub async fn start() -> Result<Self> {
        let address = free_address()?;
        let data = tempfile::Builder::new().prefix("tailcache-victoria-metrics-").tempdir()?;
        let process = Process::spawn(
            Command::new("victoria-metrics")
                .current_dir(data.path())
                .args(["-storageDataPath=data", "-memory.allowedBytes=128MB"])
                .arg(format!("-httpListenAddr={address}")),
        )?;
        let (client, url) = (http_client()?, format!("http://{address}/health"));
        process.ready(|| async { Ok(client.get(&url).send().await?.error_for_status().map(drop)?) }).await?;
        Ok(Self { _process: process, address, _data: data })
    }

    /// The base URL of its API.
    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    /// Stores pages in Prometheus's text format, each as if scraped at the given time from this `instance`.
    pub async fn import(&self, instance: &str, scrapes: &[(SystemTime, String)]) -> Result<()> {
        let mut body = String::new();
        for (time, page) in scrapes {
            body += &crate::formats::stamped(page, *time);
        }
        let (client, url) = (http_client()?, self.url());
        let import = format!("{url}/api/v1/import/prometheus?extra_label=instance={instance}");
        client.post(import).body(body).send().await?.error_for_status()?;
        client.get(format!("{url}/internal/force_flush")).send().await?.error_for_status()?;
        Ok(())
    }
}
