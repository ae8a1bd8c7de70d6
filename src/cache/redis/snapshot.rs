//! What `INFO` tells someone who samples a Redis.

use std::time::Duration;

use redis::{Value, cmd};
use tokio::time::Instant;

use super::commands;
use super::connection::{Connection, not_redis};
use super::info::{Info, databases, is_elasticache, other_kind};
use super::scan::Cursors;
use crate::api::{Bytes, Problem};
use crate::cache::endpoint::unreachable;
use crate::cache::fields::{Fields, word};
use crate::cache::sampler::{NoCurve, Snapshot, version};
use crate::model::curve::{Cause, Contents, Costs, Hidden, Order};
use crate::model::quota::Samples;

/// A table with fewer keys than one for each so many bytes is nearly empty, if it is at least this large.
const SPARSE: (Bytes, Bytes) = (Bytes::kib(2), Bytes::mib(2));

pub struct Report {
    pub snapshot: Snapshot,
    pub keyspace: Keyspace,
    pub work: Work,
    pub uptime: Duration,
}

/// What there is to list.
#[derive(Default)]
pub struct Keyspace {
    /// The number of each, and how many keys it has.
    pub databases: Vec<(u32, u64)>,
    pub cursors: Cursors,
    pub is_by_frequency: bool,
    pub samples: Samples,
    /// Most of its keys have just gone. One `SCAN` could walk all the empty buckets that they have left.
    pub is_sparse: bool,
    pub has_expiring_keys: bool,
    /// It has keys with no TTL, and does not evict those.
    pub spares_permanent_keys: bool,
    /// Its `maxmemory-policy`, if that is fit to be shown.
    pub policy: String,
    pub has_module: bool,
    pub is_in_a_cluster: bool,
}

impl Keyspace {
    pub fn keys(&self) -> f64 {
        self.databases.iter().map(|(_, keys)| *keys as f64).sum()
    }
}

/// What it and its child processes have done. While a child runs, Redis notes no use of a key, so as not to copy pages.
#[derive(Clone, Copy)]
pub struct Work {
    at: Instant,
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
        if let Some(why) = other_kind(&fields) {
            return Err(unreachable(why));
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
        let cannot_evict = seen.obstacle.is_some() || seen.may_be_a_store.is_some();
        // Sessions and locks have TTLs too. Only evictions show that its owner takes the loss of a key lightly.
        let may_be_a_store = cannot_evict || policy.starts_with("volatile-") && seen.evictions == 0;
        let (is_tracking, has_no_touch) =
            (fields.number("tracking_clients") > Some(0), commands::has_set_no_touch(fields));
        let obstacles = [
            (seen.is_replica(), Cause::Replica),
            (may_be_a_store, Cause::MayBeAStore),
            (is_tracking, Cause::ClientTracking),
            (has_no_touch, Cause::NoTouch),
        ];
        let order = match policy.rsplit('-').next() {
            _ if seen.is_replica() => Err(NoCurve::Replica),
            _ if has_module => Err(NoCurve::OtherOrder),
            Some("lru" | "noeviction") => Ok(Order::Recency),
            Some("lfu") => Ok(Order::Frequency),
            _ => Err(NoCurve::OtherOrder),
        };
        let keyspace = Keyspace {
            databases: databases(fields, "keys"),
            cursors: Cursors::of(fields),
            is_by_frequency: order == Ok(Order::Frequency),
            samples: if is_elasticache(fields) { Samples::ELASTICACHE } else { Samples::default() },
            is_sparse: tables(fields, seen.overhead) > (SPARSE.0 * seen.items as usize).max(SPARSE.1),
            has_expiring_keys: databases(fields, "expires").iter().any(|(_, keys)| *keys > 0),
            // The curve of what may be a data store is the one that it would have as a cache.
            spares_permanent_keys: info.permanent_keys > 0 && !cannot_evict,
            policy: word(policy).to_owned(),
            has_module,
            is_in_a_cluster: fields.number("cluster_enabled") == Some(1),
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
            counts: commands::counts(&seen, fields),
            order,
            costs: Costs::default(),
            obstacle: obstacles.into_iter().find_map(|(holds, cause)| holds.then_some(cause)),
            hides_reads: is_tracking || has_no_touch,
            replicas: fields.number("connected_slaves").unwrap_or_default() as usize,
            connections: fields.number("total_connections_received"),
            blind: 0.0,
            replication_id: seen.replication.id,
            run_id: seen.run_id,
        };
        let work = Work {
            at: snapshot.at,
            forks: fields.number("total_forks").unwrap_or_default(),
            has_a_child: seen.persistence.is_saving,
            last_child_took: Duration::from_secs(
                fields
                    .number("rdb_last_bgsave_time_sec")
                    .max(fields.number("aof_last_rewrite_time_sec"))
                    .unwrap_or_default(),
            ),
        };
        Self { snapshot, keyspace, work, uptime: seen.uptime }
    }
}

/// The memory of the tables that it is shrinking or growing. An older Redis tells only that of all its tables: its
/// overhead, less the parts that have another name.
fn tables(fields: &Fields, known_overhead: Bytes) -> Bytes {
    let bytes = |name| fields.bytes(name).unwrap_or_default();
    let all = bytes("used_memory_overhead") - known_overhead - bytes("mem_clients_slaves") - bytes("mem_aof_buffer");
    fields.bytes("mem_overhead_db_hashtable_rehashing").unwrap_or(all)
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
}
