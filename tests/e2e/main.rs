//! The `tailcache` binary against real Redis, memcached, Prometheus and Kubernetes API servers.
//!
//! These are modules of one test binary so that they link once and can share an API server.

mod cache_credentials;
mod cache_data_stores;
mod cache_faults;
mod cache_pacing;
mod cache_replication;
mod caches;
mod cli;
mod cluster_api;
mod cluster_budgets;
mod cluster_fleet;
mod cluster_guards;
mod cluster_leadership;
mod cluster_lifecycle;
mod cluster_neighbours;
mod cluster_outages;
mod cluster_resize;
mod cluster_restarts;
mod cluster_stale;
mod cluster_start;
mod deciding;
mod django;
mod install_chart;
mod install_cluster;
mod install_examples;
mod memcached;
mod monitoring;
mod plugin;
mod plugin_kubeconfig;
mod policy_files;
mod signal;
mod signal_access;
mod signal_faults;
mod signal_formats;
mod signal_remote_write;
mod steering;
mod strategies;
mod strategies_by_latency;
mod support;
mod traces_blocking;
mod traces_files;
mod traces_names;
mod traces_python;
mod traces_receiver;
