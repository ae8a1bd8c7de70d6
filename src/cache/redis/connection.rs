//! The `redis` crate's protocol on a stream of ours, and its refusals in our words.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::task::{Context, Poll, ready};

use futures::future::BoxFuture;
use redis::aio::MultiplexedConnection;
use redis::{AsyncConnectionConfig, Cmd, RedisConnectionInfo, ServerError, Value, cmd};
use tokio::io::{AsyncRead, ReadBuf};

use crate::api::{Credentials, Problem, Reason};
use crate::cache::dial::{Protocol, Stream};
use crate::cache::{MAX_REPLY, unreachable};

pub struct Connection {
    commands: MultiplexedConnection,
    /// Does the I/O. It runs only during an exchange, so a command that was given up on is never sent later.
    driver: BoxFuture<'static, ()>,
    received: Arc<AtomicUsize>,
}

impl Protocol for Connection {
    type Request = Cmd;
    type Reply = Result<Value, ServerError>;

    async fn log_in(stream: Box<dyn Stream>, credentials: &Credentials) -> Result<Self, Problem> {
        let received = Arc::new(AtomicUsize::new(0));
        let (reader, writer) = tokio::io::split(stream);
        let stream = tokio::io::join(Metered { reader, received: received.clone() }, writer);
        // Naming the library would take one more permission in the ACL.
        let settings = RedisConnectionInfo::default().set_skip_set_lib_name();
        let config = AsyncConnectionConfig::new().set_response_timeout(None);
        let (commands, driver) =
            MultiplexedConnection::new_with_config(&settings, stream, config).await.map_err(|_| not_redis())?;
        let mut connection = Self { commands, driver: Box::pin(driver), received };

        if let Some(password) = &credentials.password {
            let reply = connection.exchange(cmd("AUTH").arg(&credentials.username).arg(password)).await?;
            reply.map_err(|_| unreachable("authentication failed; check the Secret's username and password"))?;
        }
        Ok(connection)
    }

    async fn exchange(&mut self, command: &Cmd) -> Result<Self::Reply, Problem> {
        self.received.store(0, Relaxed);
        let reply = tokio::select! {
            biased;
            reply = self.commands.send_packed_command(command) => reply.ok(),
            () = &mut self.driver => None,
        };
        match reply {
            Some(Value::ServerError(refusal)) => Ok(Err(refusal)),
            Some(value) => Ok(Ok(value)),
            None if self.received.load(Relaxed) > 0 => Err(not_redis()),
            None => Err(unreachable("it closed the connection; check its port, TLS setting and client certificate")),
        }
    }
}

/// Says what a refusal of `command` means. The server's own text is never repeated: it may echo a password.
pub fn explain(refusal: &ServerError, command: &str) -> Problem {
    let reason = if command == "INFO" { Reason::CacheUnreachable } else { Reason::NotResizable };
    match refusal.code() {
        "NOAUTH" | "WRONGPASS" => {
            unreachable("it requires authentication; name a Secret with its password in secretRef")
        }
        "LOADING" | "BUSY" | "MASTERDOWN" => unreachable("it is loading or busy; this passes by itself"),
        "DENIED" => unreachable("it is in protected mode; give it a password"),
        _ if refusal.details().is_some_and(|text| text.starts_with("max number of clients")) => {
            unreachable("it has too many clients; raise maxclients")
        }
        "NOPERM" => reason.because(format!("its ACL denies {command}; allow +info +config|get +config|set")),
        _ => reason.because(format!("it refuses {command}, which may be renamed or disabled; enable it")),
    }
}

pub fn not_redis() -> Problem {
    unreachable("it does not answer as Redis does; check the port, and whether this is memcached or needs TLS")
}

/// Fails a reply that grows beyond [`MAX_REPLY`], which the `redis` crate would buffer whole.
struct Metered<R> {
    reader: R,
    received: Arc<AtomicUsize>,
}

impl<R: AsyncRead + Unpin> AsyncRead for Metered<R> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if self.received.load(Relaxed) > MAX_REPLY {
            return Poll::Ready(Err(io::ErrorKind::FileTooLarge.into()));
        }
        let before = buffer.filled().len();
        ready!(Pin::new(&mut self.reader).poll_read(context, buffer))?;
        self.received.fetch_add(buffer.filled().len() - before, Relaxed);
        Poll::Ready(Ok(()))
    }
}
