//! Reaching a cache: TCP, TLS, a deadline on every exchange, and one more try when a kept connection has gone.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use rustls::pki_types::ServerName;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;

use super::slots::Slot;
use super::{Fence, WriteError, unreachable};
use crate::api::{Address, Credentials, Problem, Server};
use crate::tls;

/// All that it takes to reach one cache.
#[derive(Clone, Debug, PartialEq)]
pub struct Endpoint {
    pub address: Address,
    pub server: Server,
    pub credentials: Arc<Credentials>,
    pub timeout: Duration,
}

pub trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

/// One server's wire protocol, on an open connection.
pub trait Protocol: Sized + Send {
    type Request: Sync + ?Sized;
    type Reply: Send;

    fn log_in(stream: Box<dyn Stream>, credentials: &Credentials)
    -> impl Future<Output = Result<Self, Problem>> + Send;

    /// An error means that the connection is of no further use.
    fn exchange(&mut self, request: &Self::Request) -> impl Future<Output = Result<Self::Reply, Problem>> + Send;
}

/// A connection that is made when needed, and dropped on any failure or when there is no slot to keep it in.
pub struct Link<P> {
    endpoint: Endpoint,
    fence: Fence,
    connection: Option<P>,
    slot: Option<Slot>,
}

impl<P: Protocol> Link<P> {
    pub fn new(endpoint: Endpoint, fence: Fence) -> Self {
        Self { endpoint, fence, connection: None, slot: None }
    }

    pub fn endpoint(&self) -> &Endpoint {
        &self.endpoint
    }

    /// Ends a turn of work. Returns whether the connection is still open.
    pub fn rest(&mut self) -> bool {
        self.slot = self.connection.as_ref().and_then(|_| self.slot.take().or_else(Slot::take));
        self.connection.take_if(|_| self.slot.is_none());
        self.connection.is_some()
    }

    pub async fn read(&mut self, request: &P::Request) -> Result<P::Reply, Problem> {
        let timeout = self.endpoint.timeout;
        let attempts = async {
            // A restart or an idle timeout closes a kept connection without our noticing.
            if let Some(kept) = self.connection.take()
                && let Ok(reply) = self.exchange(kept, request).await
            {
                return Ok(reply);
            }
            // Boxed, or every call would carry the state of a TLS handshake.
            let fresh =
                Box::pin(async { P::log_in(self.endpoint.dial().await?, &self.endpoint.credentials).await }).await?;
            self.exchange(fresh, request).await
        };
        within(timeout, attempts).await
    }

    /// Writes only on the connection of the last read: a new one might reach a server that nobody has looked at.
    pub async fn write(&mut self, request: &P::Request) -> Result<P::Reply, WriteError> {
        self.fence.check()?;
        let connection = self.connection.take().ok_or_else(|| unreachable("the connection was lost; retrying"))?;
        Ok(within(self.endpoint.timeout, self.exchange(connection, request)).await?)
    }

    /// Keeps `connection` only if the exchange finishes, so that a late reply is never taken for the next one's.
    async fn exchange(&mut self, mut connection: P, request: &P::Request) -> Result<P::Reply, Problem> {
        let reply = connection.exchange(request).await?;
        self.connection = Some(connection);
        Ok(reply)
    }
}

impl Endpoint {
    async fn dial(&self) -> Result<Box<dyn Stream>, Problem> {
        let tcp = TcpStream::connect((self.address.host.as_str(), self.address.port)).await.map_err(broken)?;
        tcp.set_nodelay(true).map_err(broken)?;
        // A large fleet is dialled anew at every step, and an orderly close would hold a port for a minute each time.
        tcp.set_zero_linger().map_err(broken)?;
        if !self.server.tls {
            return Ok(Box::new(tcp));
        }
        let name = self.server.server_name.as_ref().unwrap_or(&self.address.host);
        let name = ServerName::try_from(name.clone()).map_err(|_| unreachable("serverName is not a DNS name or IP"))?;
        let connector = TlsConnector::from(Arc::new(tls::client_config(&self.credentials).map_err(unreachable)?));
        Ok(Box::new(connector.connect(name, tcp).await.map_err(broken)?))
    }
}

pub fn broken(error: io::Error) -> Problem {
    unreachable(tls::explain(&error))
}

async fn within<T>(timeout: Duration, exchange: impl Future<Output = Result<T, Problem>>) -> Result<T, Problem> {
    let silent =
        |_| unreachable(format!("no answer in {timeout:?}; check its load, port, TLS setting and network policy"));
    tokio::time::timeout(timeout, exchange).await.map_err(silent)?
}
