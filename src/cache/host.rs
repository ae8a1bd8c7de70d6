//! The way to a pod's cache, and making sure that whoever answers there is that cache.
//!
//! When a node is lost, its pods stay `Running` for minutes, and other pods may be given their addresses.

use std::fmt::Debug;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use futures::future::BoxFuture;
use tokio::io::{AsyncRead, AsyncWrite};

use crate::api::{Problem, Reason};

/// What is known of the pod that a cache runs in. For a cache that is named by address, nothing is.
#[derive(Clone, Debug, Default)]
pub struct Host {
    /// Its node has stopped reporting, so its address is not dialled.
    pub is_lost: bool,
    /// In a dual-stack pod, its address of the other family. A cache may listen on only one.
    pub second_ip: Option<IpAddr>,
    pub witness: Option<Arc<dyn Witness>>,
    /// The way to it from outside the cluster.
    pub tunnel: Option<Arc<dyn Tunnel>>,
}

pub trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

pub trait Tunnel: Debug + Send + Sync {
    fn open(&self, port: u16) -> BoxFuture<'_, Result<Box<dyn Stream>, Problem>>;
}

/// Somebody who can tell who has an address now.
pub trait Witness: Debug + Send + Sync {
    /// Fails unless a server that has been up for this long is the pod's own. It `is_second` if another has answered there.
    fn confirm(&self, uptime: Duration, is_second: bool) -> BoxFuture<'_, Result<(), Problem>>;
}

impl Host {
    pub fn check_reachable(&self) -> Result<(), Problem> {
        if !self.is_lost {
            return Ok(());
        }
        Err(Reason::CacheUnreachable.because(
            "its node has stopped reporting, so its address may be another pod's; bring the node back, or delete the pod",
        ))
    }

    /// Fails unless the run of the server that has this id and `uptime` is the `known` one, or the witness confirms it.
    pub async fn check_run(&self, known: Option<&str>, run_id: &str, uptime: Duration) -> Result<(), Problem> {
        match &self.witness {
            Some(witness) if known != Some(run_id) => witness.confirm(uptime, known.is_some()).await,
            _ => Ok(()),
        }
    }
}

/// Any witness for a pod says the same, so a new one is no reason to hang up.
impl PartialEq for Host {
    fn eq(&self, other: &Self) -> bool {
        self.is_lost == other.is_lost
    }
}
