//! What the tests share, beyond the servers that `tailcache-harness` starts.

mod caches;
mod command;
pub mod events;
mod histogram;
mod load;
mod operator;
mod policy;
mod python;
mod receiver;
pub mod report;
mod running;
pub mod size;
pub mod spans;
mod status;
mod stub;
pub mod touch;

use std::time::Duration;

pub use self::{
    caches::{
        Cache, VALUE_SIZE, even_split, expect_held, expect_limits, expect_no_evictions, follow, full_memcached,
        full_redis, limit_writes, redis_using, reports, settles_at,
    },
    command::{TAILCACHE, plan, policy_file, run, tailcache, tailcache_on},
    histogram::{FINE_BOUNDS, Service, histogram_of},
    load::{Load, under_load},
    operator::{Namespace, Operator},
    policy::{Policy, blame, by_address, by_label},
    python::python_programs,
    receiver::Receiver,
    running::Running,
    status::{Status, mib},
    stub::Stub,
};

/// How long to wait for something that takes a few seconds on an idle machine.
pub const DEADLINE: Duration = Duration::from_secs(45);

/// The CRD as people install it.
pub fn checked_in_crd() -> std::io::Result<String> {
    std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/crds/tailcachepolicies.yaml"))
}

/// A Prometheus that scrapes nothing, for objectives that state their [`blame`] outright.
pub async fn prometheus() -> anyhow::Result<tailcache_harness::Prometheus> {
    tailcache_harness::Prometheus::start(&[], Duration::from_secs(1)).await
}
