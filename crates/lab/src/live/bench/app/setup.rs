//! The ways to give the wiki the same memory that the benchmark compares.

use std::{net::SocketAddr, time::Duration};

use anyhow::Result;
use clap::ValueEnum;
use futures::future::try_join_all;
use serde_json::{Value, json};
use tailcache_harness::{CacheOptions, Redis};

use super::script::{MEMORY_MIB, TARGET};

/// Those of the parser cache, the object cache and the sessions.
pub const BACKENDS: [&str; 3] = ["pages", "objects", "logins"];
const PREFIXES: [&str; 3] = ["wiki:pcache:", "WANCache:", "wiki:MWSession:"];

/// A run takes minutes where an incident takes hours, so a policy steps five times as often as by default.
const INTERVAL: Duration = Duration::from_secs(1);
pub const WINDOW: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub enum Setup {
    /// One stock Redis with allkeys-lru
    Lru,
    /// One stock Redis with allkeys-lfu
    Lfu,
    /// The first, which Adaptive steers by TOUCH
    Touch,
    /// Three caches of one size
    Even,
    /// The even split, then tailcache's Adaptive
    Adaptive,
    /// Three caches with the sizes of --split
    Fixed,
}

impl Setup {
    /// The first of each is compared with the second.
    pub const PAIRS: [[Self; 2]; 5] = [
        [Self::Touch, Self::Lru],
        [Self::Touch, Self::Lfu],
        [Self::Adaptive, Self::Lru],
        [Self::Adaptive, Self::Even],
        [Self::Fixed, Self::Adaptive],
    ];

    /// One server that the backends share, or one for each.
    pub async fn start_caches(self, split: &[u64]) -> Result<Vec<Redis>> {
        let limits = match self {
            Self::Lru | Self::Lfu | Self::Touch => &[MEMORY_MIB],
            Self::Even | Self::Adaptive => &[MEMORY_MIB / 3; 3][..],
            Self::Fixed => split,
        };
        let eviction = ["--maxmemory-policy", if self == Self::Lfu { "allkeys-lfu" } else { "allkeys-lru" }];
        try_join_all(limits.iter().map(|&limit| Redis::start_with(CacheOptions::new(limit).args(eviction)))).await
    }

    pub fn has_tailcache(self) -> bool {
        matches!(self, Self::Touch | Self::Adaptive)
    }

    pub fn policy(self, prometheus_url: &str, caches: [SocketAddr; 3]) -> Value {
        let mut backends =
            [0, 1, 2].map(|index| json!({"name": BACKENDS[index], "addresses": [caches[index]], "redis": {}}));
        if self == Self::Touch {
            backends.iter_mut().zip(PREFIXES).for_each(|(backend, prefix)| backend["keyPrefix"] = json!(prefix));
            backends[2]["min"] = json!("1Mi");
        } else {
            // Without a `min`, no cache goes below 32Mi.
            backends.iter_mut().for_each(|backend| backend["min"] = json!("4Mi"));
        }
        let millis = |duration: Duration| format!("{}ms", duration.as_millis());
        let objective = json!({
            "metric": "http_request_duration_seconds",
            "target": millis(TARGET),
            "window": millis(WINDOW),
            "minRequests": 3,
        });
        json!({
            "apiVersion": "tailcache.dev/v1alpha1",
            "kind": "TailCachePolicy",
            "metadata": {"name": "wiki"},
            "spec": {
                "interval": millis(INTERVAL),
                "prometheus": {"url": prometheus_url},
                "objectives": [objective],
                "steerBy": (self == Self::Touch).then_some("Touch"),
                "backends": backends,
            },
        })
    }
}
