//! A real Redis or Valkey.

use std::{env, fs, net::SocketAddr, path::PathBuf, process::Command, time::Duration};

use anyhow::{Context, Result, bail};
use redis::{AsyncConnectionConfig, Client, FromRedisValue, aio::MultiplexedConnection};
use tempfile::TempDir;

use crate::cache::{CacheOptions, filler, launch};
use crate::process::{Process, installed};
use crate::units::MIB;

const TIMEOUT: Duration = Duration::from_secs(30);

/// Writes a batch inside the server, so that an unoptimised client fills it as fast as any.
const FILL: &str = "
    local value = string.rep('x', ARGV[3])
    for i = 1, tonumber(ARGV[2]) do redis.call('SET', ARGV[1] .. i, value) end";

/// Which server to run.
#[derive(Clone, Copy, Debug)]
pub enum Flavor {
    /// The system's own, which is 7.0 on Debian 12.
    Redis,
    /// Redis 8.2, built without TLS.
    Redis8,
    /// Valkey 9.1.
    Valkey,
    /// The program that [`Flavor::OTHER`] names.
    Other,
}

impl Flavor {
    pub const ALL: [Self; 3] = [Self::Redis, Self::Redis8, Self::Valkey];
    /// An environment variable.
    pub const OTHER: &str = "TAILCACHE_OTHER_SERVER";

    fn program(self) -> Result<PathBuf> {
        match self {
            Self::Redis => Ok("redis-server".into()),
            Self::Redis8 => installed("redis-8/redis-server"),
            Self::Valkey => installed("valkey/valkey-server"),
            Self::Other => Ok(env::var(Self::OTHER).context(Self::OTHER)?.into()),
        }
    }
}

/// A `redis-server` that evicts by `allkeys-lru` and saves nothing, unless its arguments say otherwise.
pub struct Redis {
    process: Process,
    command: Command,
    address: SocketAddr,
    url: String,
    _data: TempDir,
}

impl Redis {
    /// Starts one with this `maxmemory` on a free port.
    pub async fn start(limit_mib: u64) -> Result<Self> {
        Self::start_with(CacheOptions::new(limit_mib)).await
    }

    /// Starts one, and waits until it listens.
    pub async fn start_with(options: CacheOptions) -> Result<Self> {
        Self::start_as(Flavor::Redis, options).await
    }

    /// Like [`start_with`](Self::start_with), for any server.
    pub async fn start_as(flavor: Flavor, options: CacheOptions) -> Result<Self> {
        let address = options.listen_address()?;
        let data = tempfile::Builder::new().prefix("tailcache-redis-").tempdir()?;
        let mut command = Command::new(flavor.program()?);
        let limit = (options.limit_mib * MIB).to_string();
        if options.is_configured_by_file {
            let file = data.path().join("redis.conf");
            fs::write(&file, format!("maxmemory {limit}\n"))?;
            command.arg(file);
        } else {
            command.args(["--maxmemory", &limit]);
        }
        command
            .current_dir(data.path())
            .args(["--bind", &address.ip().to_string(), "--port", &address.port().to_string()])
            // Protected mode knows only 127.0.0.1 as loopback.
            .args(["--protected-mode", "no", "--save", "", "--appendonly", "no"])
            .args(["--replica-announce-ip", &address.ip().to_string(), "--maxmemory-policy", "allkeys-lru"]);
        if let Some(tls) = options.tls_address {
            command.args(["--tls-port", &tls.port().to_string()]);
        }
        let mut url = format!("redis://{address}");
        if let Some((user, password)) = &options.login {
            if user == "default" {
                command.args(["--requirepass", password]);
            } else {
                command.args(["--user", "default", "off", "--user", user, "on", &format!(">{password}")]);
            }
            // A user of its own lets the harness in whatever a test does to the other.
            command.args(["--user", "harness", "on", ">harness", "~*", "+@all"]);
            url = format!("redis://harness:harness@{address}");
        }
        command.args(options.args);
        let process = launch(&mut command, address).await?;
        Ok(Self { process, command, address, url, _data: data })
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

    /// A new connection.
    pub async fn connect(&self) -> Result<MultiplexedConnection> {
        let config =
            AsyncConnectionConfig::new().set_connection_timeout(Some(TIMEOUT)).set_response_timeout(Some(TIMEOUT));
        let client = Client::open(self.url.as_str())?;
        Ok(client.get_multiplexed_async_connection_with_config(&config).await?)
    }

    /// Sends one command, such as `["CONFIG", "SET", "maxmemory", "0"]`.
    pub async fn command<T: FromRedisValue>(&self, words: &[&str]) -> Result<T> {
        Ok(redis::Cmd::new().arg(words).query_async(&mut self.connect().await?).await?)
    }

    /// A numeric field of `INFO`.
    pub async fn stat(&self, name: &str) -> Result<u64> {
        stat(&mut self.connect().await?, name).await
    }

    /// `maxmemory`, in bytes.
    pub async fn limit(&self) -> Result<u64> {
        self.stat("maxmemory").await
    }

    /// `used_memory`, in bytes.
    pub async fn used(&self) -> Result<u64> {
        self.stat("used_memory").await
    }

    /// That of those of these keys that it has. Asking for the TTL makes it drop a key that has expired.
    pub async fn memory_of(&self, keys: &[String]) -> Result<u64> {
        if keys.is_empty() {
            return Ok(0);
        }
        let mut asked = redis::pipe();
        keys.iter().for_each(|key| _ = asked.cmd("TTL").arg(key).ignore().cmd("MEMORY").arg("USAGE").arg(key));
        let sizes: Vec<Option<u64>> = asked.query_async(&mut self.connect().await?).await?;
        Ok(sizes.into_iter().flatten().sum())
    }

    /// Makes all keys of its first database as if they had last been used that long ago.
    pub async fn age_keys(&self, idle: Duration) -> Result<()> {
        const SCRIPT: &str = "for _, key in ipairs(redis.call('KEYS', '*')) do
            local ttl = math.max(0, redis.call('PTTL', key))
            redis.call('RESTORE', key, ttl, redis.call('DUMP', key), 'REPLACE', 'IDLETIME', ARGV[1])
        end";
        self.command(&["EVAL", SCRIPT, "0", &idle.as_secs().to_string()]).await
    }

    /// Writes new keys with values of `value_size` bytes until it evicts.
    pub async fn fill(&self, value_size: usize) -> Result<()> {
        let connection = &mut self.connect().await?;
        let evicted = stat(connection, "evicted_keys").await?;
        let (prefixes, count) = filler(stat(connection, "maxmemory").await?, value_size);
        for prefix in prefixes {
            redis::cmd("EVAL").arg((FILL, 0, prefix, count, value_size)).exec_async(connection).await?;
            if stat(connection, "evicted_keys").await? > evicted {
                return Ok(());
            }
        }
        bail!("Redis at {} does not evict", self.address)
    }
}

async fn stat(connection: &mut MultiplexedConnection, name: &str) -> Result<u64> {
    let info: String = redis::cmd("INFO").query_async(connection).await?;
    let value = info.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'));
    Ok(value.with_context(|| format!("INFO has no {name}"))?.parse()?)
}
