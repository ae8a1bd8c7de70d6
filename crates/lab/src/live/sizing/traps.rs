//! Caches whose keys look dead and are not, beside some that are plainly too large. Each piece of advice is followed,
//! and the misses are compared with those of a twin that is left alone.

use std::{ops::Range, path::Path, thread, time::Duration, time::Instant};

use anyhow::Result;
use futures::future::try_join_all;
use rand::{Rng, SeedableRng, rngs::SmallRng};
use redis::aio::MultiplexedConnection;
use tailcache_harness::{CacheOptions, MIB, Relay, Request};
use tokio::task::spawn_blocking;

use super::server::{Kind, Server, WATCH, size};
use crate::output::table;

const LIMIT_MIB: u64 = 32;
const TICK: Duration = Duration::from_millis(25);
/// Before the watch, and after the advice has been followed.
const WARM_UP: Duration = Duration::from_secs(8);
const AFTERWARDS: Duration = Duration::from_secs(80);

#[derive(Clone, Copy, PartialEq)]
enum Trap {
    /// Each key is read 40 times a second.
    LargeKeys,
    LargeItems,
    /// It reads 4,000 keys every 40 s, just before the watch and just after it.
    Job,
    /// Under `volatile-lru`, with 300 of 20,000 in use. The others come back after the watch.
    Sessions,
    /// Clients have read 20,000 keys and keep them. They come back for those only after the watch.
    Tracking,
    /// The other keys are read on two more servers, and the watched address is all three's.
    ThreeServers,
    /// The other keys are read on a replica.
    Replica,
    /// Each key is a hash, whose fields are filled one by one.
    Fields,
    /// All but 300 keys have been idle for two days.
    DeadKeys,
    HalfEmpty,
}

const TRAPS: [(Trap, &str); 10] = [
    (Trap::LargeKeys, "60 large keys, read fast"),
    (Trap::LargeItems, "a memcached with 30 such keys"),
    (Trap::Job, "a job between two watches"),
    (Trap::Sessions, "idle sessions"),
    (Trap::Tracking, "CLIENT TRACKING"),
    (Trap::ThreeServers, "three memcacheds at one address"),
    (Trap::Replica, "reads on a replica"),
    (Trap::Fields, "fields of hashes"),
    (Trap::DeadKeys, "too large: keys idle for two days"),
    (Trap::HalfEmpty, "too large: a third full"),
];

/// What a trap needs beside its server.
#[derive(Default)]
struct Props {
    others: Vec<Server>,
    relay: Option<Relay>,
    _tracking: Option<MultiplexedConnection>,
}

pub async fn run(binary: &Path) -> Result<()> {
    let row = async |(trap, name): (Trap, &str)| anyhow::Ok([name.to_owned(), spring(binary, trap).await?]);
    let rows = try_join_all(TRAPS.map(row)).await?;
    println!("{}\n", table::markdown(["cache of 32Mi", "advice, and the rise in misses"], rows));
    Ok(())
}

async fn spring(binary: &Path, trap: Trap) -> Result<String> {
    let (mut server, twin) = tokio::try_join!(trap.start(LIMIT_MIB), trap.start(LIMIT_MIB))?;
    let props = trap.props(&server).await?;
    let url = props.relay.as_ref().map_or(server.url(), |relay| format!("memcached://{}", relay.address()));
    let watch = async {
        tokio::time::sleep(WARM_UP).await;
        size(binary, &url, WATCH).await
    };
    let until = WARM_UP + WATCH + Duration::from_secs(1);
    let (said, ..) = tokio::try_join!(
        watch,
        serve(&[&server, &twin], Duration::ZERO..until, move |time, rng| trap.requests(time, rng)),
        serve(&props.others.iter().collect::<Vec<_>>(), Duration::ZERO..until, move |_, rng| trap.any_keys(20, rng)),
        trap.fill_fields(&server, until),
    )?;
    if said.recommended_bytes == LIMIT_MIB * MIB {
        return Ok(said.advice(None));
    }

    match &server {
        Server::Redis(it) => it.command(&["CONFIG", "SET", "maxmemory", &said.recommended_bytes.to_string()]).await?,
        Server::Memcached(_) => server = trap.start(said.recommended_bytes / MIB).await?,
    }
    let ratios = serve(&[&server, &twin], until..until + AFTERWARDS, move |time, rng| trap.requests(time, rng)).await?;
    Ok(said.advice(Some(ratios[0] - ratios[1])))
}

impl Trap {
    /// How many keys there are, and the size of each.
    fn keys(self) -> (u64, usize) {
        match self {
            Self::LargeKeys => (60, 380_000),
            Self::LargeItems => (30, 380_000),
            Self::HalfEmpty => (8000, 1000),
            _ => (20_000, 1000),
        }
    }

    fn request(self, key: u64) -> Request {
        Request { key, bytes: self.keys().1, ttl: (self == Self::Sessions).then_some(3600), is_write: false }
    }

    fn any_keys(self, count: usize, rng: &mut SmallRng) -> Vec<Request> {
        (0..count).map(|_| self.request(rng.random_range(0..self.keys().0))).collect()
    }

    /// For the tick at this time.
    fn requests(self, time: Duration, rng: &mut SmallRng) -> Vec<Request> {
        let mut requests: Vec<_> = (0..50).map(|_| self.request(rng.random_range(0..self.keys().0.min(300)))).collect();
        match self {
            Self::Job if time.as_secs() % 40 == 5 => {
                let first = 1000 + u64::from(time.subsec_millis()) * 4;
                requests.extend((first..first + 100).map(|key| self.request(key)));
            }
            Self::Sessions | Self::Tracking | Self::ThreeServers | Self::Replica
                if time > WARM_UP + WATCH + Duration::from_secs(1) =>
            {
                requests.extend(self.any_keys(20, rng));
            }
            _ => {}
        }
        requests
    }

    async fn start(self, limit_mib: u64) -> Result<Server> {
        let options = CacheOptions::new(limit_mib);
        let server = match self {
            Self::LargeItems | Self::ThreeServers => Server::start(Kind::Memcached, limit_mib).await?,
            Self::Sessions => {
                Server::start_with(Kind::Redis, options.args(["--maxmemory-policy", "volatile-lru"])).await?
            }
            _ => Server::start(Kind::Redis, limit_mib).await?,
        };
        let mut client = server.client()?;
        let writes: Vec<_> = (0..self.keys().0).map(|key| Request { is_write: true, ..self.request(key) }).collect();
        spawn_blocking(move || writes.chunks(20).try_for_each(|writes| client.serve(writes).map(drop))).await??;
        // In all of these, only the trap itself then stands between the idle keys and a shrink.
        if let (Server::Redis(redis), false) = (&server, matches!(self, Self::Job | Self::HalfEmpty)) {
            redis.age_keys(Duration::from_hours(48)).await?;
        }
        Ok(server)
    }

    async fn props(self, server: &Server) -> Result<Props> {
        let mut props = Props::default();
        match (self, server) {
            (Self::Tracking, Server::Redis(redis)) => {
                let mut connection = redis.connect().await?;
                redis::cmd("CLIENT").arg(&["TRACKING", "ON", "BCAST"]).exec_async(&mut connection).await?;
                props._tracking = Some(connection);
            }
            (Self::Replica, _) => {
                let port = server.address().port().to_string();
                let options =
                    CacheOptions::new(LIMIT_MIB).args(["--replicaof", "127.0.0.1", &port, "--replica-read-only", "no"]);
                props.others.push(Server::start_with(Kind::Redis, options).await?);
                tokio::time::sleep(Duration::from_secs(8)).await;
            }
            (Self::ThreeServers, _) => {
                props.others = try_join_all([(); 2].map(|()| self.start(LIMIT_MIB))).await?;
                let addresses = [server].into_iter().chain(&props.others).map(Server::address).collect();
                props.relay = Some(Relay::start(addresses, Duration::ZERO).await?);
            }
            _ => {}
        }
        Ok(props)
    }

    async fn fill_fields(self, server: &Server, time: Duration) -> Result<()> {
        const SCRIPT: &str = "for i = 1, 100 do local key, field = 'h' .. math.random(50), ARGV[1] .. i
            if not redis.call('HGET', key, field) then redis.call('HSET', key, field, 'x') end end";
        let (Self::Fields, Server::Redis(redis)) = (self, server) else { return Ok(()) };
        for round in 0..time.as_millis() / 100 {
            redis.command::<()>(&["EVAL", SCRIPT, "0", &round.to_string()]).await?;
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
        Ok(())
    }
}

/// Sends each server the same requests, and returns their miss ratios.
fn serve<F>(servers: &[&Server], times: Range<Duration>, requests: F) -> impl Future<Output = Result<Vec<f64>>> + use<F>
where
    F: Fn(Duration, &mut SmallRng) -> Vec<Request> + Send + 'static,
{
    let clients = servers.iter().map(|server| server.client()).collect::<Result<Vec<_>>>();
    let work = move || {
        let (mut clients, mut rng, began, mut time) =
            (clients?, SmallRng::seed_from_u64(1), Instant::now(), times.start);
        while time < times.end {
            let requests = requests(time, &mut rng);
            clients.iter_mut().try_for_each(|client| client.serve(&requests).map(drop))?;
            time += TICK;
            thread::sleep((time - times.start).saturating_sub(began.elapsed()));
        }
        Ok(clients.iter().map(|client| client.misses as f64 / client.lookups as f64).collect())
    };
    async { spawn_blocking(work).await? }
}
