//! What `INFO commandstats` tells of a Redis's settings since it started.

use std::hash::{DefaultHasher, Hash, Hasher};

use crate::cache::observation::Replication;

/// Before version 7, all of `CONFIG` is counted as one command.
const ANY: &str = "cmdstat_config:";
const SET: &str = "cmdstat_config|set:";
const RESET: &str = "cmdstat_config|resetstat:";
const REWRITE: &str = "cmdstat_config|rewrite:";

/// Whether none has changed.
pub fn is_as_configured(stats: &str) -> bool {
    stats.starts_with("# Commandstats") && ![SET, RESET, ANY].iter().any(|command| stats.contains(command))
}

/// See [`Observation::config_version`](crate::cache::Observation::config_version).
pub fn version(stats: &str, replication: &Replication) -> u64 {
    let line = |command: &str| stats.lines().find(|line| line.starts_with(command));
    let mut hasher = DefaultHasher::new();
    if line(ANY).is_some() && (replication.upstream.is_some() || replication.earlier_id.is_some()) {
        // Sentinel has a server save its settings whenever it gives it another role or another primary.
        replication.upstream.as_ref().map(|upstream| &upstream.address).hash(&mut hasher);
    } else if line(REWRITE).or(line(RESET)).is_some() {
        // A reset may hide a rewrite.
        (line(REWRITE), line(RESET)).hash(&mut hasher);
    } else {
        return 0;
    }
    hasher.finish() | 1
}
