//! What `INFO` tells someone who samples a Redis.

use std::time::Duration;

use redis::{Value, cmd};
use tokio::time::Instant;

use super::connection::{Connection, not_redis};
use super::info::{Info, databases};
use crate::api::{Bytes, Problem};
use crate::cache::endpoint::unreachable;
use crate::cache::fields::{Fields, word};
use crate::cache::sampler::{Counts, NoCurve, Restraint, Snapshot, version};
use crate::model::curve::{Contents, Hidden, Order};

/// The writes that replace a whole value, and so cost a smaller cache no miss.
const SETS: [&str; 4] = ["set", "setex", "psetex", "mset"];
const DELETES: [&str; 3] = ["del", "unlink", "getdel"];
const PROBES: [&str; 6] = ["exists", "type", "ttl", "pttl", "expiretime", "pexpiretime"];

pub struct Report {
    pub snapshot: Snapshot,
    pub keyspace: Keyspace,
    pub work: Work,
}

/// What there is to draw from.
pub struct Keyspace {
    /// The number of each, and how many keys it has.
    databases: Vec<(u32, u64)>,
    pub order: Order,
    pub has_expiring_keys: bool,
    /// It has keys with no TTL, and does not evict those.
    pub spares_permanent_keys: bool,
}

/// What it and its child processes have done. While a child runs, Redis notes no use of a key, so as not to copy pages.
#[derive(Clone, Copy)]
pub struct Work {
    at: Instant,
    cpu_seconds: f64,
    forks: u64,
    has_a_child: bool,
    /// In whole seconds.
    last_child_took: Duration,
}

impl Report {
    pub async fn ask(connection: &mut Connection) -> Result<Self, Problem> {
        let replies = connection.pipeline(&[cmd("INFO"), cmd("INFO").arg("commandstats").clone()]).await?;
        let mut text = String::new();
        for reply in replies {
            match reply {
                Value::BulkString(part) => text += &String::from_utf8_lossy(&part),
                // Without its counts of commands, every use of a key is taken for a read.
                _ if !text.is_empty() => {}
                Value::ServerError(refusal) if refusal.code() == "NOPERM" => {
                    return Err(unreachable(
                        "its ACL denies INFO; docs/size.md has the rule that allows what is needed",
                    ));
                }
                Value::ServerError(refusal) => return Err(connection.explain(&refusal, "INFO")),
                _ => return Err(not_redis()),
            }
        }
        let fields = Fields::from_info(&text);
        if fields.text("redis_mode").or(fields.text("server_mode")) == Some("sentinel") {
            return Err(unreachable("it is a Sentinel, which holds no keys; give the address of its primary"));
        }
        let info = Info::parse(&text).ok_or_else(not_redis)?;
        if info.is_loading {
            return Err(unreachable("it is loading its data; try again when it has"));
        }
        Ok(Self::new(info, &fields, text.contains("module:name=hyperbolic,")))
    }

    fn new(info: Info, fields: &Fields, has_module: bool) -> Self {
        let seen = info.observation;
        let policy = fields.text("maxmemory_policy").unwrap_or_default();
        let may_be_a_store = seen.obstacle.is_some() || seen.may_be_a_store.is_some();
        let order = match policy.rsplit('-').next() {
            _ if seen.is_replica() => Err(NoCurve::Replica),
            _ if has_module => Err(NoCurve::OtherOrder),
            Some("lru" | "noeviction") => Ok(Order::Recency),
            Some("lfu") => Ok(Order::Frequency),
            _ => Err(NoCurve::OtherOrder),
        };
        let keyspace = Keyspace {
            databases: databases(fields, "keys"),
            order: order.unwrap_or(Order::Recency),
            has_expiring_keys: databases(fields, "expires").iter().any(|(_, keys)| *keys > 0),
            // The curve of what may be a data store is the one that it would have as a cache.
            spares_permanent_keys: info.permanent_keys > 0 && !may_be_a_store,
        };
        let (kind, number) = match fields.text("valkey_version") {
            Some(number) => ("Valkey", Some(number)),
            None => ("Redis", fields.text("redis_version")),
        };
        let snapshot = Snapshot {
            at: Instant::now(),
            server: format!("{kind} {}, {}", version(number), if has_module { "hyperbolic" } else { word(policy) }),
            contents: Contents {
                limit: seen.limit,
                used: info.counted,
                overhead: seen.overhead,
                peak: seen.peak,
                smallest: Bytes::ZERO,
                hidden: Hidden::default(),
                keys: if keyspace.spares_permanent_keys { info.evictable_keys } else { seen.items },
            },
            counts: Counts {
                hits: seen.hits,
                misses: seen.misses,
                evictions: seen.evictions,
                expirations: seen.expirations,
                sets: calls(fields, &SETS),
                deletes: calls(fields, &DELETES),
                probes: calls(fields, &PROBES),
            },
            order,
            restraint: if seen.is_replica() {
                Some(Restraint::Replica)
            } else {
                may_be_a_store.then_some(Restraint::MayBeAStore)
            },
            has_replicas: fields.number("connected_slaves") > Some(0),
            blind: 0.0,
            replication_id: seen.replication.id,
            run_id: seen.run_id,
        };
        let cpu = ["used_cpu_sys", "used_cpu_user"].iter().filter_map(|name| fields.text(name)?.parse::<f64>().ok());
        let work = Work {
            at: snapshot.at,
            cpu_seconds: cpu.sum(),
            forks: fields.number("total_forks").unwrap_or_default(),
            has_a_child: seen.persistence.is_saving,
            last_child_took: Duration::from_secs(
                fields
                    .number("rdb_last_bgsave_time_sec")
                    .max(fields.number("aof_last_rewrite_time_sec"))
                    .unwrap_or_default(),
            ),
        };
        Self { snapshot, keyspace, work }
    }
}

/// Sums over lines such as `cmdstat_set:calls=12,usec=40`.
fn calls(fields: &Fields, commands: &[&str]) -> u64 {
    let calls = |command: &&str| {
        fields.text(&format!("cmdstat_{command}"))?.strip_prefix("calls=")?.split(',').next()?.parse::<u64>().ok()
    };
    commands.iter().filter_map(calls).fold(0, u64::saturating_add)
}

impl Default for Keyspace {
    fn default() -> Self {
        Self { databases: Vec::new(), order: Order::Recency, has_expiring_keys: false, spares_permanent_keys: false }
    }
}

impl Keyspace {
    pub fn keys(&self) -> u64 {
        self.databases.iter().map(|(_, keys)| *keys).fold(0, u64::saturating_add)
    }

    /// A database and a count for each batch, by which `wanted` keys are drawn from all databases alike.
    pub fn batches(&self, wanted: usize, most: usize) -> Vec<(u32, usize)> {
        let mut batches = Vec::new();
        for &(database, keys) in &self.databases {
            let count = (wanted as f64 * keys as f64 / self.keys().max(1) as f64).round() as usize;
            let starts = (0..count).step_by(most);
            batches.extend(starts.map(|start| (start as f64 / count as f64, database, most.min(count - start))));
        }
        // So that to stop early favours none.
        batches.sort_by(|one, other| one.0.total_cmp(&other.0));
        batches.into_iter().map(|(_, database, count)| (database, count)).collect()
    }
}

impl Work {
    /// The part of the time for which a child may have run.
    pub fn forked_since(self, earlier: Self) -> f64 {
        if self.has_a_child || earlier.has_a_child {
            return 1.0;
        }
        let each = self.last_child_took.as_secs_f64() + 0.5;
        (self.forks.saturating_sub(earlier.forks) as f64 * each / (self.at - earlier.at).as_secs_f64()).min(1.0)
    }

    /// In cores.
    pub fn load_since(self, earlier: Self) -> f64 {
        ((self.cpu_seconds - earlier.cpu_seconds) / (self.at - earlier.at).as_secs_f64()).max(0.0)
    }
}
