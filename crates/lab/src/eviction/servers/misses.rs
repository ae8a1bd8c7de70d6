//! The same requests, by an application that writes what it misses, to servers with the same `maxmemory`.

use std::{
    collections::HashSet,
    io::Write,
    net::SocketAddr,
    path::PathBuf,
    time::{Duration, Instant},
};

use anyhow::{Result, bail};
use futures::future::try_join_all;
use tailcache_harness::Flavor;
use tokio::{
    io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader},
    net::TcpStream,
    time::sleep_until,
};

use super::server::{backstop_share, cpu_seconds, start};
use crate::eviction::trace;
use crate::eviction::workload::{Costs, Shape, Workload};
use crate::output::table::print;

/// About what a stock server spends on a key beside its value.
const KEY_BYTES: usize = 100;
/// The most requests in flight.
const PIPELINE: usize = 16;
const ZIPF: Shape = Shape { requests: 1_000_000, ..Shape::PAPER };
const ZIPF_OBJECTS: [usize; 2] = [3000, 39_000];
const TRACE_OBJECTS: usize = 1200;

struct Outcome {
    miss_ratio: f64,
    /// With mixed costs.
    cost: f64,
    keys: u64,
    cpu_seconds: f64,
    backstop: String,
}

pub async fn run(module: &str, value_bytes: usize, traces: &[PathBuf], least_time: Duration) -> Result<()> {
    let zipf = Workload::Zipf.generate(ZIPF, 1)?;
    let mut cases = Vec::from(ZIPF_OBJECTS.map(|objects| ("Zipf".to_owned(), zipf.clone(), objects)));
    for path in traces {
        let name = path.file_prefix().unwrap_or_default().to_string_lossy().into_owned();
        cases.push((name, trace::read(path)?, TRACE_OBJECTS));
    }
    let lfu = ["--maxmemory-policy", "allkeys-lfu"];
    let equal = [&lfu[..], &["--loadmodule", module]].concat();
    let priced = [&equal[..], &["CLASS", "100:", "100", "CLASS", "010:", "10"]].concat();
    let contenders =
        [("allkeys-lru", &[][..]), ("allkeys-lfu", &lfu), ("module", &equal), ("module, with costs", &priced)];

    for (name, requests, objects) in cases {
        let requests = &requests;
        let rows = try_join_all(Flavor::ALL.map(|flavor| async move {
            let limit = start(flavor, 0, &[]).await?.used().await? + (objects * (KEY_BYTES + value_bytes)) as u64;
            let contend =
                |(_, arguments)| contend(flavor, limit, arguments, requests, objects, value_bytes, least_time);
            let outcomes = try_join_all(contenders.map(contend)).await?;
            let best_stock_cost = outcomes[0].cost.min(outcomes[1].cost);
            let rows = contenders.iter().zip(outcomes).map(|((policy, _), outcome)| {
                vec![
                    format!("{flavor:?}"),
                    policy.to_string(),
                    outcome.keys.to_string(),
                    format!("{:.4}", outcome.miss_ratio),
                    format!("{:.3}", outcome.cost / best_stock_cost),
                    format!("{:.1}", outcome.cpu_seconds * 1e6 / requests.len() as f64),
                    outcome.backstop,
                ]
            });
            anyhow::Ok(rows.collect::<Vec<_>>())
        }))
        .await?;
        let title =
            format!("{name}, {} requests, with room for about {objects} values of {value_bytes} bytes", requests.len());
        let header = ["server", "policy", "keys", "miss ratio", "mixed cost of misses", "CPU µs a request", "backstop"];
        print(&title, &header, 2, rows.concat());
    }
    Ok(())
}

async fn contend(
    flavor: Flavor,
    limit: u64,
    arguments: &[&str],
    requests: &[u32],
    objects: usize,
    value_bytes: usize,
    least_time: Duration,
) -> Result<Outcome> {
    let server = start(flavor, 0, &[&["--maxmemory", &limit.to_string()], arguments].concat()).await?;
    let mut client = Client::connect(server.address(), value_bytes).await?;
    let missed = client.replay(requests, least_time).await?;

    // Misses count from when the cache could be full.
    let mut seen = HashSet::new();
    let first = requests.iter().position(|key| seen.insert(key) && seen.len() > objects).unwrap_or(0);
    let misses = || requests.iter().zip(&missed).skip(first).filter(|(_, missed)| **missed);
    Ok(Outcome {
        miss_ratio: misses().count() as f64 / (requests.len() - first) as f64,
        cost: misses().map(|(&key, _)| f64::from(Costs::Mixed.of(key))).sum(),
        keys: server.command(&["DBSIZE"]).await?,
        cpu_seconds: cpu_seconds(&server).await?,
        backstop: backstop_share(&server).await?,
    })
}

/// Speaks just enough RESP, because an unoptimised `redis` crate would take most of the time.
struct Client {
    stream: BufReader<TcpStream>,
    unsent: Vec<u8>,
    /// With the line end that follows it.
    value: Vec<u8>,
}

impl Client {
    async fn connect(address: SocketAddr, value_bytes: usize) -> Result<Self> {
        let stream = TcpStream::connect(address).await?;
        stream.set_nodelay(true)?;
        let value = ("x".repeat(value_bytes) + "\r\n").into_bytes();
        Ok(Self { stream: BufReader::new(stream), unsent: Vec::new(), value })
    }

    /// Whether each request missed.
    async fn replay(&mut self, requests: &[u32], duration: Duration) -> Result<Vec<bool>> {
        let began = Instant::now();
        let mut missed = Vec::with_capacity(requests.len());
        let mut writes = 0;
        while let rest @ [_, ..] = &requests[missed.len()..] {
            // A batch ends before a key comes again, so that the second request finds what the first wrote.
            let length = (0..rest.len().min(PIPELINE)).take_while(|&at| !rest[..at].contains(&rest[at])).count();
            for &key in &rest[..length] {
                self.queue("*2\r\n$3\r\nGET", key)?;
            }
            self.stream.write_all(&self.unsent).await?;
            self.unsent.clear();
            for _ in 0..std::mem::take(&mut writes) {
                self.reply_is_nil().await?;
            }
            for &key in &rest[..length] {
                let is_miss = self.reply_is_nil().await?;
                missed.push(is_miss);
                if is_miss {
                    self.queue("*3\r\n$3\r\nSET", key)?;
                    write!(self.unsent, "${}\r\n", self.value.len() - 2)?;
                    self.unsent.extend_from_slice(&self.value);
                    writes += 1;
                }
            }
            let due = began + duration.mul_f64(missed.len() as f64 / requests.len() as f64);
            if due > Instant::now() {
                sleep_until(due.into()).await;
            }
        }
        Ok(missed)
    }

    /// A key's name begins with its cost, for every contender.
    fn queue(&mut self, command: &str, key: u32) -> std::io::Result<()> {
        write!(self.unsent, "{command}\r\n$14\r\n{:03}:{key:010}\r\n", Costs::Mixed.of(key))
    }

    async fn reply_is_nil(&mut self) -> Result<bool> {
        let mut line = String::new();
        self.stream.read_line(&mut line).await?;
        match line.as_str() {
            "$-1\r\n" => return Ok(true),
            "+OK\r\n" => {}
            _ if line.starts_with('$') => _ = self.stream.read_exact(&mut self.value).await?,
            _ => bail!("the server replied {line:?}"),
        }
        Ok(false)
    }
}
