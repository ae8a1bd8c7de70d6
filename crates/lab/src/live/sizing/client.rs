//! A look-aside client that is light enough to load dozens of servers. It pipelines, and reads no values.

use std::{
    collections::HashSet,
    io::{BufRead, BufReader, Write},
    net::TcpStream,
    time::Duration,
};

use anyhow::{Result, bail};

use super::server::Server;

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
    outgoing: Vec<u8>,
    pub lookups: u64,
    pub misses: u64,
}

impl Client {
    pub fn connect(server: &Server) -> Result<Self> {
        let stream = TcpStream::connect(server.address())?;
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(Duration::from_secs(30)))?;
        let is_memcached = matches!(server, Server::Memcached(_));
        Ok(Self { stream: BufReader::new(stream), is_memcached, outgoing: Vec::new(), lookups: 0, misses: 0 })
    }

    /// A key that is asked for twice is stored in between, as it would be one request at a time.
    pub fn serve(&mut self, requests: &[Request]) -> Result<()> {
        let mut seen = HashSet::new();
        let (first, again): (Vec<&Request>, Vec<&Request>) = requests.iter().partition(|it| seen.insert(it.key));
        first.iter().try_for_each(|request| self.send(request))?;
        let missed = self.receive(&first)?;
        let fills: Vec<Request> = missed.into_iter().map(|request| Request { is_write: true, ..request }).collect();
        let rest: Vec<&Request> = fills.iter().chain(again).collect();
        rest.iter().try_for_each(|request| self.send(request))?;
        self.receive(&rest).map(drop)
    }

    fn send(&mut self, &Request { key, bytes, ttl, is_write }: &Request) -> Result<()> {
        let out = &mut self.outgoing;
        if !is_write {
            write!(out, "{} k{key:016x}\r\n", if self.is_memcached { "mg" } else { "STRLEN" })?;
            return Ok(());
        }
        match (self.is_memcached, ttl) {
            (true, ttl) => write!(out, "set k{key:016x} 0 {} {bytes}\r\n", ttl.unwrap_or_default())?,
            (false, None) => write!(out, "*3\r\n$3\r\nSET\r\n$17\r\nk{key:016x}\r\n${bytes}\r\n")?,
            (false, Some(ttl)) => {
                let digits = ttl.ilog10() + 1;
                write!(out, "*4\r\n$5\r\nSETEX\r\n$17\r\nk{key:016x}\r\n${digits}\r\n{ttl}\r\n${bytes}\r\n")?;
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
