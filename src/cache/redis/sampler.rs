//! Sampling a Redis: `RANDOMKEY` to draw keys, `MEMORY USAGE` for their sizes, and `OBJECT` twice to see which were used.

use std::sync::Arc;
use std::time::Duration;

use redis::{Cmd, Value, cmd};
use tokio::time::{Instant, sleep_until};

use super::connection::Connection;
use super::snapshot::{Keyspace, Report, Work};
use super::uses::{self, Seen};
use crate::api::{Bytes, Problem};
use crate::cache::endpoint::Endpoint;
use crate::cache::link::{Protocol, within};
use crate::cache::sampler::{Failure, NoCurve, OwnLookups, Sample, Sampler, Snapshot};
use crate::model::curve::{Order, Watched};

/// While it draws, which is half of the time.
const KEYS_A_SECOND: f64 = 1600.0;
/// Among more keys than this, each that is drawn costs a server up to 25 µs, as it is in none of the processor's caches.
/// The pace then follows the server's own load, down to this part, so as to add under 3% to it.
const MANY_KEYS: u64 = 500_000;
const SLOWEST_PACE: f64 = 0.25;
/// Redis serves nobody else during a batch. This many keys take it about a fifth of a millisecond.
const BATCH: usize = 80;
const MOST_KEYS: usize = 100_000;
/// For the names of one sample.
const MOST_MEMORY: usize = 16 << 20;

pub struct RedisSampler {
    connection: Connection,
    timeout: Duration,
    /// As of the last snapshot.
    keyspace: Keyspace,
    work: Option<Work>,
    /// The part of a core that it used before that.
    load: f64,
    database: u32,
    /// Redis counts `OBJECT` and `TTL` as lookups.
    own_hits: u64,
    own_misses: u64,
    own_probes: u64,
    told: Arc<OwnLookups>,
}

/// Keys of one database, as they were first seen.
struct Batch {
    database: u32,
    at: Instant,
    names: Vec<Vec<u8>>,
    keys: Vec<Seen>,
}

impl Sampler for RedisSampler {
    const GAPS: u32 = 2;

    async fn snapshot(&mut self) -> Result<Snapshot, Problem> {
        let at = Instant::now();
        let Report { mut snapshot, keyspace, work } = within(self.timeout, Report::ask(&mut self.connection)).await??;
        snapshot.counts.hits = snapshot.counts.hits.saturating_sub(self.own_hits);
        snapshot.counts.misses = snapshot.counts.misses.saturating_sub(self.own_misses);
        snapshot.counts.probes = snapshot.counts.probes.saturating_sub(self.own_probes);
        if let Some(earlier) = self.work.replace(work) {
            snapshot.blind = work.forked_since(earlier);
            self.load = work.load_since(earlier);
        }
        self.keyspace = keyspace;
        Ok(Snapshot { at, ..snapshot })
    }

    async fn sample(&mut self, gap: Duration) -> Result<Sample, Failure> {
        let (start, population) = (Instant::now(), self.keyspace.keys());
        let pace = if population > MANY_KEYS { self.load.clamp(SLOWEST_PACE, 1.0) } else { 1.0 };
        let wanted = ((gap.as_secs_f64() * KEYS_A_SECOND * pace) as usize).min(MOST_KEYS).min(2 * population as usize);
        let plan = self.keyspace.batches(wanted, BATCH);

        let (mut batches, mut memory, mut drawn) = (Vec::new(), 0, 0);
        for (index, &(database, count)) in plan.iter().enumerate() {
            sleep_until(start + gap.mul_f64(index as f64 / plan.len() as f64)).await;
            // Over a slow link the sample is smaller, and takes no longer.
            if start.elapsed() > gap || memory > MOST_MEMORY {
                break;
            }
            let batch = self.draw(database, count).await?;
            memory += batch.names.iter().map(Vec::len).sum::<usize>();
            drawn += count;
            batches.push(batch);
        }

        sleep_until(start + gap).await;
        let (mut keys, mut gaps) = (Vec::new(), Duration::ZERO);
        for batch in batches {
            sleep_until(batch.at + gap).await;
            gaps += batch.at.elapsed().mul_f64(batch.names.len() as f64);
            keys.extend(self.look_again(batch).await?);
        }
        let gap = gaps.div_f64(keys.len().max(1) as f64);
        Ok(Sample { keys, gap, repeats: drawn as f64 / population.max(1) as f64 })
    }
}

impl RedisSampler {
    pub async fn connect(endpoint: &Endpoint, told: Arc<OwnLookups>) -> Result<Self, Problem> {
        let (connection, timeout) = (within(endpoint.timeout, Connection::connect(endpoint)).await??, endpoint.timeout);
        Ok(Self {
            connection,
            timeout,
            keyspace: Keyspace::default(),
            work: None,
            load: 0.0,
            database: 0,
            own_hits: 0,
            own_misses: 0,
            own_probes: 0,
            told,
        })
    }

    async fn draw(&mut self, database: u32, count: usize) -> Result<Batch, Failure> {
        self.select(database).await?;
        let drawn = self.ask("RANDOMKEY", vec![cmd("RANDOMKEY"); count]).await?;
        let name = |reply| if let Value::BulkString(name) = reply { Some(name) } else { None };
        let names: Vec<Vec<u8>> = drawn.into_iter().filter_map(name).collect();
        let sizes = self.ask("MEMORY USAGE", for_each("MEMORY USAGE", &names)).await?.into_iter().map(number);
        let mut lives = vec![None; names.len()];
        if self.keyspace.has_expiring_keys {
            lives = self.look_up("TTL", &names).await?;
            self.own_probes += names.len() as u64;
        }
        let at = Instant::now();
        let marks = self.look_up(self.command_for_marks(), &names).await?;

        let mut batch = Batch { database, at, names: Vec::with_capacity(count), keys: Vec::with_capacity(count) };
        for (((name, size), time_to_live), mark) in names.into_iter().zip(sizes).zip(lives).zip(marks) {
            let is_evictable = time_to_live.is_some() || !self.keyspace.spares_permanent_keys;
            if let (Some(size), Some(mark), true) = (size, mark, is_evictable) {
                batch.names.push(name);
                batch.keys.push(Seen { mark, bytes: Bytes(size.unsigned_abs()).min(Bytes::MAX), time_to_live });
            }
        }
        Ok(batch)
    }

    async fn look_again(&mut self, batch: Batch) -> Result<Vec<Watched>, Failure> {
        self.select(batch.database).await?;
        let marks = self.look_up(self.command_for_marks(), &batch.names).await?;
        Ok(match self.keyspace.order {
            Order::Frequency => uses::by_frequency(&batch.keys, &marks),
            _ => uses::by_idle_time(&batch.keys, &marks),
        })
    }

    fn command_for_marks(&self) -> &'static str {
        if self.keyspace.order == Order::Frequency { "OBJECT FREQ" } else { "OBJECT IDLETIME" }
    }

    async fn select(&mut self, database: u32) -> Result<(), Failure> {
        if std::mem::replace(&mut self.database, database) != database {
            self.ask("SELECT", vec![cmd("SELECT").arg(database).clone()]).await?;
        }
        Ok(())
    }

    /// For a command that Redis counts as a lookup. `None` for a key that has gone, or that has no such figure.
    async fn look_up(&mut self, command: &'static str, names: &[Vec<u8>]) -> Result<Vec<Option<u32>>, Failure> {
        const GONE_BY_TTL: i64 = -2;
        let replies = self.ask(command, for_each(command, names)).await?;
        let misses =
            replies.iter().filter(|reply| matches!(reply, Value::Nil | Value::Int(GONE_BY_TTL))).count() as u64;
        let hits = replies.iter().filter(|reply| matches!(reply, Value::Int(-1..))).count() as u64;
        self.own_hits += hits;
        self.own_misses += misses;
        self.told.add(hits, misses);
        let figure = |reply| number(reply).filter(|figure| *figure >= 0).map(|it| it.try_into().unwrap_or(u32::MAX));
        Ok(replies.into_iter().map(figure).collect())
    }

    /// A refusal's own words may have a key's name in them, so they go no further.
    async fn ask(&mut self, name: &'static str, commands: Vec<Cmd>) -> Result<Vec<Value>, Failure> {
        let replies = within(self.timeout, self.connection.pipeline(&commands)).await??;
        let is_refusal = |reply: &Value| match reply {
            // The key's slot is on its way to another node.
            Value::ServerError(error) => !matches!(error.code(), "MOVED" | "ASK" | "TRYAGAIN"),
            _ => false,
        };
        if replies.iter().any(is_refusal) { Err(NoCurve::Refused(name).into()) } else { Ok(replies) }
    }
}

fn for_each(command: &str, names: &[Vec<u8>]) -> Vec<Cmd> {
    let words: Vec<&str> = command.split(' ').collect();
    names.iter().map(|name| Cmd::new().arg(&words).arg(name).clone()).collect()
}

fn number(reply: Value) -> Option<i64> {
    if let Value::Int(number) = reply { Some(number) } else { None }
}
