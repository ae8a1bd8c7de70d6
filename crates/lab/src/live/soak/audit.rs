//! Checks every write against the budget, from a proxy between the operator and each cache.
//!
//! Polling the servers would miss an overdraft that lasts a millisecond, and cannot read a frozen one.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::SocketAddr,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use anyhow::{Result, ensure};
use tailcache_harness::MIB;
use tokio::{
    io::{AsyncBufReadExt, AsyncWriteExt, BufReader},
    net::{TcpListener, TcpStream},
    task::JoinSet,
};

/// The limits of the caches in one budget, as the traffic to them shows. Clones share them.
#[derive(Clone, Default)]
pub struct Audit(Arc<Mutex<Books>>);

/// Caches go by the address of their server.
#[derive(Default)]
struct Books {
    budget: u64,
    /// A new cache counts from when it is first read.
    limits: BTreeMap<SocketAddr, u64>,
    /// Those that have not been read since the leader changed, and what all held then. A leader that is blind to a
    /// cache cannot know that the budget is exceeded, and must only not add to that.
    unread: BTreeSet<SocketAddr>,
    inherited: u64,
    writes: u64,
    overdraft: Option<String>,
}

/// The cache counts until this is dropped.
pub struct Proxy {
    audit: Audit,
    server: SocketAddr,
    _listener: JoinSet<()>,
}

impl Drop for Proxy {
    fn drop(&mut self) {
        let mut books = self.audit.books();
        books.limits.remove(&self.server);
        books.unread.remove(&self.server);
    }
}

impl Audit {
    pub fn budget(&self) -> u64 {
        self.books().budget
    }

    pub fn set_budget(&self, budget: u64) {
        self.books().budget = budget;
    }

    pub fn leader_changes(&self) {
        let mut books = self.books();
        (books.unread, books.inherited) = (books.limits.keys().copied().collect(), books.limits.values().sum());
    }

    /// Adds a cache, which is to be reached through `address`.
    pub async fn watch(&self, server: SocketAddr, address: SocketAddr) -> Result<Proxy> {
        let (listener, audit, mut task) = (TcpListener::bind(address).await?, self.clone(), JoinSet::new());
        self.books().limits.insert(server, 0);
        task.spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                tokio::spawn(audit.clone().relay(client, server));
            }
        });
        Ok(Proxy { audit: self.clone(), server, _listener: task })
    }

    /// How many writes it has seen. Fails if one of them went over the budget.
    pub fn check(&self) -> Result<u64> {
        let books = self.books();
        ensure!(books.overdraft.is_none(), "{}", books.overdraft.as_deref().unwrap_or_default());
        Ok(books.writes)
    }

    /// A higher limit counts from when it is sent, and a lower one only once the server has confirmed it.
    async fn relay(self, client: TcpStream, cache: SocketAddr) -> Result<()> {
        let server = TcpStream::connect(cache).await?;
        client.set_nodelay(true)?;
        server.set_nodelay(true)?;
        let (mut client, mut server) = (BufReader::new(client), BufReader::new(server));
        let (mut request, mut reply) = (Vec::new(), Vec::new());
        let mut unconfirmed = None;
        loop {
            tokio::select! {
                biased;
                bytes = client.fill_buf() => {
                    let bytes = bytes?.to_vec();
                    ensure!(!bytes.is_empty(), "the client left");
                    client.consume(bytes.len());
                    request.extend(&bytes);
                    reply.clear();
                    unconfirmed = written_limit(&String::from_utf8_lossy(&request));
                    if let Some(limit) = unconfirmed {
                        self.books().write(cache, limit);
                    }
                    server.write_all(&bytes).await?;
                }
                bytes = server.fill_buf() => {
                    let bytes = bytes?.to_vec();
                    ensure!(!bytes.is_empty(), "the server left");
                    server.consume(bytes.len());
                    reply.extend(&bytes);
                    request.clear();
                    let text = String::from_utf8_lossy(&reply);
                    if let Some(limit) = unconfirmed.filter(|_| text.ends_with("OK\r\n")).or(reported_limit(&text)) {
                        self.books().confirm(cache, limit);
                    }
                    client.write_all(&bytes).await?;
                }
            }
        }
    }

    fn books(&self) -> MutexGuard<'_, Books> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Books {
    fn confirm(&mut self, cache: SocketAddr, limit: u64) {
        self.limits.entry(cache).and_modify(|known| *known = limit);
        self.unread.remove(&cache);
    }

    fn write(&mut self, cache: SocketAddr, limit: u64) {
        self.writes += 1;
        let Some(known) = self.limits.get_mut(&cache).filter(|known| limit > **known) else { return };
        *known = limit;
        let Self { limits, budget, unread, inherited, .. } = self;
        let allowed = if unread.is_empty() { *budget } else { *budget.max(inherited) };
        if limits.values().sum::<u64>() > allowed {
            self.overdraft.get_or_insert(format!("growing {cache} made the limits {limits:?}, over {allowed}"));
        }
    }
}

fn written_limit(request: &str) -> Option<u64> {
    match request.strip_suffix("\r\n")?.split_whitespace().collect::<Vec<_>>()[..] {
        ["cache_memlimit", mib] => Some(mib.parse::<u64>().ok()? * MIB),
        [.., "SET", _, "maxmemory", _, bytes] => bytes.parse().ok(),
        _ => None,
    }
}

fn reported_limit(reply: &str) -> Option<u64> {
    reply.split_inclusive('\n').find_map(|line| {
        let value = line.strip_prefix("maxmemory:").or(line.strip_prefix("STAT limit_maxbytes "))?;
        value.strip_suffix("\r\n")?.parse().ok()
    })
}

#[cfg(test)]
mod tests {
    use tailcache_harness::{Memcached, Redis, free_address};

    use super::*;

    #[tokio::test]
    async fn growing_by_more_than_was_shrunk_is_caught() -> Result<()> {
        let (redis, memcached) = tokio::try_join!(Redis::start(64), Memcached::start(64))?;
        let (audit, addresses) = (Audit::default(), [free_address()?, free_address()?]);
        audit.set_budget(128 * MIB);
        let _proxies =
            [audit.watch(redis.address(), addresses[0]).await?, audit.watch(memcached.address(), addresses[1]).await?];
        let client = redis::Client::open(format!("redis://{}", addresses[0]))?;
        let mut grown = client.get_multiplexed_async_connection().await?;
        let mut shrunk = BufReader::new(TcpStream::connect(addresses[1]).await?);
        let set = |limit: u64| redis::cmd("CONFIG").arg(("SET", "maxmemory", limit)).clone();

        shrunk.write_all(b"cache_memlimit 60\r\n").await?;
        shrunk.read_line(&mut String::new()).await?;
        set(68 * MIB).exec_async(&mut grown).await?;
        assert_eq!(audit.check()?, 2);

        set(68 * MIB + 1).exec_async(&mut grown).await?;
        assert!(audit.check().is_err());
        Ok(())
    }
}
