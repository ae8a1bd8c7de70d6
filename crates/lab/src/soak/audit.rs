//! Checks every write against the budget, from a proxy between tailcache and each cache.
//!
//! Polling the servers would miss an overdraft that lasts a millisecond, and cannot read a frozen one.

use std::{
    net::{Ipv4Addr, SocketAddr},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use anyhow::{Result, ensure};
use tailcache_harness::MIB;
use tokio::{
    io::{AsyncBufReadExt, AsyncWriteExt, BufReader},
    net::{TcpListener, TcpStream},
};

/// The limits of the caches in one budget, as the traffic to them shows. Clones share them.
#[derive(Clone)]
pub struct Audit(Arc<Mutex<Books>>);

struct Books {
    budget: u64,
    limits: Vec<u64>,
    writes: u64,
    overdraft: Option<String>,
}

impl Audit {
    pub fn new(budget: u64) -> Self {
        Self(Arc::new(Mutex::new(Books { budget, limits: Vec::new(), writes: 0, overdraft: None })))
    }

    /// Adds a cache that has this limit, and returns the address through which to reach it.
    pub async fn watch(&self, server: SocketAddr, limit: u64) -> Result<SocketAddr> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
        let address = listener.local_addr()?;
        let (audit, cache) = (self.clone(), self.books().limits.len());
        self.books().limits.push(limit);
        tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                tokio::spawn(audit.clone().relay(cache, client, server));
            }
        });
        Ok(address)
    }

    /// How many writes it has seen. Fails if one of them went over the budget.
    pub fn check(&self) -> Result<u64> {
        let books = self.books();
        ensure!(books.overdraft.is_none(), "{}", books.overdraft.as_deref().unwrap_or_default());
        Ok(books.writes)
    }

    /// A higher limit counts from when it is sent, and a lower one only once the server has confirmed it.
    async fn relay(self, cache: usize, client: TcpStream, server: SocketAddr) -> Result<()> {
        let server = TcpStream::connect(server).await?;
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
                        self.books().limits[cache] = limit;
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
    fn write(&mut self, cache: usize, limit: u64) {
        self.writes += 1;
        if limit <= self.limits[cache] {
            return;
        }
        self.limits[cache] = limit;
        if self.limits.iter().sum::<u64>() > self.budget {
            let Self { limits, budget, .. } = self;
            self.overdraft.get_or_insert(format!("growing cache {cache} made the limits {limits:?}, over {budget}"));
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
    use tailcache_harness::{Memcached, Redis};

    use super::*;

    #[tokio::test]
    async fn growing_by_more_than_was_shrunk_is_caught() -> Result<()> {
        let (redis, memcached) = tokio::try_join!(Redis::start(64), Memcached::start(64))?;
        let audit = Audit::new(128 * MIB);
        let client = redis::Client::open(format!("redis://{}", audit.watch(redis.address(), 64 * MIB).await?))?;
        let mut grown = client.get_multiplexed_async_connection().await?;
        let mut shrunk = BufReader::new(TcpStream::connect(audit.watch(memcached.address(), 64 * MIB).await?).await?);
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
