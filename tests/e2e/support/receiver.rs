//! A `tailcache traces` on free ports.

use std::{net::SocketAddr, process::Command};

use anyhow::{Context, Result};
use tailcache_harness::{Process, free_address, http_client};

use super::TAILCACHE;

pub struct Receiver {
    pub grpc: SocketAddr,
    pub http: SocketAddr,
    /// Where it serves `/metrics`.
    pub listen: SocketAddr,
    process: Process,
}

impl Receiver {
    /// Starts one with more arguments, and waits until it is ready.
    pub async fn start(args: &[&str]) -> Result<Self> {
        let (grpc, http, listen) = (free_address()?, free_address()?, free_address()?);
        let mut command = Command::new(TAILCACHE);
        command.arg("traces").args(args);
        command.args([format!("--grpc={grpc}"), format!("--http={http}"), format!("--listen={listen}")]);
        let receiver = Self { grpc, http, listen, process: Process::spawn(&mut command)? };
        receiver.process.ready(|| async { receiver.get("/readyz").await.map(drop) }).await?;
        Ok(receiver)
    }

    pub fn log(&self) -> String {
        self.process.log()
    }

    pub async fn get(&self, path: &str) -> Result<String> {
        let reply = http_client()?.get(format!("http://{}{path}", self.listen)).send().await?;
        Ok(reply.error_for_status()?.text().await?)
    }

    /// The value of a series, spelt as on `/metrics` but for the prefix `tailcache_`.
    pub async fn metric(&self, series: &str) -> Result<f64> {
        let (page, start) = (self.get("/metrics").await?, format!("tailcache_{series} "));
        let value = page.lines().find_map(|line| line.strip_prefix(&start));
        Ok(value.with_context(|| format!("no {series} in\n{page}"))?.parse()?)
    }
}

impl Drop for Receiver {
    fn drop(&mut self) {
        // The test runner shows this only if the test fails.
        println!("The receiver's log ends:\n{}", self.process.log_tail());
    }
}
