//! What starting a Redis and starting a memcached have in common.

use std::{
    net::SocketAddr,
    process::Command,
    sync::atomic::{AtomicU64, Ordering},
};

use anyhow::Result;
use tokio::net::TcpStream;

use crate::net::free_address;
use crate::process::Process;

/// How to start a cache.
#[derive(Clone, Debug)]
pub struct CacheOptions {
    pub(crate) limit_mib: u64,
    pub(crate) address: Option<SocketAddr>,
    pub(crate) args: Vec<String>,
    pub(crate) tls_address: Option<SocketAddr>,
    pub(crate) login: Option<(String, String)>,
    pub(crate) keeps_freed_memory: bool,
    pub(crate) is_configured_by_file: bool,
}

impl CacheOptions {
    /// A cache with this memory limit, on a free port of 127.0.0.1.
    pub fn new(limit_mib: u64) -> Self {
        Self {
            limit_mib,
            address: None,
            args: Vec::new(),
            tls_address: None,
            login: None,
            keeps_freed_memory: false,
            is_configured_by_file: false,
        }
    }

    /// Listens here instead.
    pub fn address(mut self, address: impl Into<SocketAddr>) -> Self {
        self.address = Some(address.into());
        self
    }

    /// More arguments for the server. They come last, so they override the harness's own.
    pub fn args(mut self, args: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.args.extend(args.into_iter().map(Into::into));
        self
    }

    /// Also listens here, with TLS. The arguments name the certificates; the harness keeps to the plain port.
    pub fn tls_address(mut self, address: SocketAddr) -> Self {
        self.tls_address = Some(address);
        self
    }

    /// Makes clients log in. For a Redis, the user `default` is `requirepass`, and any other starts with no permission.
    pub fn login(mut self, user: &str, password: &str) -> Self {
        self.login = Some((user.to_owned(), password.to_owned()));
        self
    }

    /// Gives a Redis its limit in a file that it can write, and not on its command line.
    pub fn configured_by_file(mut self) -> Self {
        self.is_configured_by_file = true;
        self
    }

    /// Starts a memcached without the variable that makes it return the pages that it frees.
    pub fn keeping_freed_memory(mut self) -> Self {
        self.keeps_freed_memory = true;
        self
    }

    /// The variables that a memcached is given.
    pub(crate) fn environment(&self) -> Option<(&'static str, &'static str)> {
        (!self.keeps_freed_memory).then_some(("MALLOC_MMAP_THRESHOLD_", "131072"))
    }

    pub(crate) fn listen_address(&self) -> Result<SocketAddr> {
        self.address.map_or_else(free_address, Ok)
    }
}

/// Starts a cache and waits until it accepts a connection, the one probe that needs no password or certificate.
pub(crate) async fn launch(command: &mut Command, address: SocketAddr) -> Result<Process> {
    let process = Process::spawn(command)?;
    process.ready(|| async { Ok(TcpStream::connect(address).await.map(drop)?) }).await?;
    Ok(process)
}

/// The key prefixes of successive batches of filler, and how many values each batch holds.
///
/// Prefixes never repeat, so a second fill adds to the first. They run out when twice `limit` has been written, so a
/// cache that never evicts ends the fill too.
pub(crate) fn filler(limit: u64, value_size: usize) -> (impl Iterator<Item = String>, usize) {
    static BATCHES: AtomicU64 = AtomicU64::new(0);
    /// Less than either server spends on an item beside its value.
    const ITEM_OVERHEAD: usize = 48;
    const BATCH_BYTES: usize = 512 << 10;

    let prefixes =
        (0..2 * limit / BATCH_BYTES as u64).map(|_| format!("fill:{}:", BATCHES.fetch_add(1, Ordering::Relaxed)));
    (prefixes, BATCH_BYTES.div_ceil(value_size + ITEM_OVERHEAD))
}
