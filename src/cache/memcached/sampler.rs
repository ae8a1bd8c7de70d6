//! Sampling a memcached, by comparing the beginnings of two dumps.

use std::collections::HashMap;
use std::hash::RandomState;
use std::time::Duration;

use tokio::time::{Instant, sleep, sleep_until};

use super::connection::{Connection, not_memcached};
use super::dump::{self, Item};
use super::stats::{PAGE, Stats, fields};
use crate::api::{Bytes, Problem, Reason};
use crate::cache::endpoint::{Endpoint, unreachable};
use crate::cache::fields::Fields;
use crate::cache::link::{Protocol, within};
use crate::cache::sampler::{Counts, Failure, NoCurve, Restraint, Sample, Sampler, Snapshot, version};
use crate::model::curve::{Contents, Hidden, Order, Watched};

/// For each second of a gap.
const ITEMS_A_SECOND: f64 = 1500.0;
const MOST_ITEMS: usize = 30_000;
/// How often to ask a crawler that is busy, and for how long.
const RETRY: (Duration, u8) = (Duration::from_millis(100), 20);

pub struct MemcachedSampler {
    endpoint: Endpoint,
    connection: Connection,
    may_dump: bool,
    hasher: RandomState,
    /// As of the last snapshot: its clock, and the size of each class's chunks.
    clock: u64,
    chunks: HashMap<u8, Bytes>,
}

impl Sampler for MemcachedSampler {
    const GAPS: u32 = 1;

    async fn snapshot(&mut self) -> Result<Snapshot, Problem> {
        let timeout = self.endpoint.timeout;
        let text = match within(timeout, self.connection.all_stats()).await? {
            Ok(text) => text,
            // It may have closed a connection that was idle for a long gap.
            Err(_) => {
                self.connection = log_in(&self.endpoint).await?;
                within(timeout, self.connection.all_stats()).await??
            }
        };
        let fields = fields(&text);
        if fields.text("proxy_enabled") == Some("yes") {
            return Err(unreachable("it is a proxy; give the addresses of the caches behind it"));
        }
        let chunk = |(name, size): (&str, &str)| {
            Some((name.strip_suffix(":chunk_size")?.parse().ok()?, Bytes(size.parse().ok()?).min(PAGE)))
        };
        self.chunks = fields.iter().filter_map(chunk).collect();
        self.clock = fields.number("time").unwrap_or_default();
        Ok(self.snapshot_of(Stats::parse(&text).ok_or_else(not_memcached)?, &fields))
    }

    async fn sample(&mut self, gap: Duration) -> Result<Sample, Failure> {
        let wanted = ((gap.as_secs_f64() * ITEMS_A_SECOND) as usize).min(MOST_ITEMS);
        let (first, began) = self.dump(wanted).await?;
        sleep_until(began + gap).await;
        // New items may have come among them.
        let (second, ended) = self.dump(first.len() + first.len() / 10 + 100).await?;
        let second: HashMap<u64, Item> = second.into_iter().map(|item| (item.id, item)).collect();

        // Of those beyond the last that is in both, it is not known whether they have gone.
        let covered = first.iter().rposition(|item| second.contains_key(&item.id)).map_or(0, |last| last + 1);
        let seconds = |from: u64, to: u64| to.saturating_sub(from).try_into().unwrap_or(u32::MAX);
        let watched = |item: &Item| Watched {
            coldness: seconds(item.last_used, self.clock),
            time_to_live: item.expires.map(|time| seconds(self.clock, time)),
            bytes: self.chunks.get(&item.class).copied().unwrap_or_default().max(Bytes(item.size)).min(Bytes::MAX),
            uses: f32::from(second.get(&item.id).is_some_and(|later| later.was_read_since(item))),
        };
        Ok(Sample { keys: first[..covered].iter().map(watched).collect(), gap: ended - began, repeats: 0.0 })
    }
}

impl MemcachedSampler {
    pub async fn connect(endpoint: &Endpoint) -> Result<Self, Problem> {
        let mut connection = log_in(endpoint).await?;
        let may_dump = within(endpoint.timeout, bears_a_dump(&mut connection)).await??;
        let (endpoint, hasher) = (endpoint.clone(), RandomState::new());
        Ok(Self { endpoint, connection, may_dump, hasher, clock: 0, chunks: HashMap::new() })
    }

    /// Returns when it began, too.
    async fn dump(&mut self, items: usize) -> Result<(Vec<Item>, Instant), Failure> {
        for _ in 0..RETRY.1 {
            let (stream, began) = (log_in(&self.endpoint).await?.into_stream(), Instant::now());
            match within(self.endpoint.timeout, dump::read(stream, items)).await? {
                Err(Failure::NoCurve(NoCurve::CrawlerBusy)) => sleep(RETRY.0).await,
                text => return Ok((dump::parse(&text?, &self.hasher), began)),
            }
        }
        Err(NoCurve::CrawlerBusy.into())
    }

    fn snapshot_of(&self, stats: Stats, fields: &Fields) -> Snapshot {
        let (seen, number) = (stats.observation, version(fields.text("version")));
        let memory_of = |count: fn(u8) -> String| {
            let of_class =
                |(class, size): (&u8, &Bytes)| *size * fields.number(&count(*class)).unwrap_or_default() as usize;
            self.chunks.iter().map(of_class).sum::<Bytes>()
        };
        // Each class has a page that is partly empty.
        let overhead = PAGE * self.chunks.len() / 2;
        Snapshot {
            at: Instant::now(),
            server: format!("memcached {number}"),
            contents: Contents {
                limit: seen.limit,
                used: (memory_of(|class| format!("{class}:used_chunks")) + overhead).min(seen.used),
                overhead,
                peak: seen.used,
                smallest: seen.smallest.max(Bytes::mib(8)),
                keys: seen.items,
                hidden: Hidden {
                    warm: memory_of(|class| format!("items:{class}:number_warm")),
                    hot: memory_of(|class| format!("items:{class}:number_hot")),
                },
            },
            counts: Counts {
                hits: seen.hits,
                misses: seen.misses,
                evictions: seen.evictions,
                expirations: seen.expirations,
                sets: 0,
                probes: 0,
                deletes: fields.number("delete_hits").unwrap_or_default(),
            },
            order: match fields.text("extstore_limit_maxbytes") {
                Some(_) => Err(NoCurve::OtherOrder),
                None if self.may_dump => Ok(Order::Segmented),
                None => Err(NoCurve::TooFar),
            },
            restraint: seen.obstacle.filter(|it| it.reason == Reason::NotEvicting).map(|_| Restraint::MayBeAStore),
            has_replicas: false,
            replication_id: None,
            blind: 0.0,
            run_id: seen.run_id,
        }
    }
}

/// Before 1.6.19 a dump that waits for its reader holds up clients too, so such a server must be near.
async fn bears_a_dump(connection: &mut Connection) -> Result<bool, Problem> {
    const NEAR: Duration = Duration::from_millis(1);
    let began = Instant::now();
    // A busy machine makes most round trips slow.
    while began.elapsed() < 500 * NEAR {
        let asked = Instant::now();
        let reply = connection.exchange("version").await?;
        // Whatever else answers so is found out by the first snapshot.
        let Some(version) = reply.trim_end().strip_prefix("VERSION ") else { return Ok(false) };
        if asked.elapsed() < NEAR || version.split('.').map_while(|part| part.parse::<u32>().ok()).ge([1, 6, 19]) {
            return Ok(true);
        }
    }
    Ok(false)
}

async fn log_in(endpoint: &Endpoint) -> Result<Connection, Problem> {
    within(endpoint.timeout, Connection::connect(endpoint)).await?
}
