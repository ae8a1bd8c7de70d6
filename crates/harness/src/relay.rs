//! A stand-in for a Service or a slow network: it hands connections to real servers in turn.

use std::{
    net::SocketAddr,
    sync::{Arc, Mutex, PoisonError},
    time::Duration,
};

use anyhow::Result;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    sync::watch,
    task::JoinSet,
};

/// It stops when it is dropped.
pub struct Relay {
    address: SocketAddr,
    delay: watch::Sender<Duration>,
    replies: Arc<Mutex<Vec<Vec<u8>>>>,
    _task: JoinSet<()>,
}

impl Relay {
    /// It waits for `delay` before each piece of a reply.
    pub async fn start(servers: Vec<SocketAddr>, delay: Duration) -> Result<Self> {
        let (listener, mut task) = (TcpListener::bind("127.0.0.1:0").await?, JoinSet::new());
        let (address, replies) = (listener.local_addr()?, Arc::<Mutex<Vec<Vec<u8>>>>::default());
        let (all_replies, (delay, current_delay)) = (replies.clone(), watch::channel(delay));
        task.spawn(async move {
            let mut connections = JoinSet::new();
            for server in servers.iter().cycle() {
                let (Ok((client, _)), Ok(server)) = (listener.accept().await, TcpStream::connect(server).await) else {
                    return;
                };
                let (replies, delay) = (all_replies.clone(), current_delay.clone());
                connections.spawn(async move {
                    let passed = pass_on(client, server, delay).await;
                    replies.lock().unwrap_or_else(PoisonError::into_inner).push(passed);
                });
            }
        });
        Ok(Self { address, delay, replies, _task: task })
    }

    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// From now on, for open connections too.
    pub fn set_delay(&self, delay: Duration) {
        self.delay.send_replace(delay);
    }

    /// For each connection that has ended, all that the client was sent before it hung up.
    pub fn replies(&self) -> Vec<Vec<u8>> {
        self.replies.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}

async fn pass_on(client: TcpStream, server: TcpStream, delay: watch::Receiver<Duration>) -> Vec<u8> {
    let ((mut asked, mut to_client), (mut answered, mut to_server)) = (client.into_split(), server.into_split());
    let (mut passed, mut buffer) = (Vec::new(), vec![0; 64 << 10]);
    let answers = async {
        while let Ok(length @ 1..) = answered.read(&mut buffer).await {
            let delay = *delay.borrow();
            if !delay.is_zero() {
                tokio::time::sleep(delay).await;
            }
            if to_client.write_all(&buffer[..length]).await.is_err() {
                return;
            }
            passed.extend_from_slice(&buffer[..length]);
        }
    };
    tokio::select! { _ = tokio::io::copy(&mut asked, &mut to_server) => {}, () = answers => {} }
    passed
}
