//! The operator's options, and what its parts share.

use std::net::SocketAddr;

use kube::core::NamespaceResourceScope;
use kube::{Api, Client, Resource};

use crate::cache::Fence;
use crate::operator::publishing::metrics::Metrics;
use crate::operator::watching::permissions::Permissions;

pub struct Options {
    /// Empty for all namespaces.
    pub namespaces: Vec<String>,
    /// A label selector for the policies that it runs, if it is one shard of several.
    pub shard: Option<String>,
    pub listen: SocketAddr,
    pub lease_name: String,
    pub permissions: Permissions,
}

/// What every policy's task shares.
pub struct Context {
    pub client: Client,
    pub options: Options,
    pub fence: Fence,
    pub identity: String,
    pub metrics: Metrics,
}

impl Context {
    /// One handle for each namespace that the operator serves, or one for all.
    pub fn apis<K: Resource<Scope = NamespaceResourceScope, DynamicType = ()>>(&self) -> Vec<Api<K>> {
        match self.options.namespaces.as_slice() {
            [] => vec![Api::all(self.client.clone())],
            names => names.iter().map(|name| Api::namespaced(self.client.clone(), name)).collect(),
        }
    }
}
