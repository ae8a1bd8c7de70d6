use std::net::SocketAddr;
use std::process::ExitCode;
use std::time::Duration;

use super::rules::RulesArgs;
use super::stop::stop_signal;
use crate::api::{Bytes, Quantity};
use crate::traces::receiver::{self, Addresses};
use crate::traces::{Limits, Pipeline};

/// Turn OpenTelemetry traces into a histogram of latency by blocking backend
///
/// Receives OTLP over gRPC and HTTP, and publishes tailcache_request_duration_seconds{service_name, service_namespace,
/// blocking_backend} for a policy to use like any other histogram.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  tailcache traces -f rules.yaml --grpc 0.0.0.0:4317 --listen 0.0.0.0:9464")]
pub struct Args {
    #[command(flatten)]
    rules: RulesArgs,
    /// Where to receive OTLP over gRPC
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:4317")]
    grpc: SocketAddr,
    /// Where to receive OTLP over HTTP, as protobuf or JSON
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:4318")]
    http: SocketAddr,
    /// Where to serve /metrics, /healthz and /readyz
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:9464")]
    listen: SocketAddr,
    /// How long a trace must be quiet before its requests are counted. The SDKs send a batch every 5s
    #[arg(long, value_name = "DURATION", default_value = "6s", value_parser = duration)]
    wait: Duration,
    /// How long to keep the first spans of a request that has not ended
    #[arg(long, value_name = "DURATION", default_value = "2m", value_parser = duration)]
    max_request_duration: Duration,
    /// The most memory for waiting spans. The process needs about 60Mi more
    #[arg(long, value_name = "QUANTITY", default_value = "192Mi", value_parser = memory)]
    buffer: Bytes,
}

impl Args {
    pub async fn run(self) -> anyhow::Result<ExitCode> {
        let limits = Limits { wait: self.wait, max_request: self.max_request_duration, memory: self.buffer.0 as usize };
        let pipeline = Pipeline::new(self.rules.load()?, limits);
        let stop = stop_signal()?;
        tokio::select! {
            result = receiver::run(pipeline, Addresses { grpc: self.grpc, http: self.http, metrics: self.listen }) => result?,
            () = stop => {}
        }
        Ok(ExitCode::SUCCESS)
    }
}

fn duration(text: &str) -> Result<Duration, &'static str> {
    let parsed = humantime::parse_duration(text).ok().filter(|duration| *duration <= Duration::from_secs(24 * 60 * 60));
    parsed.ok_or("must be a duration of at most 24h, such as 10s")
}

fn memory(text: &str) -> Result<Bytes, String> {
    let amount = Quantity(text.to_owned()).bytes().map_err(|error| error.to_string())?;
    if amount < Bytes::mib(1) { Err("must be at least 1Mi".into()) } else { Ok(amount) }
}
