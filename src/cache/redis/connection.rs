//! The `redis` crate's encoding on a stream of ours, and its refusals in our words.

use std::time::Duration;

use redis::{Cmd, ServerError, Value, cmd, parse_redis_value_async};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::time::Instant;

use super::info::{Info, other_kind};
use crate::api::{Credentials, Lack, Origin, Problem, Reason};
use crate::cache::endpoint::unreachable;
use crate::cache::fields::{Fields, word};
use crate::cache::host::Stream;
use crate::cache::link::{MAX_REPLY, Protocol};
use crate::cache::observation::Observation;
use crate::tls;

/// Room for a whole `INFO`.
const USUAL_REPLY: usize = 8 << 10;
/// For all the replies to a pipeline, which may be the names of keys.
const MAX_REPLIES: u64 = 8 << 20;

/// It holds no buffer between commands. The crate's own connections hold some 24 KiB each, which a fleet cannot afford.
pub struct Connection(Box<dyn Stream>, Origin);

impl Protocol for Connection {
    type Request = Cmd;
    type Reply = Result<Value, ServerError>;
    type Look = Info;

    async fn log_in(stream: Box<dyn Stream>, credentials: &Credentials) -> Result<Self, Problem> {
        let mut connection = Self(stream, credentials.origin);
        if let Some(password) = &credentials.password {
            let reply = connection.exchange(cmd("AUTH").arg(&credentials.username).arg(password)).await?;
            match reply {
                // As for redis-cli, a password in the environment may be meant for another server.
                Err(refusal) if credentials.origin == Origin::Flags && has_no_password(&refusal) => {}
                reply => _ = reply.map_err(|refusal| connection.explain(&refusal, "AUTH"))?,
            }
        }
        Ok(connection)
    }

    async fn exchange(&mut self, command: &Cmd) -> Result<Self::Reply, Problem> {
        // A server that turns us away may say why before it hangs up, so a failed write is left for the read to explain.
        _ = self.0.write_all(&command.get_packed_command()).await;
        _ = self.0.flush().await;
        let mut first = Vec::with_capacity(USUAL_REPLY);
        _ = self.0.read_buf(&mut first).await;
        if let Some(value) = plain_reply(&mut first) {
            return Ok(Ok(value));
        }
        // The parser asks for a few bytes at a time.
        let mut reply = first.as_slice().chain(BufReader::new(&mut self.0)).take(MAX_REPLY as u64);
        match parse_redis_value_async(&mut Default::default(), &mut reply).await {
            Ok(Value::ServerError(refusal)) => Ok(Err(refusal)),
            Ok(value) => Ok(Ok(value)),
            Err(_) if reply.limit() < MAX_REPLY as u64 => Err(not_redis()),
            Err(_) => Err(closed()),
        }
    }

    async fn look(&mut self) -> Result<Info, Problem> {
        let reply = self.exchange(&cmd("INFO")).await?.map_err(|refusal| self.explain(&refusal, "INFO"))?;
        let Value::BulkString(bytes) = reply else { return Err(not_redis()) };
        // The strict check is many times as fast, and fails only for a path in another encoding.
        let text = str::from_utf8(&bytes).map_or_else(|_| String::from_utf8_lossy(&bytes), Into::into);
        let info = Info::parse(&text)
            .ok_or_else(|| other_kind(&Fields::from_info(&text)).map_or_else(not_redis, unreachable))?;
        if info.is_loading {
            return Err(unreachable("it is loading its data; this passes by itself"));
        }
        Ok(info)
    }

    fn observation(info: &Info) -> &Observation {
        &info.observation
    }
}

impl Connection {
    /// Sends commands at once, and returns a reply or a refusal for each.
    pub async fn pipeline(&mut self, commands: &[Cmd]) -> Result<Vec<Value>, Problem> {
        Ok(self.timed_pipeline(commands).await?.0)
    }

    /// Also returns how long the replies took to begin, which is the server's time and the network's, and none of ours.
    pub async fn timed_pipeline(&mut self, commands: &[Cmd]) -> Result<(Vec<Value>, Duration), Problem> {
        if commands.is_empty() {
            return Ok(Default::default());
        }
        let mut packed = Vec::new();
        commands.iter().for_each(|command| command.write_packed_command(&mut packed));
        let sent = Instant::now();
        _ = self.0.write_all(&packed).await;
        _ = self.0.flush().await;
        let (mut incoming, mut decoder) = (BufReader::new(&mut self.0).take(MAX_REPLIES), Default::default());
        incoming.fill_buf().await.map_err(|_| closed())?;
        let waited = sent.elapsed();
        let mut replies = Vec::with_capacity(commands.len());
        for _ in commands {
            match parse_redis_value_async(&mut decoder, &mut incoming).await {
                Ok(reply) => replies.push(reply),
                Err(_) if incoming.limit() == 0 => {
                    return Err(Reason::NotAllowed.because("the names of its keys are too long to sample"));
                }
                Err(error) if error.is_io_error() => return Err(closed()),
                Err(_) => return Err(not_redis()),
            }
        }
        Ok((replies, waited))
    }

    pub fn explain(&self, refusal: &ServerError, command: &str) -> Problem {
        explain_to(self.1, refusal, command)
    }
}

/// Takes the value out of `bytes` if they are exactly `OK` or one string. Nearly every reply is, and a fleet's step would
/// feel the general parser's buffers and copies.
fn plain_reply(bytes: &mut Vec<u8>) -> Option<Value> {
    if bytes == b"+OK\r\n" {
        return Some(Value::Okay);
    }
    let start = bytes.iter().position(|byte| *byte == b'\n')? + 1;
    let length: usize = str::from_utf8(bytes[..start].strip_prefix(b"$")?.strip_suffix(b"\r\n")?).ok()?.parse().ok()?;
    (bytes[start..].strip_suffix(b"\r\n")?.len() == length).then(|| {
        bytes.drain(..start);
        bytes.truncate(length);
        Value::BulkString(std::mem::take(bytes))
    })
}

/// Says what a refusal of `command` means for a policy.
pub fn explain(refusal: &ServerError, command: &str) -> Problem {
    explain_to(Origin::Secret, refusal, command)
}

/// Of the server's own text only the code is repeated: the rest may echo a password.
fn explain_to(origin: Origin, refusal: &ServerError, command: &str) -> Problem {
    let reason = if matches!(command, "INFO" | "AUTH") { Reason::CacheUnreachable } else { Reason::NotResizable };
    let says = |beginnings: &[&str]| says(refusal, beginnings);
    let lacks = |cause: &str, lack| unreachable(format!("{cause}; {}", origin.cure(lack)));
    match refusal.code() {
        code if code == "WRONGPASS" || says(&["invalid password"]) => lacks("authentication failed", Lack::RightLogin),
        _ if has_no_password(refusal) => {
            unreachable("authentication failed, because it has no password; give it one, or leave out secretRef")
        }
        _ if command == "AUTH" && says(&["wrong number of arguments"]) => {
            lacks("authentication failed, because it has no users", Lack::NoUser)
        }
        _ if says(&["max number of clients"]) => unreachable("it has too many clients; raise maxclients"),
        "NOAUTH" => lacks("it requires authentication", Lack::RedisPassword),
        "LOADING" => unreachable("it is loading its data; this passes by itself"),
        "BUSY" => unreachable("it is busy with a script or a module's command; wait, or end it with SCRIPT KILL"),
        "MASTERDOWN" => unreachable("it has lost its primary; this passes when that is back"),
        "DENIED" => unreachable("it is in protected mode; give it a password"),
        "NOPERM" => reason.because(format!("its ACL denies {command}; allow +info +config|get +config|set")),
        _ if says(&["unknown command", "unknown subcommand"]) => {
            reason.because(format!("it refuses {command}, which may be renamed or disabled; enable it"))
        }
        code => reason.because(format!("it refuses {command} with {}; run it with redis-cli to see why", word(code))),
    }
}

fn says(refusal: &ServerError, beginnings: &[&str]) -> bool {
    let text = refusal.details().unwrap_or_default().to_ascii_lowercase();
    beginnings.iter().any(|words| text.starts_with(words))
}

fn has_no_password(refusal: &ServerError) -> bool {
    says(refusal, &["auth <password> called without", "client sent auth"])
}

fn closed() -> Problem {
    let checks = "its port, TLS setting, client certificate";
    unreachable(format!("it closed the connection; check {checks}, and {}", tls::WAY_THERE))
}

pub fn not_redis() -> Problem {
    unreachable("it does not answer as Redis does; check the port, and whether this is memcached or needs TLS")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn plain_reply_is_what_the_general_parser_reads_and_only_if_it_is_whole() {
        for reply in [&b"+OK\r\n"[..], b"$0\r\n\r\n", b"$6\r\na:1\r\nb\r\n"] {
            assert_eq!(plain_reply(&mut reply.to_vec()), redis::parse_redis_value(reply).ok());
            assert!((0..reply.len()).all(|length| plain_reply(&mut reply[..length].to_vec()).is_none()));
        }
    }
}
