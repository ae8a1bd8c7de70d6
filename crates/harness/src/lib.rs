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
mod http;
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
mod units;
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
    http::{http_client, install_crypto},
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
    units::MIB,
    victoria_metrics::VictoriaMetrics,
    wait::eventually,
};
