//! A real memcached.

use std::{
    collections::BTreeMap,
    fs::{self, Permissions},
    net::SocketAddr,
    os::unix::fs::PermissionsExt,
    process::Command,
    time::Duration,
};

use anyhow::{Context, Result, bail, ensure};
use tempfile::NamedTempFile;
use tokio::{
    io::{AsyncBufReadExt, AsyncWriteExt, BufReader},
    net::TcpStream,
    time::timeout,
};

use crate::cache::{CacheOptions, filler, launch};
use crate::process::Process;

const TIMEOUT: Duration = Duration::from_secs(30);

/// A `memcached` with one worker thread, which returns the pages that it frees, unless its options say otherwise.
pub struct Memcached {
    process: Process,
    command: Command,
    address: SocketAddr,
    /// What to log in with, and the file that tells the server.
    login: Option<(String, NamedTempFile)>,
}

impl Memcached {
    /// Starts one with this limit on a free port.
    pub async fn start(limit_mib: u64) -> Result<Self> {
        Self::start_with(CacheOptions::new(limit_mib)).await
    }

    /// Starts one, and waits until it listens.
    pub async fn start_with(options: CacheOptions) -> Result<Self> {
        let address = options.listen_address()?;
        let mut command = Command::new("memcached");
        command.envs(options.environment());
        let listen = match options.tls_address {
            Some(tls) => format!("notls:{address},{tls}"),
            None => address.ip().to_string(),
        };
        let mut login = None;
        if let Some((user, password)) = &options.login {
            let file = NamedTempFile::new()?;
            fs::write(&file, format!("{user}:{password}\n"))?;
            fs::set_permissions(&file, Permissions::from_mode(0o644))?;
            command.arg("-Y").arg(file.path());
            login = Some((format!("{user} {password}"), file));
        }
        command
            .args(["-l", &listen, "-p", &address.port().to_string(), "-U", "0"])
            // As root it insists on a user to become; as anyone else it ignores this.
            .args(["-u", "nobody", "-t", "1", "-m", &options.limit_mib.to_string()])
            .args(options.args);
        let process = launch(&mut command, address).await?;
        Ok(Self { process, command, address, login })
    }

    /// Kills it and starts it again on the same address: empty, and with the limit that it first had.
    pub async fn restart(&mut self) -> Result<()> {
        self.process.kill();
        self.process = launch(&mut self.command, self.address).await?;
        Ok(())
    }

    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// The process, to freeze, thaw or kill it, or to read its log.
    pub fn process(&self) -> &Process {
        &self.process
    }

    /// Sends lines of the text protocol, with no final line ending, and returns the lines of the replies.
    pub async fn command(&self, request: &str) -> Result<Vec<String>> {
        let exchange = async {
            let mut stream = TcpStream::connect(self.address).await?;
            if let Some((token, _)) = &self.login {
                stream.write_all(format!("set auth 0 0 {}\r\n{token}\r\n", token.len()).as_bytes()).await?;
                let mut reply = String::new();
                BufReader::new(&mut stream).read_line(&mut reply).await?;
                ensure!(reply == "STORED\r\n", "memcached refused the login: {reply}");
            }
            // The no-op's reply marks the end, whatever shape the replies before it have.
            stream.write_all(format!("{request}\r\nmn\r\n").as_bytes()).await?;
            let mut lines = BufReader::new(stream).lines();
            let mut reply = Vec::new();
            loop {
                match lines.next_line().await?.context("memcached closed the connection")? {
                    line if line == "MN" => return Ok(reply),
                    line => reply.push(line),
                }
            }
        };
        timeout(TIMEOUT, exchange).await.context("memcached did not answer")?
    }

    /// That of the chunks of those of these keys that it has.
    pub async fn memory_of(&self, keys: &[String]) -> Result<u64> {
        let (slabs, mut memory) = (self.stats("stats slabs").await?, 0);
        for keys in keys.chunks(500) {
            let asked: Vec<String> = keys.iter().map(|key| format!("me {key}")).collect();
            for line in self.command(&asked.join("\r\n")).await? {
                let class = line.split(' ').find_map(|field| field.strip_prefix("cls="));
                memory += class.map_or(0, |class| slabs[&format!("{class}:chunk_size")]);
            }
        }
        Ok(memory)
    }

    /// A numeric field of `stats`.
    pub async fn stat(&self, name: &str) -> Result<u64> {
        self.stats("stats").await?.remove(name).with_context(|| format!("stats has no {name}"))
    }

    /// `limit_maxbytes`, in bytes.
    pub async fn limit(&self) -> Result<u64> {
        self.stat("limit_maxbytes").await
    }

    /// The bytes that it has taken from the system for pages, whether or not a slab class holds them.
    pub async fn used(&self) -> Result<u64> {
        self.stats("stats slabs").await?.remove("total_malloced").context("stats slabs has no total_malloced")
    }

    /// How many 1 MiB pages its slab classes hold.
    pub async fn pages(&self) -> Result<u64> {
        let slabs = self.stats("stats slabs").await?;
        Ok(slabs.iter().filter(|(name, _)| name.ends_with(":total_pages")).map(|(_, pages)| pages).sum())
    }

    /// Writes new keys with values of `value_size` bytes until it evicts.
    pub async fn fill(&self, value_size: usize) -> Result<()> {
        let evicted = self.stat("evictions").await?;
        let value = "x".repeat(value_size);
        let (prefixes, count) = filler(self.limit().await?, value_size);
        for prefix in prefixes {
            let sets: Vec<_> =
                (0..count).map(|i| format!("set {prefix}{i} 0 0 {value_size} noreply\r\n{value}")).collect();
            let errors = self.command(&sets.join("\r\n")).await?;
            ensure!(errors.is_empty(), "memcached refused a write: {errors:?}");
            if self.stat("evictions").await? > evicted {
                return Ok(());
            }
        }
        bail!("memcached at {} does not evict", self.address)
    }

    /// The numeric fields in the reply to one of the `stats` commands.
    async fn stats(&self, request: &str) -> Result<BTreeMap<String, u64>> {
        let field = |line: &String| {
            let (name, value) = line.strip_prefix("STAT ")?.split_once(' ')?;
            Some((name.to_owned(), value.parse().ok()?))
        };
        Ok(self.command(request).await?.iter().filter_map(field).collect())
    }
}
