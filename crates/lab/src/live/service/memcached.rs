//! Just enough of memcached's text protocol to get and set.

use std::net::SocketAddr;

use anyhow::{Result, bail};
use tokio::{
    io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader},
    net::TcpStream,
    sync::Mutex,
};

const CONNECTIONS: usize = 8;

type Connection = BufReader<TcpStream>;

pub struct Memcached {
    connections: Vec<Mutex<Connection>>,
}

impl Memcached {
    pub async fn connect(address: SocketAddr) -> Result<Self> {
        let mut connections = Vec::new();
        for _ in 0..CONNECTIONS {
            let stream = TcpStream::connect(address).await?;
            stream.set_nodelay(true)?;
            connections.push(Mutex::new(BufReader::new(stream)));
        }
        Ok(Self { connections })
    }

    pub async fn get(&self, key: &str) -> Result<Option<Vec<u8>>> {
        let mut connection = self.connection_for(key).lock().await;
        let reply = ask(&mut connection, format!("get {key}\r\n").as_bytes()).await?;
        let size: usize = match reply.split_whitespace().collect::<Vec<_>>()[..] {
            ["END"] => return Ok(None),
            ["VALUE", _key, _flags, size] => size.parse()?,
            _ => bail!("memcached answered a get with {reply:?}"),
        };
        let mut value = vec![0; size + "\r\nEND\r\n".len()];
        connection.read_exact(&mut value).await?;
        value.truncate(size);
        Ok(Some(value))
    }

    /// A key with 0 `seconds` never expires.
    pub async fn set(&self, key: &str, value: &[u8], seconds: u64) -> Result<()> {
        let command = [format!("set {key} 0 {seconds} {}\r\n", value.len()).as_bytes(), value, b"\r\n"].concat();
        let mut connection = self.connection_for(key).lock().await;
        match ask(&mut connection, &command).await?.trim_end() {
            // While pages are being moved there may be no room for a value, which only costs a later miss.
            "STORED" | "SERVER_ERROR out of memory storing object" => Ok(()),
            reply => bail!("memcached answered a set with {reply:?}"),
        }
    }

    fn connection_for(&self, key: &str) -> &Mutex<Connection> {
        &self.connections[key.bytes().map(usize::from).sum::<usize>() % CONNECTIONS]
    }
}

/// Sends a command and returns the first line of the reply.
async fn ask(connection: &mut Connection, command: &[u8]) -> Result<String> {
    connection.write_all(command).await?;
    let mut line = String::new();
    connection.read_line(&mut line).await?;
    Ok(line)
}
