//! Reaching a cache, by TCP or TLS.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use rustls::pki_types::ServerName;
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;

use super::host::{Host, Stream};
use crate::api::{Address, Credentials, Origin, Problem, Reason, Server};
use crate::tls;

/// All that it takes to reach one cache.
#[derive(Clone, Debug, PartialEq)]
pub struct Endpoint {
    pub address: Address,
    pub server: Server,
    pub host: Host,
    pub credentials: Arc<Credentials>,
    pub timeout: Duration,
}

impl Endpoint {
    pub(super) async fn dial(&self) -> Result<Box<dyn Stream>, Problem> {
        self.host.check_reachable()?;
        let broken = |error| broken(error, self.credentials.origin);
        let plain = match &self.host.tunnel {
            Some(tunnel) => tunnel.open(self.address.port).await?,
            None => Box::new(self.connect().await.map_err(broken)?),
        };
        if !self.server.tls {
            return Ok(plain);
        }
        let name = self.server.server_name.as_ref().unwrap_or(&self.address.host);
        let name = ServerName::try_from(name.clone()).map_err(|_| unreachable("serverName is not a DNS name or IP"))?;
        let connector = TlsConnector::from(Arc::new(tls::client_config(&self.credentials).map_err(unreachable)?));
        Ok(Box::new(connector.connect(name, plain).await.map_err(broken)?))
    }

    async fn connect(&self) -> io::Result<TcpStream> {
        let Address { host, port } = &self.address;
        let tcp = match (TcpStream::connect((host.as_str(), *port)).await, self.host.second_ip) {
            (Err(_), Some(ip)) => TcpStream::connect((ip, *port)).await?,
            (first, _) => first?,
        };
        // A large fleet is dialled anew at every step, and an orderly close would hold a port for a minute each time.
        tcp.set_zero_linger()?;
        // Only a handshake writes twice without waiting for an answer.
        if self.server.tls {
            tcp.set_nodelay(true)?;
        }
        Ok(tcp)
    }
}

pub fn broken(error: io::Error, origin: Origin) -> Problem {
    unreachable(tls::explain(&error, origin))
}

pub fn unreachable(why: impl Into<String>) -> Problem {
    Reason::CacheUnreachable.because(why)
}
