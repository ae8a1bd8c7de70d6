//! Sampling a memcached: of each dump, the items whose hashes are lowest.

use std::collections::HashMap;
use std::time::Duration;

use foldhash::quality::RandomState;
use tokio::time::{Instant, sleep};

use super::connection::{Connection, not_memcached};
use super::dump::{self, Filter, Item};
use super::stats::{PAGE, Stats, fields};
use crate::api::{Bytes, Problem, Reason};
use crate::cache::endpoint::{Endpoint, unreachable};
use crate::cache::fields::Fields;
use crate::cache::link::{Protocol, within};
use crate::cache::sampler::{Counts, Failure, Listing, LookRequest, NoCurve, Sampler, Snapshot, version};
use crate::model::curve::{Cause, Contents, Costs, Details, Hidden, Mark, Order, Seen};
use crate::model::groups::{Count, Naming};

/// The server's time for each item of a dump.
const TIME_FOR_AN_ITEM: Duration = Duration::from_nanos(800);
/// How often to ask a crawler that is busy, and how many times.
const RETRY: (Duration, u8) = (Duration::from_millis(100), 20);
/// So many items are counted, of those that a dump lists.
const ITEMS_TO_COUNT: usize = 30_000;

pub struct MemcachedSampler {
    endpoint: Endpoint,
    /// It is taken out for each exchange, so that a late reply is never taken for the next one's.
    connection: Option<Connection>,
    hasher: RandomState,
    highest_id: u64,
    naming: Option<Naming>,
    /// As of the last snapshot: its clock, its items, and the size of each class's chunks.
    clock: u64,
    items: u64,
    chunks: HashMap<u8, Bytes>,
}

impl Sampler for MemcachedSampler {
    async fn snapshot(&mut self) -> Result<Snapshot, Problem> {
        // An idle timeout closes a connection without our noticing.
        let was_connected = self.connection.is_some();
        let text = match self.all_stats().await {
            Err(_) if was_connected => self.all_stats().await?,
            text => text?,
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
        self.items = fields.number("curr_items").unwrap_or_default();
        Ok(self.snapshot_of(Stats::parse(&text).ok_or_else(not_memcached)?, &fields))
    }

    async fn choose(&mut self, fraction: f64) -> Result<f64, Failure> {
        self.highest_id = (u64::MAX as f64 * fraction) as u64;
        let mut connection = self.connection.take().ok_or(Failure::Passing(NoCurve::Disturbed))?;
        let may_dump = within(self.endpoint.timeout, bears_a_dump(&mut connection)).await??;
        self.connection = Some(connection);
        // It may only seem far, while either machine is busy.
        if may_dump { Ok(fraction) } else { Err(Failure::Passing(NoCurve::TooFar)) }
    }

    async fn look(&mut self, request: LookRequest<'_>) -> Result<Listing, Failure> {
        let mut listing = Listing::default();
        for item in self.dump(request.most_keys).await? {
            let seen = self.seen(&item, request.now);
            listing.keys.push(seen);
            listing.labelled.extend(item.label.map(|label| (seen, label)));
        }
        Ok(listing)
    }
}

impl MemcachedSampler {
    /// Connects on first use.
    pub fn new(endpoint: Endpoint, naming: Option<Naming>) -> Self {
        let (hasher, chunks) = Default::default();
        Self { endpoint, connection: None, hasher, highest_id: u64::MAX, naming, clock: 0, items: 0, chunks }
    }

    /// The memory by label, and the server's time that it took.
    pub async fn count(&mut self, deadline: Instant) -> Result<(Count, Costs), Failure> {
        let (mut count, costs) = (Count::default(), self.snapshot().await?.costs);
        if Instant::now() + costs.overhead > deadline {
            return Err(Failure::Lasting(NoCurve::TooLarge));
        }
        count.fraction = self.choose((ITEMS_TO_COUNT as f64 / self.items as f64).min(1.0)).await?;
        for item in self.dump(2 * ITEMS_TO_COUNT).await? {
            let bytes = self.memory_of(&item);
            count.add(item.label.unwrap_or_default(), bytes);
        }
        Ok((count, costs))
    }

    async fn dump(&mut self, most_items: usize) -> Result<Vec<Item>, Failure> {
        let filter = Filter {
            hasher: self.hasher.clone(),
            highest_id: self.highest_id,
            most_items,
            most_lines: self.items.saturating_mul(4).saturating_add(1_000_000),
            naming: self.naming.clone(),
        };
        for _ in 0..RETRY.1 {
            let connection = self.connection.take().ok_or(Failure::Passing(NoCurve::Disturbed))?;
            let outcome;
            (self.connection, outcome) = dump::read(connection, filter.clone()).await;
            match outcome {
                Err(Failure::Passing(NoCurve::CrawlerBusy)) => sleep(RETRY.0).await,
                items => return items,
            }
        }
        Err(Failure::Passing(NoCurve::CrawlerBusy))
    }

    fn memory_of(&self, item: &Item) -> Bytes {
        self.chunks.get(&item.class).copied().unwrap_or_default().max(Bytes(item.size)).min(Bytes::MAX)
    }

    async fn all_stats(&mut self) -> Result<String, Problem> {
        let mut connection = match self.connection.take() {
            Some(kept) => kept,
            None => within(self.endpoint.timeout, Box::pin(Connection::connect(&self.endpoint))).await??,
        };
        let text = within(self.endpoint.timeout, connection.all_stats()).await??;
        self.connection = Some(connection);
        Ok(text)
    }

    fn seen(&self, item: &Item, now: Duration) -> Seen {
        let seconds = |from: u64, to: u64| u32::try_from(to.saturating_sub(from)).unwrap_or(u32::MAX);
        let mark = Mark::Item {
            idle: seconds(item.last_used, self.clock),
            was_read: item.was_read,
            reads: (item.last_used as u32) << 1 | u32::from(item.was_read),
            version: item.version as u32,
        };
        let details = Details {
            bytes: self.memory_of(item),
            expires: item.expires.map(|time| now + Duration::from_secs(seconds(self.clock, time).into())),
        };
        Seen { id: item.id, mark, details }
    }

    fn snapshot_of(&self, stats: Stats, fields: &Fields) -> Snapshot {
        let (seen, number) = (stats.observation, version(fields.text("version")));
        let figure = |name: String| fields.number(&name).unwrap_or_default() as usize;
        let in_chunks = self.chunks.iter().map(|(class, chunk)| *chunk * figure(format!("{class}:used_chunks")));
        let in_list = |list: &str| {
            let of_class = |(class, chunk): (&u8, &Bytes)| {
                let figure = |name: &str| figure(format!("items:{class}:{name}"));
                // The largest items are made of several chunks.
                let each = Bytes(figure("mem_requested") as u64) / figure("number").max(1);
                each.max(*chunk).min(Bytes::MAX) * figure(list)
            };
            self.chunks.iter().map(of_class).sum::<Bytes>()
        };
        // Each class has a page that is partly empty.
        let overhead = PAGE * self.chunks.len() / 2;
        Snapshot {
            at: Instant::now(),
            server: format!("memcached {number}"),
            contents: Contents {
                limit: seen.limit,
                used: (in_chunks.sum::<Bytes>() + overhead).min(seen.used),
                overhead,
                // With the pages that it has since returned to its pool.
                peak: seen.resident.max(seen.used),
                smallest: seen.smallest.max(Bytes::mib(8)),
                keys: seen.items,
                hidden: Hidden { warm: in_list("number_warm"), hot: in_list("number_hot") },
            },
            counts: Counts {
                hits: seen.hits,
                misses: seen.misses,
                evictions: seen.evictions,
                expirations: seen.expirations,
                deletes: fields.number("delete_hits").unwrap_or_default(),
                ..Counts::default()
            },
            order: match fields.text("extstore_limit_maxbytes") {
                Some(_) => Err(NoCurve::OtherOrder),
                None => Ok(Order::Segmented),
            },
            costs: Costs {
                keys_a_second: f64::INFINITY,
                overhead: TIME_FOR_AN_ITEM * u32::try_from(seen.items).unwrap_or(u32::MAX),
                ..Costs::default()
            },
            obstacle: seen.obstacle.filter(|it| it.reason == Reason::NotEvicting).map(|_| Cause::MayBeAStore),
            hides_reads: false,
            replicas: 0,
            connections: fields.number("total_connections"),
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
        let Some(version) = reply.trim_end().strip_prefix("VERSION ") else { return Ok(false) };
        if asked.elapsed() < NEAR || version.split('.').map_while(|part| part.parse::<u32>().ok()).ge([1, 6, 19]) {
            return Ok(true);
        }
    }
    Ok(false)
}
