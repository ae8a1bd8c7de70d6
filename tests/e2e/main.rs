//! The `tailcache` binary against real Redis, memcached, Prometheus and Kubernetes API servers.
//!
//! These are modules of one test binary so that they link once and can share an API server.

mod caches;
mod cli;
mod cluster_api;
mod cluster_budgets;
mod cluster_lifecycle;
mod signal;
mod strategies;
mod support;
