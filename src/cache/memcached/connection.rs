//! The few lines of memcached's text protocol that we need. No client crate sends these administrative commands.

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};

use super::stats::Stats;
use crate::api::{Credentials, Lack, Origin, Problem};
use crate::cache::endpoint::{broken, unreachable};
use crate::cache::host::Stream;
use crate::cache::link::{MAX_REPLY, Protocol};
use crate::cache::observation::Observation;

pub struct Connection {
    stream: BufReader<Box<dyn Stream>>,
    origin: Origin,
}

impl Protocol for Connection {
    type Request = str;
    /// Any `STAT` lines, and the line that ends the reply.
    type Reply = String;
    type Look = Stats;

    async fn log_in(stream: Box<dyn Stream>, credentials: &Credentials) -> Result<Self, Problem> {
        let mut connection = Self { stream: BufReader::new(stream), origin: credentials.origin };
        let Some(password) = &credentials.password else { return Ok(connection) };
        // Logging in is a `set`. A server that does not ask for it would store the password as an item.
        if connection.exchange("version").await?.starts_with("CLIENT_ERROR") {
            let token = format!("{} {password}", credentials.username.as_deref().unwrap_or_default());
            let reply = connection.exchange(&format!("set auth 0 0 {}\r\n{token}", token.len())).await?;
            if reply.trim_end() != "STORED" {
                return Err(connection.lacks("authentication failed", Lack::RightLogin));
            }
        }
        Ok(connection)
    }

    async fn exchange(&mut self, command: &str) -> Result<String, Problem> {
        // A server that turns us away may say why before it hangs up, so a failed write is left for the read to explain.
        _ = self.stream.write_all(format!("{command}\r\n").as_bytes()).await;
        _ = self.stream.flush().await;

        let mut reader = (&mut self.stream).take(MAX_REPLY as u64);
        let mut reply = Vec::new();
        loop {
            let start = reply.len();
            reader.read_until(b'\n', &mut reply).await.map_err(|error| broken(error, self.origin))?;
            match &reply[start..] {
                line if !line.ends_with(b"\r\n") => return Err(not_memcached()),
                line if line.starts_with(b"STAT ") => {}
                line if line.starts_with(b"ERROR Too many open connections") => {
                    return Err(unreachable("it has too many connections; raise its -c"));
                }
                _ => return Ok(String::from_utf8_lossy(&reply).into_owned()),
            }
        }
    }

    async fn look(&mut self) -> Result<Stats, Problem> {
        Stats::parse(&self.all_stats().await?).ok_or_else(not_memcached)
    }

    fn observation(stats: &Stats) -> &Observation {
        &stats.observation
    }
}

impl Connection {
    pub async fn all_stats(&mut self) -> Result<String, Problem> {
        let mut replies = String::new();
        for command in ["stats", "stats settings", "stats slabs", "stats items"] {
            let reply = self.exchange(command).await?;
            if reply.starts_with("CLIENT_ERROR") {
                return Err(self.lacks("it requires authentication", Lack::MemcachedLogin));
            }
            if !reply.ends_with("END\r\n") {
                return Err(not_memcached());
            }
            replies += &reply;
        }
        Ok(replies)
    }

    pub fn stream(&mut self) -> &mut BufReader<Box<dyn Stream>> {
        &mut self.stream
    }

    fn lacks(&self, cause: &str, lack: Lack) -> Problem {
        unreachable(format!("{cause}; {}", self.origin.cure(lack)))
    }
}

pub fn not_memcached() -> Problem {
    unreachable(
        "it does not answer in memcached's text protocol; check the port, and whether this is Redis, needs TLS, or is a \
         proxy such as twemproxy",
    )
}
