//! Sampling a Redis: `SCAN` to list a slice of its keys, `OBJECT` to see which were used, and `MEMORY USAGE` and `TTL`
//! for those that are new. A name is kept only until its batch has been answered.

use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use redis::{Cmd, Value, cmd};
use tokio::time::{Instant, sleep};

use super::connection::Connection;
use super::scan::{self, Cursors, Stretch};
use super::snapshot::{Keyspace, Report, Work};
use crate::api::{Bytes, Problem};
use crate::cache::endpoint::Endpoint;
use crate::cache::link::{Protocol, within};
use crate::cache::sampler::{Failure, LookRequest, NoCurve, Sampler, Snapshot};
use crate::model::curve::{Costs, Details, Mark, Seen};

/// Redis serves nobody else during a batch. This many keys take it about a tenth of a millisecond.
const BATCH: usize = 32;
const SLOTS_IN_A_BATCH: usize = 256;
/// Between two batches.
const PAUSE: Duration = Duration::from_millis(1);
/// This many cost a server about 1% of a core, even where none is in the processor's caches.
const KEYS_A_SECOND: f64 = 2000.0;
/// The server's time for finding the end of one stretch.
const TIME_FOR_A_STRETCH: Duration = Duration::from_micros(300);

const NO_TTL: Value = Value::Int(-1);

/// A command, and the ACL rule that allows it.
type Command = (&'static str, &'static str);
const SCAN: Command = ("SCAN", "+scan");
const SELECT: Command = ("SELECT", "+select");
const IDLE_TIME: Command = ("OBJECT IDLETIME", "+object|idletime");
const FREQUENCY: Command = ("OBJECT FREQ", "+object|freq");
const SIZE: Command = ("MEMORY USAGE", "+memory|usage");
const TTL: Command = ("TTL", "+ttl");
const KEYS_IN_SLOT: Command = ("CLUSTER COUNTKEYSINSLOT", "+cluster|countkeysinslot");

pub struct RedisSampler {
    endpoint: Endpoint,
    /// With its selected database. It is taken out for each exchange, so that a late reply is never taken for the next one's.
    connection: Option<(Connection, u32)>,
    hasher: RandomState,
    chosen: Chosen,
    /// As of the last snapshot.
    keyspace: Keyspace,
    work: Option<Work>,
    /// The quickest so far.
    round_trip: Duration,
    /// Redis counts `OBJECT` and `TTL` as lookups.
    own_hits: u64,
    own_misses: u64,
}

enum Chosen {
    InEveryDatabase(Stretch),
    ByDatabase(Vec<(u32, Stretch)>),
}

impl Sampler for RedisSampler {
    async fn snapshot(&mut self) -> Result<Snapshot, Problem> {
        // An idle timeout or a failover closes a connection without our noticing.
        let was_connected = self.connection.is_some();
        let Report { mut snapshot, keyspace, work } = match self.report().await {
            Err(_) if was_connected => self.report().await?,
            report => report?,
        };
        if let Some(earlier) = self.work.replace(work) {
            snapshot.blind = work.forked_since(earlier);
        }
        self.keyspace = keyspace;
        (snapshot.counts.own_hits, snapshot.counts.own_misses) = (self.own_hits, self.own_misses);
        snapshot.costs = Costs {
            lookups: 1.0,
            first_lookups: self.keyspace.has_expiring_keys.into(),
            // A batch takes up to four round trips.
            keys_a_second: KEYS_A_SECOND.min(BATCH as f64 / (4.0 * self.round_trip.as_secs_f64())),
            overhead: TIME_FOR_A_STRETCH * self.stretches().len() as u32,
            expires_keys: true,
        };
        Ok(snapshot)
    }

    async fn choose(&mut self, fraction: f64) -> Result<f64, Failure> {
        let chance = RandomState::new().hash_one(()) as f64 / u64::MAX as f64;
        if fraction >= 1.0 || self.keyspace.cursors == Cursors::Plain {
            let stretch = scan::of_a_table(fraction, chance);
            self.chosen = Chosen::InEveryDatabase(stretch.clone());
            return Ok((stretch.end - stretch.start) as f64 / scan::EVERYTHING.end as f64);
        }
        let mut stretches = Vec::new();
        for (database, _) in self.keyspace.databases.clone() {
            let keys = self.keys_in_slots(database).await?;
            stretches.extend(scan::of_slots(&keys, fraction, chance).into_iter().map(|stretch| (database, stretch)));
        }
        self.chosen = Chosen::ByDatabase(stretches);
        Ok(fraction)
    }

    async fn look(&mut self, request: LookRequest<'_>) -> Result<Vec<Seen>, Failure> {
        if self.keyspace.is_sparse {
            return Err(Failure::Passing(NoCurve::Disturbed));
        }
        let (mut keys, mut listed) = (Vec::new(), 0);
        for (database, stretch) in self.stretches() {
            let (mut position, mut count) = (stretch.start, BATCH);
            while position < stretch.end {
                let (next, names) = self.scan(database, position, count).await?;
                if next > stretch.end {
                    // Some of these keys are beyond the end, and there is no telling which. Approach it more slowly.
                    if count == 1 {
                        break;
                    }
                    count = count.div_ceil(4);
                    continue;
                }
                listed += names.len();
                if listed > request.most_keys {
                    return Err(Failure::Outgrown);
                }
                keys.extend(self.examine(database, &names, request).await?);
                position = next;
                sleep(PAUSE).await;
            }
        }
        Ok(keys)
    }
}

impl RedisSampler {
    /// Connects on first use.
    pub fn new(endpoint: Endpoint) -> Self {
        Self {
            endpoint,
            connection: None,
            hasher: RandomState::new(),
            chosen: Chosen::InEveryDatabase(scan::EVERYTHING),
            keyspace: Keyspace::default(),
            work: None,
            round_trip: Duration::MAX,
            own_hits: 0,
            own_misses: 0,
        }
    }

    pub fn own_lookups(&self) -> u64 {
        self.own_hits + self.own_misses
    }

    async fn report(&mut self) -> Result<Report, Problem> {
        let (mut connection, database) = match self.connection.take() {
            Some(kept) => kept,
            None => (within(self.endpoint.timeout, Box::pin(Connection::connect(&self.endpoint))).await??, 0),
        };
        let asked = Instant::now();
        let report = within(self.endpoint.timeout, Report::ask(&mut connection)).await??;
        self.round_trip = self.round_trip.min(asked.elapsed());
        self.connection = Some((connection, database));
        Ok(report)
    }

    fn stretches(&self) -> Vec<(u32, Stretch)> {
        match &self.chosen {
            Chosen::InEveryDatabase(stretch) => {
                self.keyspace.databases.iter().map(|(database, _)| (*database, stretch.clone())).collect()
            }
            Chosen::ByDatabase(stretches) => stretches.clone(),
        }
    }

    async fn keys_in_slots(&mut self, database: u32) -> Result<Vec<u64>, Failure> {
        let mut keys = Vec::with_capacity(scan::SLOTS);
        for first in (0..scan::SLOTS).step_by(SLOTS_IN_A_BATCH) {
            let replies = self.ask(database, KEYS_IN_SLOT, first..first + SLOTS_IN_A_BATCH).await?;
            keys.extend(replies.iter().map(|reply| u64::from(figure(reply).unwrap_or_default())));
            sleep(PAUSE).await;
        }
        Ok(keys)
    }

    /// Returns the next position, and the names of the keys up to it.
    async fn scan(&mut self, database: u32, position: u128, count: usize) -> Result<(u128, Vec<Vec<u8>>), Failure> {
        let cursors = self.keyspace.cursors;
        let reply = self.ask(database, SCAN, [(cursors.cursor_at(position), "COUNT", count)]).await?.pop();
        let parsed = reply.and_then(|reply| redis::from_redis_value::<(u64, Vec<Vec<u8>>)>(reply).ok());
        match parsed {
            Some((cursor, names)) if cursors.position_of(cursor) > position => Ok((cursors.position_of(cursor), names)),
            _ => Err(Failure::Lasting(NoCurve::OtherOrder)),
        }
    }

    /// Leaves out the keys that have gone since they were listed, and those that cannot be evicted.
    async fn examine(
        &mut self,
        database: u32,
        names: &[Vec<u8>],
        request: LookRequest<'_>,
    ) -> Result<Vec<Seen>, Failure> {
        let (command, mark): (_, fn(u32) -> Mark) =
            if self.keyspace.is_by_frequency { (FREQUENCY, Mark::Frequency) } else { (IDLE_TIME, Mark::Idle) };
        let ids: Vec<u64> = names.iter().map(|name| self.hasher.hash_one((database, name))).collect();
        let known: Vec<_> = ids.iter().map(|id| request.slice.details(*id, request.now)).collect();
        let new: Vec<&Vec<u8>> = names.iter().zip(&known).filter(|(_, known)| known.is_none()).map(|it| it.0).collect();

        let marks = self.look_up(database, command, names).await?;
        let mut new_details = self.details(database, &new, request.now).await?.into_iter();
        let mut keys = Vec::with_capacity(names.len());
        for ((id, known), reply) in ids.into_iter().zip(known).zip(marks) {
            let details = known.or_else(|| new_details.next().flatten());
            if let (Some(details), Some(figure)) = (details, figure(&reply)) {
                keys.push(Seen { id, mark: mark(figure), details });
            }
        }
        Ok(keys)
    }

    async fn details(
        &mut self,
        database: u32,
        names: &[&Vec<u8>],
        now: Duration,
    ) -> Result<Vec<Option<Details>>, Failure> {
        let sizes = self.ask(database, SIZE, names).await?;
        let lives = match self.keyspace.has_expiring_keys {
            true => self.look_up(database, TTL, names).await?,
            false => vec![NO_TTL; names.len()],
        };
        let details = |(size, life): (&Value, Value)| {
            let seconds = if life == NO_TTL { None } else { Some(figure(&life)?) };
            let expires = seconds.map(|seconds| now + Duration::from_secs(seconds.into()));
            let is_evictable = expires.is_some() || !self.keyspace.spares_permanent_keys;
            is_evictable.then_some(Details { bytes: Bytes(figure(size)?.into()), expires })
        };
        Ok(sizes.iter().zip(lives).map(details).collect())
    }

    /// For a command that Redis counts as a lookup.
    async fn look_up(
        &mut self,
        database: u32,
        command: Command,
        names: &[impl AsRef<[u8]> + Sync],
    ) -> Result<Vec<Value>, Failure> {
        const GONE_BY_TTL: i64 = -2;
        let replies = self.ask(database, command, names.iter().map(AsRef::as_ref).collect::<Vec<_>>()).await?;
        for reply in &replies {
            self.own_hits += u64::from(matches!(reply, Value::Int(-1..)));
            self.own_misses += u64::from(matches!(reply, Value::Nil | Value::Int(GONE_BY_TTL)));
        }
        Ok(replies)
    }

    /// Sends a command once for each of the `arguments`, all at once.
    async fn ask(
        &mut self,
        database: u32,
        command: Command,
        arguments: impl IntoIterator<Item = impl redis::ToRedisArgs>,
    ) -> Result<Vec<Value>, Failure> {
        let words: Vec<&str> = command.0.split(' ').collect();
        let commands: Vec<Cmd> = arguments.into_iter().map(|it| Cmd::new().arg(&words).arg(it).clone()).collect();
        let (mut connection, selected) = self.connection.take().ok_or(Failure::Passing(NoCurve::Disturbed))?;
        if selected != database {
            let select = [cmd(SELECT.0).arg(database).clone()];
            check(SELECT, &within(self.endpoint.timeout, connection.pipeline(&select)).await??)?;
        }
        let replies = within(self.endpoint.timeout, connection.pipeline(&commands)).await??;
        self.connection = Some((connection, database));
        check(command, &replies)?;
        Ok(replies)
    }
}

/// A refusal's own words may have a key's name in them, so they go no further.
fn check((command, right): Command, replies: &[Value]) -> Result<(), Failure> {
    for reply in replies {
        let Value::ServerError(refusal) = reply else { continue };
        match refusal.code() {
            // The key's slot is on its way to another node.
            "MOVED" | "ASK" | "TRYAGAIN" => {}
            "LOADING" | "BUSY" | "MASTERDOWN" | "CLUSTERDOWN" => return Err(Failure::Passing(NoCurve::Disturbed)),
            "NOPERM" => {
                let is_for_a_key = refusal.details().is_some_and(|text| text.contains("to access"));
                return Err(Failure::Lasting(NoCurve::Denied {
                    command,
                    right: if is_for_a_key { "~*" } else { right },
                }));
            }
            _ => return Err(Failure::Lasting(NoCurve::Refused(command))),
        }
    }
    Ok(())
}

fn figure(reply: &Value) -> Option<u32> {
    if let Value::Int(number @ 0..) = *reply { Some(number.try_into().unwrap_or(u32::MAX)) } else { None }
}
