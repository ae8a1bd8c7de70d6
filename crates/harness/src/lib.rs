//! Real servers for tailcache's tests and demos.
//!
//! Every server listens on loopback, keeps its files in a temporary folder, and is killed when its value is dropped.
//! A server that is not installed is an error that says what to install.
//!
//! Sizes that go in are whole MiB, as people write them. Sizes that come out are bytes, as the servers report them.

mod cache;
mod certificates;
mod client;
mod cluster;
mod exporter;
mod formats;
pub mod frameworks;
mod history;
mod hyperbolic;
mod kubelet;
mod memcached;
mod mix;
mod native;
mod net;
mod node;
mod postgres;
mod process;
mod prometheus;
mod redis;
mod relay;
mod sentinel;
mod traffic;
mod usage;
mod victoria_metrics;
mod wait;

pub use self::{
    cache::CacheOptions,
    certificates::{Certificates, Pem},
    client::{Client, Request},
    cluster::Cluster,
    exporter::Exporter,
    formats::{OtlpBuckets, stamped},
    history::{History, Incident},
    hyperbolic::hyperbolic_module,
    kubelet::{Container, Pod, PodTemplate},
    memcached::Memcached,
    mix::{KeyGroup, Mix, Reads, Truth},
    net::{free_address, free_ip, free_port},
    node::Node,
    postgres::Postgres,
    process::{Output, Process, Signal, installed},
    prometheus::{Prometheus, Sample},
    redis::{Flavor, Redis},
    relay::Relay,
    sentinel::Sentinel,
    traffic::Traffic,
    victoria_metrics::VictoriaMetrics,
    wait::eventually,
};

/// Bytes in a mebibyte.
pub const MIB: u64 = 1 << 20;

/// Chooses rustls's cryptography, which every HTTP client needs before it is built.
#[allow(deprecated, reason = "ring is the provider that kube builds; loopback needs no post-quantum key exchange")]
pub fn install_crypto() {
    // An error means that a provider is installed already.
    let _ = rustls::crypto::ring::default_provider().install_default();
}

/// An HTTP client for loopback servers: it ignores proxy settings and gives up after ten seconds.
pub fn http_client() -> anyhow::Result<reqwest::Client> {
    install_crypto();
    let builder = reqwest::Client::builder().no_proxy().tls_certs_only([]);
    Ok(builder.timeout(std::time::Duration::from_secs(10)).build()?)
}
