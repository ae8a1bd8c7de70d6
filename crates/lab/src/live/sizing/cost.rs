//! What a watch costs a server of 5 million small keys, and whether it is right about one that turns over slowly.
//!
//! Every key of twice as many as fit is as likely as any other, so the miss ratio at each size is known.

use std::{path::Path, thread, time::Duration, time::Instant};

use anyhow::Result;
use rand::{Rng, SeedableRng, rngs::SmallRng};
use serde_json::Value;
use tailcache_harness::{MIB, Request};
use tokio::task::spawn_blocking;

use super::server::{Kind, Server, WATCH, watch};
use crate::output::{name, table};

const KEYS: u64 = 5_000_000;
/// A memcached of that many is not dumped in half a minute, and one of this many just is.
const ITEMS: u64 = 250_000;
/// Requests a second that turn the cache over in minutes, and in hours.
const SLOW: [f64; 2] = [40_000.0, 500.0];

/// One server's time under the busy client.
#[derive(Default)]
struct Side {
    cpu_seconds: f64,
    latencies: Vec<Duration>,
}

pub async fn run(binary: &Path, kinds: &[Kind]) -> Result<()> {
    let (mut costs, mut curves) = (Vec::new(), Vec::new());
    for &kind in kinds.iter().filter(|kind| **kind != Kind::Lfu) {
        let keys = if kind == Kind::Memcached { ITEMS } else { KEYS };
        let (one, other) = tokio::try_join!(full(kind, keys), full(kind, keys))?;
        let servers = [one, other];

        // They take turns at being watched, in case they differ by themselves.
        let (mut watched, mut alone, mut peak_mib) = (Side::default(), Side::default(), 0.0_f64);
        for [first, second] in [[0, 1], [1, 0]] {
            let servers = [&servers[first], &servers[second]];
            let (sides, (_, peak)) = tokio::try_join!(keep_busy(servers, keys), watch(binary, servers[0], WATCH, &[]))?;
            for (total, side) in [&mut watched, &mut alone].into_iter().zip(sides) {
                total.cpu_seconds += side.cpu_seconds;
                total.latencies.extend(side.latencies);
            }
            peak_mib = peak_mib.max(peak);
        }
        costs.push(vec![
            name(&kind),
            keys.to_string(),
            format!("{:.0}", alone.latencies.len() as f64 / (2 * WATCH).as_secs_f64()),
            format!("{:.0}", 100.0 * alone.cpu_seconds / (2 * WATCH).as_secs_f64()),
            format!("{:+.1}", 100.0 * (watched.cpu_seconds - alone.cpu_seconds) / (2 * WATCH).as_secs_f64()),
            waits(&mut alone, &mut watched, 0.99),
            waits(&mut alone, &mut watched, 0.9999),
            waits(&mut alone, &mut watched, 1.0),
            format!("{peak_mib:.0}"),
        ]);

        let slowly = |index: usize| {
            let server = &servers[index];
            async move {
                let ((said, peak), ()) =
                    tokio::try_join!(watch(binary, server, WATCH, &[]), trickle(server, keys, SLOW[index]))?;
                anyhow::Ok(vec![name(&kind), SLOW[index].to_string(), at_half(&said), format!("{peak:.0}")])
            }
        };
        let (minutes, hours) = tokio::try_join!(slowly(0), slowly(1))?;
        curves.extend([minutes, hours]);
    }
    let header = [
        "server",
        "keys",
        "requests a second",
        "its CPU, % of a core",
        "more with size",
        "P99, ms",
        "P99.99",
        "longest",
        "peak MiB of size",
    ];
    println!("{}\n", table::markdown(header, costs));
    println!("{}\n", table::markdown(["server", "requests a second", "misses at half the size", "peak MiB"], curves));
    Ok(())
}

fn request(key: u64) -> Request {
    Request { key, bytes: 20, ttl: None, is_write: false }
}

/// Its limit is what the keys take.
async fn full(kind: Kind, keys: u64) -> Result<Server> {
    let server = Server::start(kind, 4096).await?;
    let mut client = server.client()?;
    let fill = move || {
        let batch = |start| (start..start + 1000).map(|key| Request { is_write: true, ..request(key) }).collect();
        (0..keys).step_by(1000).map(batch).try_for_each(|requests: Vec<_>| client.serve(&requests).map(drop))
    };
    spawn_blocking(fill).await??;
    match &server {
        Server::Redis(redis) => {
            redis.command(&["CONFIG", "SET", "maxmemory", &redis.used().await?.to_string()]).await?
        }
        Server::Memcached(it) => drop(it.command(&format!("cache_memlimit {}", it.used().await? / MIB)).await?),
    }
    Ok(server)
}

/// One client asks each server in turn, one request at a time and without a pause.
async fn keep_busy(servers: [&Server; 2], keys: u64) -> Result<[Side; 2]> {
    let mut clients = [servers[0].client()?, servers[1].client()?];
    let cpu = || anyhow::Ok([servers[0].process().cpu_seconds()?, servers[1].process().cpu_seconds()?]);
    let before = cpu()?;
    let serve = move || {
        let (mut rng, began, mut sides) = (SmallRng::from_os_rng(), Instant::now(), <[Side; 2]>::default());
        while began.elapsed() < WATCH {
            let request = request(rng.random_range(0..2 * keys));
            for (client, side) in clients.iter_mut().zip(&mut sides) {
                let asked = Instant::now();
                client.serve(&[request])?;
                side.latencies.push(asked.elapsed());
            }
        }
        anyhow::Ok(sides)
    };
    let mut sides = spawn_blocking(serve).await??;
    for (index, after) in cpu()?.into_iter().enumerate() {
        sides[index].cpu_seconds = after - before[index];
    }
    Ok(sides)
}

async fn trickle(server: &Server, keys: u64, a_second: f64) -> Result<()> {
    let mut client = server.client()?;
    let serve = move || {
        let (mut rng, began) = (SmallRng::from_os_rng(), Instant::now());
        while began.elapsed() < WATCH {
            let batch = (0..(a_second / 100.0) as usize).map(|_| request(rng.random_range(0..2 * keys)));
            client.serve(&batch.collect::<Vec<_>>())?;
            thread::sleep(Duration::from_secs_f64(client.lookups as f64 / a_second).saturating_sub(began.elapsed()));
        }
        Ok(())
    };
    spawn_blocking(serve).await?
}

/// A quantile of the client's waits, without the watch and with it.
fn waits(alone: &mut Side, watched: &mut Side, quantile: f64) -> String {
    let [before, after] = [alone, watched].map(|side| {
        let rank = ((side.latencies.len() - 1) as f64 * quantile) as usize;
        side.latencies.select_nth_unstable(rank).1.as_secs_f64() * 1e3
    });
    format!("{before:.3} to {after:.3}")
}

/// The truth is 0.75.
fn at_half(said: &Value) -> String {
    let half = said["limitBytes"].as_u64().map(|limit| limit / 2);
    match said["curve"].as_array().into_iter().flatten().find(|point| point["bytes"].as_u64() == half) {
        Some(point) => format!("{} ({} to {}), for 0.75", point["missRatio"], point["low"], point["high"]),
        None => format!("{}, watch for {} s", said["noCurve"], said["watchSeconds"]),
    }
}
