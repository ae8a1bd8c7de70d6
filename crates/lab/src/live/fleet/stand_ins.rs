//! Thousands of light stand-ins for Redis, in one thread. Each is a full cache that evicts at once, and answers the
//! few commands that the operator sends, with a real server's `INFO` for its own.

use std::{
    collections::HashMap,
    io::{ErrorKind, Read, Write},
    net::SocketAddr,
    sync::{Arc, Mutex, mpsc},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use mio::{
    Events, Interest, Poll, Token,
    net::{TcpListener, TcpStream},
};

/// The fields of `INFO` in which stand-ins differ.
const OWN_FIELDS: [&str; 7] =
    ["run_id:", "master_replid:", "used_memory:", "used_memory_rss:", "maxmemory:", "keyspace_hits:", "db0:"];
/// Each has so many keys, and claims so many hits a second, which pay for a sampler's lookups.
const KEYS: u64 = 1 << 15;
const HITS_A_SECOND: f64 = 2000.0;
/// Tokens under this are listeners, by their place in the list.
const FIRST_CLIENT: usize = 1 << 32;

/// The thread ends when this is dropped.
pub struct StandIns {
    arrivals: mpsc::Sender<Cache>,
    writes: Arc<Mutex<Vec<Instant>>>,
}

struct Cache {
    listener: TcpListener,
    limit: u64,
}

struct Server {
    poll: Poll,
    caches: Vec<Cache>,
    /// Each with its cache's place.
    clients: HashMap<Token, (TcpStream, usize)>,
    next_client: usize,
    common_info: String,
    started: Instant,
    requests: Vec<u8>,
    writes: Arc<Mutex<Vec<Instant>>>,
}

impl StandIns {
    pub fn start(real_info: &str) -> Result<Self> {
        let is_common = |line: &&str| !OWN_FIELDS.iter().any(|field| line.starts_with(field));
        let (arrivals, receiver) = mpsc::channel();
        let writes = Arc::<Mutex<Vec<Instant>>>::default();
        let server = Server {
            poll: Poll::new()?,
            caches: Vec::new(),
            clients: HashMap::new(),
            next_client: FIRST_CLIENT,
            common_info: real_info.split_inclusive('\n').filter(is_common).collect(),
            started: Instant::now(),
            requests: vec![0; 64 << 10],
            writes: writes.clone(),
        };
        thread::spawn(move || server.run(&receiver).inspect_err(|error| eprintln!("the stand-ins failed: {error}")));
        Ok(Self { arrivals, writes })
    }

    pub fn add(&self, address: SocketAddr, limit: u64) -> Result<()> {
        let listener =
            TcpListener::bind(address).with_context(|| format!("cannot listen on {address}; see ulimit -n"))?;
        self.arrivals.send(Cache { listener, limit }).ok().context("the stand-ins have failed")
    }

    /// When each limit was changed since the last call.
    pub fn take_writes(&self) -> Vec<Instant> {
        std::mem::take(&mut self.writes.lock().expect("no holder panics"))
    }
}

impl Server {
    fn run(mut self, arrivals: &mpsc::Receiver<Cache>) -> Result<()> {
        let mut events = Events::with_capacity(1024);
        loop {
            match arrivals.try_recv() {
                Ok(mut cache) => {
                    self.poll.registry().register(&mut cache.listener, Token(self.caches.len()), Interest::READABLE)?;
                    self.caches.push(cache);
                    continue;
                }
                Err(mpsc::TryRecvError::Empty) => {}
                Err(mpsc::TryRecvError::Disconnected) => return Ok(()),
            }
            match self.poll.poll(&mut events, Some(Duration::from_millis(50))) {
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                outcome => outcome?,
            }
            for token in events.iter().map(|event| event.token()) {
                if token.0 < FIRST_CLIENT {
                    self.accept(token.0)?;
                } else if self.answer(token).is_none() {
                    self.clients.remove(&token);
                }
            }
        }
    }

    fn accept(&mut self, cache: usize) -> Result<()> {
        loop {
            let mut stream = match self.caches[cache].listener.accept() {
                Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(()),
                accepted => accepted?.0,
            };
            self.next_client += 1;
            self.poll.registry().register(&mut stream, Token(self.next_client), Interest::READABLE)?;
            self.clients.insert(Token(self.next_client), (stream, cache));
        }
    }

    /// `None` ends the connection. The operator waits for the replies to what it has sent, so one read has all of that.
    fn answer(&mut self, client: Token) -> Option<()> {
        let (stream, place) = self.clients.get_mut(&client)?;
        let limit = &mut self.caches[*place].limit;
        let length = match stream.read(&mut self.requests) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => return Some(()),
            Ok(0) => return None,
            read => read.ok()?,
        };
        let (mut lines, mut replies) = (str::from_utf8(&self.requests[..length]).ok()?.lines(), String::new());
        while let Some(count) = lines.next() {
            let count: usize = count.strip_prefix('*')?.parse().ok()?;
            let words: Vec<&str> = lines.by_ref().take(2 * count).skip(1).step_by(2).collect();
            replies += &match words[..] {
                ["INFO"] => {
                    let hits = (self.started.elapsed().as_secs_f64() * HITS_A_SECOND) as u64;
                    let own = format!(
                        "run_id:{place}\r\nmaster_replid:{place}\r\nused_memory:{limit}\r\nused_memory_rss:{limit}\r\n\
                         maxmemory:{limit}\r\nkeyspace_hits:{hits}\r\ndb0:keys={KEYS},expires=0\r\n"
                    );
                    format!("${}\r\n{own}{}\r\n", own.len() + self.common_info.len(), self.common_info)
                }
                ["INFO", "commandstats"] => "$16\r\n# Commandstats\r\n\r\n".to_owned(),
                ["CONFIG", "GET", name] => format!("*2\r\n+{name}\r\n+{limit}\r\n"),
                ["CONFIG", "SET", "maxmemory", value] => {
                    if std::mem::replace(limit, value.parse().ok()?) != *limit {
                        self.writes.lock().ok()?.push(Instant::now());
                    }
                    "+OK\r\n".to_owned()
                }
                ["SCAN", cursor, "COUNT", count] => scan(cursor.parse().ok()?, count.parse().ok()?),
                ["MEMORY", "USAGE", _] => ":16000\r\n".to_owned(),
                ["OBJECT", "IDLETIME", _] => format!(":{}\r\n", rand::random::<u8>()),
                _ => return None,
            };
        }
        stream.write_all(replies.as_bytes()).ok()
    }
}

/// Of a table with one key in each of its buckets, which are as many as `INFO` gives.
fn scan(cursor: u64, count: u64) -> String {
    let shift = u64::BITS - KEYS.ilog2();
    let first = cursor.reverse_bits() >> shift;
    let end = (first + count).min(KEYS);
    let next = ((end % KEYS) << shift).reverse_bits().to_string();
    let names: String = (first..end).map(|key| format!("$40\r\n{key:040}\r\n")).collect();
    format!("*2\r\n${}\r\n{next}\r\n*{}\r\n{names}", next.len(), end - first)
}
