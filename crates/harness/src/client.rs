//! A look-aside client that is light enough to load dozens of servers. It pipelines, and reads no values.

use std::{
    collections::HashSet,
    io::{BufRead, BufReader, Write},
    net::{SocketAddr, TcpStream},
    time::Duration,
};

use anyhow::{Result, bail};

static VALUE: [u8; 400 << 10] = [b'x'; _];

#[derive(Clone, Copy)]
pub struct Request {
    pub key: u64,
    pub bytes: usize,
    /// In seconds.
    pub ttl: Option<u32>,
    /// It stores the key whether or not it is there.
    pub is_write: bool,
}

pub struct Client {
    stream: BufReader<TcpStream>,
    is_memcached: bool,
    /// Gives each key its name.
    pub name: Box<dyn Fn(u64) -> String + Send>,
    outgoing: Vec<u8>,
    pub lookups: u64,
    pub misses: u64,
}

impl Client {
    pub fn connect(address: SocketAddr, is_memcached: bool) -> Result<Self> {
        let stream = TcpStream::connect(address)?;
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(Duration::from_secs(30)))?;
        let name = Box::new(|key| format!("k{key:016x}"));
        Ok(Self { stream: BufReader::new(stream), is_memcached, name, outgoing: Vec::new(), lookups: 0, misses: 0 })
    }

    /// Returns the keys that missed. A key that is asked for twice is stored in between, as it would be one request at a time.
    pub fn serve(&mut self, requests: &[Request]) -> Result<Vec<u64>> {
        let mut seen = HashSet::new();
        let (first, again): (Vec<&Request>, Vec<&Request>) = requests.iter().partition(|it| seen.insert(it.key));
        first.iter().try_for_each(|request| self.send(request))?;
        let missed = self.receive(&first)?;
        let fills: Vec<Request> = missed.into_iter().map(|request| Request { is_write: true, ..request }).collect();
        let rest: Vec<&Request> = fills.iter().chain(again).collect();
        rest.iter().try_for_each(|request| self.send(request))?;
        self.receive(&rest)?;
        Ok(fills.iter().map(|fill| fill.key).collect())
    }

    fn send(&mut self, &Request { key, bytes, ttl, is_write }: &Request) -> Result<()> {
        let (name, out) = ((self.name)(key), &mut self.outgoing);
        if !is_write {
            write!(out, "{} {name}\r\n", if self.is_memcached { "mg" } else { "STRLEN" })?;
            return Ok(());
        }
        let length = name.len();
        match (self.is_memcached, ttl) {
            (true, ttl) => write!(out, "set {name} 0 {} {bytes}\r\n", ttl.unwrap_or_default())?,
            (false, None) => write!(out, "*3\r\n$3\r\nSET\r\n${length}\r\n{name}\r\n${bytes}\r\n")?,
            (false, Some(ttl)) => {
                let digits = ttl.ilog10() + 1;
                write!(out, "*4\r\n$5\r\nSETEX\r\n${length}\r\n{name}\r\n${digits}\r\n{ttl}\r\n${bytes}\r\n")?;
            }
        }
        out.extend_from_slice(&VALUE[..bytes]);
        out.extend(b"\r\n");
        Ok(())
    }

    /// Returns those that missed.
    fn receive(&mut self, requests: &[&Request]) -> Result<Vec<Request>> {
        self.stream.get_mut().write_all(&self.outgoing)?;
        self.outgoing.clear();
        let (mut missed, mut line) = (Vec::new(), String::new());
        for &request in requests {
            line.clear();
            self.stream.read_line(&mut line)?;
            match (request.is_write, line.trim_end()) {
                (true, "+OK" | "STORED" | "SERVER_ERROR out of memory storing object") => {}
                (false, ":0" | "EN") => missed.push(*request),
                (false, reply) if reply == "HD" || reply.starts_with(':') => {}
                (_, reply) => bail!("a cache answered {reply:?}"),
            }
            self.lookups += u64::from(!request.is_write);
        }
        self.misses += missed.len() as u64;
        Ok(missed)
    }
}
