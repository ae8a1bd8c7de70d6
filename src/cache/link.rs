//! The connection to one cache. It is dialled when needed, and every exchange on it has a deadline.
//!
//! A step begins with a [look](Link::look) at whichever server answers. Until the next one, the link talks to that run of
//! the server only: a restarted one has another limit than the plan was made for.

use std::time::Duration;

use super::endpoint::{Endpoint, unreachable};
use super::fence::{Fence, WriteError};
use super::host::Stream;
use super::observation::Observation;
use super::slots::Slot;
use crate::api::{Credentials, Problem};
use crate::tls;

/// No real reply to our commands comes near this.
pub const MAX_REPLY: usize = 256 << 10;
/// How long to wait before asking again whether an eviction has finished.
pub const POLL: Duration = Duration::from_millis(2);

/// One server's wire protocol, on an open connection. After an error the connection is of no further use.
pub trait Protocol: Sized + Send {
    type Request: Sync + ?Sized;
    type Reply: Send;
    /// What the server says of itself.
    type Look: Send;

    fn log_in(stream: Box<dyn Stream>, credentials: &Credentials)
    -> impl Future<Output = Result<Self, Problem>> + Send;

    fn connect(endpoint: &Endpoint) -> impl Future<Output = Result<Self, Problem>> + Send {
        async { Self::log_in(endpoint.dial().await?, &endpoint.credentials).await }
    }

    fn exchange(&mut self, request: &Self::Request) -> impl Future<Output = Result<Self::Reply, Problem>> + Send;

    fn look(&mut self) -> impl Future<Output = Result<Self::Look, Problem>> + Send;

    fn observation(look: &Self::Look) -> &Observation;
}

pub struct Link<P> {
    endpoint: Endpoint,
    fence: Fence,
    /// Taken out for each exchange and put back after it, so that a late reply is never taken for the next one's.
    connection: Option<P>,
    slot: Option<Slot>,
    /// Of the server that the step began with.
    run_id: Option<String>,
}

impl<P: Protocol> Link<P> {
    pub fn new(endpoint: Endpoint, fence: Fence) -> Self {
        Self { endpoint, fence, connection: None, slot: None, run_id: None }
    }

    /// Begins a step.
    pub async fn look(&mut self) -> Result<P::Look, Problem> {
        let look = self.look_at_any_run().await?;
        let seen = P::observation(&look);
        if let Err(problem) = self.endpoint.host.check_run(self.run_id.as_deref(), &seen.run_id, seen.uptime).await {
            self.connection = None;
            return Err(problem);
        }
        seen.run_id.clone_into(self.run_id.get_or_insert_default());
        Ok(look)
    }

    /// Fails if the server has restarted since the step began.
    pub async fn look_again(&mut self) -> Result<P::Look, Problem> {
        let look = self.look_at_any_run().await?;
        if Some(&P::observation(&look).run_id) != self.run_id.as_ref() {
            self.connection = None;
            return Err(unreachable("it restarted during the step; retrying"));
        }
        Ok(look)
    }

    pub async fn read(&mut self, request: &P::Request) -> Result<P::Reply, Problem> {
        let connection = self.take_connection().await?;
        self.exchange(connection, request).await
    }

    pub async fn write(&mut self, request: &P::Request) -> Result<P::Reply, WriteError> {
        let connection = self.take_connection().await?;
        self.fence.check()?;
        Ok(self.exchange(connection, request).await?)
    }

    /// Hangs up, unless there is a [slot](super::slots) to keep the connection in.
    pub fn rest(&mut self) {
        self.slot = self.connection.as_ref().and_then(|_| self.slot.take().or_else(Slot::take));
        self.connection.take_if(|_| self.slot.is_none());
    }

    async fn look_at_any_run(&mut self) -> Result<P::Look, Problem> {
        let (kept, endpoint) = (self.connection.take(), &self.endpoint);
        let attempts = async {
            // A restart or an idle timeout closes a kept connection without our noticing.
            if let Some(mut kept) = kept
                && let Ok(look) = kept.look().await
            {
                return Ok((kept, look));
            }
            // Boxed, or every call would carry the state of a TLS handshake.
            let mut fresh = Box::pin(P::connect(endpoint)).await?;
            let look = fresh.look().await?;
            Ok((fresh, look))
        };
        let (connection, look) = within(endpoint.timeout, attempts).await??;
        self.connection = Some(connection);
        Ok(look)
    }

    async fn take_connection(&mut self) -> Result<P, Problem> {
        if self.connection.is_none() {
            self.look_again().await?;
        }
        Ok(self.connection.take().expect("a look leaves a connection"))
    }

    /// It is never repeated: a write that fails may have happened.
    async fn exchange(&mut self, mut connection: P, request: &P::Request) -> Result<P::Reply, Problem> {
        match within(self.endpoint.timeout, connection.exchange(request)).await? {
            Ok(reply) => {
                self.connection = Some(connection);
                Ok(reply)
            }
            Err(problem) => Err(self.look_again().await.err().unwrap_or(problem)),
        }
    }
}

pub async fn within<T>(timeout: Duration, exchange: impl Future<Output = T>) -> Result<T, Problem> {
    let silent =
        |_| unreachable(format!("no answer in {timeout:?}; check its load, port, TLS setting, and {}", tls::WAY_THERE));
    tokio::time::timeout(timeout, exchange).await.map_err(silent)
}
