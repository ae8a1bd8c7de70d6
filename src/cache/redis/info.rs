//! What Redis's `INFO` says about its memory, and whether it is safe to resize.

use std::time::Duration;

use crate::api::{Address, Bytes, Problem, Reason};
use crate::cache::fields::{Fields, word};
use crate::cache::observation::{Observation, Persistence, Replication, Upstream};

/// How far a Redis that is keeping to its limit may appear to be over it, because of the command that asks.
pub const NOISE: Bytes = Bytes::kib(128);

pub const IF_A_CACHE: &str = "only if every key in it may be lost, set maxmemory-policy to allkeys-lru";

/// Less than Redis spends on any key.
pub const SMALLEST_KEY: Bytes = Bytes(64);

#[derive(Clone, Debug)]
pub struct Info {
    pub observation: Observation,
    /// The memory that eviction compares with the limit.
    pub counted: Bytes,
    /// Keys that its policy does not let it evict, and those that it does.
    pub permanent_keys: u64,
    pub evictable_keys: u64,
    pub has_config_file: bool,
    pub is_loading: bool,
}

impl Info {
    pub fn parse(text: &str) -> Option<Self> {
        let fields = Fields::from_info(text);
        let bytes = |name| fields.bytes(name).unwrap_or_default();
        let number = |name| fields.number(name).unwrap_or_default();

        let used = fields.bytes("used_memory")?;
        let counted = used - bytes("mem_not_counted_for_evict");
        let limit = Some(fields.bytes("maxmemory")?).filter(|limit| *limit > Bytes::ZERO);
        let replication = replication(&fields);
        let is_replica = replication.upstream.is_some();
        let (keys, expiring) = (keyspace(&fields, "keys"), keyspace(&fields, "expires"));
        let policy = fields.text("maxmemory_policy")?;
        let evictable_keys = if policy.starts_with("allkeys-") { keys } else { expiring.min(keys) };
        let overhead = [
            "used_memory_startup",
            "mem_replication_backlog",
            "mem_clients_normal",
            "mem_cluster_links",
            "used_memory_scripts",
        ];

        let evicts_only_expiring_keys = policy.starts_with("volatile-");
        let may_be_a_store = may_be_a_store(keys, evictable_keys).filter(|_| evicts_only_expiring_keys);
        let observation = Observation {
            limit,
            used,
            overhead: overhead.into_iter().map(bytes).sum::<Bytes>().min(counted),
            buffers: used - counted,
            smallest: Bytes::ZERO,
            excess: limit.filter(|limit| !is_replica && counted > *limit + NOISE).map_or(Bytes::ZERO, |l| counted - l),
            resident: bytes("used_memory_rss"),
            most_freed: Bytes::ZERO,
            peak: bytes("used_memory_peak"),
            configured: None,
            config_version: 0,
            persistence: persistence(&fields),
            items: keys,
            evictions: number("evicted_keys"),
            expirations: number("expired_keys"),
            hits: number("keyspace_hits"),
            misses: number("keyspace_misses"),
            sampler_lookups: 0,
            run_id: id(&fields, "run_id")?,
            uptime: Duration::from_secs(number("uptime_in_seconds")),
            replication,
            // To give it its first limit is to shrink it.
            obstacle: obstacle(policy).or(may_be_a_store.clone().filter(|_| limit.is_none())),
            may_be_a_store,
            evicts_only_expiring_keys,
        };
        Some(Self {
            observation,
            counted,
            permanent_keys: keys - evictable_keys,
            evictable_keys,
            has_config_file: fields.text("config_file").is_some_and(|path| !path.is_empty()),
            is_loading: number("loading") == 1,
        })
    }

    /// At least a small key's size, so that a slice of keys is never nothing.
    pub fn bytes_per_key(&self) -> Bytes {
        ((self.counted - self.observation.overhead) / self.observation.items.max(1) as usize).max(SMALLEST_KEY)
    }
}

/// Why a server that answers `INFO` as Redis does can be neither sampled nor resized.
pub fn other_kind(fields: &Fields) -> Option<&'static str> {
    let tells_memory = fields.text("used_memory").is_some() && fields.text("maxmemory").is_some();
    if fields.text("redis_mode").or(fields.text("server_mode")) == Some("sentinel") {
        Some("it is a Sentinel, which holds no keys; give the address of its primary")
    } else if fields.text("dragonfly_version").is_some() {
        Some(
            "it is Dragonfly, which keeps no idle times and evicts by a rule of its own; only Redis and Valkey are supported",
        )
    } else if tells_memory || fields.text("redis_version").is_none() {
        None
    } else if is_elasticache(fields) {
        Some(
            "it is ElastiCache Serverless, which has no memory limit to choose; its size is BytesUsedForCache in CloudWatch",
        )
    } else {
        Some(
            "its INFO gives no memory limit, as that of a proxy or a serverless cache does not; give the address of the Redis itself",
        )
    }
}

pub fn is_elasticache(fields: &Fields) -> bool {
    fields.text("os") == Some("Amazon ElastiCache")
}

fn id(fields: &Fields, name: &str) -> Option<String> {
    fields.text(name).filter(|text| text.len() <= 64).map(str::to_owned)
}

fn replication(fields: &Fields) -> Replication {
    let upstream = || Upstream {
        address: Address {
            host: fields.text("master_host").unwrap_or_default().to_ascii_lowercase(),
            port: fields.text("master_port").and_then(|port| port.parse().ok()).unwrap_or_default(),
        },
        is_linked: fields.text("master_link_status") == Some("up"),
    };
    let has_failed_over = fields.text("master_replid2").is_some_and(|id| id.bytes().any(|digit| digit != b'0'));
    Replication {
        id: id(fields, "master_replid"),
        earlier_id: if has_failed_over { id(fields, "master_replid2") } else { None },
        upstream: matches!(fields.text("role"), Some("slave" | "replica")).then(upstream),
        replicas: fields.number("connected_slaves").unwrap_or_default() as usize,
    }
}

fn persistence(fields: &Fields) -> Persistence {
    let number = |name| fields.number(name).unwrap_or_default();
    let (saved_at, loaded) = (number("rdb_last_save_time"), number("rdb_last_load_keys_loaded"));
    // Until the first save, that time is the server's start. The count of saves is lost in `CONFIG RESETSTAT`.
    let started = (number("server_time_usec") / 1_000_000).saturating_sub(number("uptime_in_seconds"));
    let has_saved = number("rdb_saves") > 0 || saved_at > started.saturating_add(2);
    let is_append_only = number("aof_enabled") == 1;
    Persistence {
        exists: is_append_only || has_saved || loaded > 0,
        is_append_only,
        // A replica's file is also replaced when it loads its primary's.
        version: if is_append_only {
            number("aof_base_size")
        } else {
            saved_at.wrapping_add(loaded).wrapping_add(has_saved.into())
        },
        is_saving: number("rdb_bgsave_in_progress") == 1 || number("aof_rewrite_in_progress") == 1,
        saves: is_append_only || has_saved,
        copied: fields.bytes("rdb_last_cow_size").max(fields.bytes("aof_last_cow_size")).unwrap_or_default(),
    }
}

/// Each database's number with one of its figures, from lines such as `db0:keys=10,expires=4,avg_ttl=0`.
pub fn databases(fields: &Fields, figure: &str) -> Vec<(u32, u64)> {
    let database = |(name, figures): (&str, &str)| {
        let number = name.strip_prefix("db")?.parse().ok()?;
        Some((number, figures.split(',').find_map(|pair| pair.strip_prefix(figure)?.strip_prefix('=')?.parse().ok())?))
    };
    fields.iter().filter_map(database).collect()
}

fn keyspace(fields: &Fields, figure: &str) -> u64 {
    databases(fields, figure).into_iter().map(|(_, count)| count).fold(0, u64::saturating_add)
}

/// A Redis that cannot evict may be somebody's data store, and a limit below what it uses would fail its writes.
fn obstacle(policy: &str) -> Option<Problem> {
    let why = if policy.starts_with("allkeys-") || policy.starts_with("volatile-") {
        return None;
    } else if policy == "noeviction" {
        format!("its maxmemory-policy is noeviction; take it out of the policy, or {IF_A_CACHE}")
    } else {
        format!(
            "its maxmemory-policy is {}, which neither Redis nor Valkey has, so what a lower limit would do is unknown; \
             take it out of the policy",
            word(policy)
        )
    };
    Some(Reason::NotEvicting.because(why))
}

fn may_be_a_store(keys: u64, evictable: u64) -> Option<Problem> {
    (u128::from(evictable) * 100 < u128::from(keys) * 95).then(|| {
        Reason::NotEvicting.because(format!(
            "its maxmemory-policy is volatile-*, and under 95% of its keys have a TTL, so it is not shrunk; move the \
             others to another Redis, or {IF_A_CACHE}"
        ))
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn info(limit: u64, used: u64, policy: &str, rest: &str) -> String {
        format!(
            "# Server\r\nrun_id:abc\r\nused_memory:{used}\r\nmaxmemory:{limit}\r\nmaxmemory_policy:{policy}\r\n{rest}"
        )
    }

    #[test]
    fn volatile_policy_needs_a_ttl_on_95_percent_of_all_databases() {
        let is_held =
            |keyspace| Info::parse(&info(0, 0, "volatile-lru", keyspace)).unwrap().observation.may_be_a_store.is_some();
        assert!(!is_held("db0:keys=100,expires=95,avg_ttl=1\r\n"));
        assert!(is_held("db0:keys=100,expires=95,avg_ttl=1\r\ndb3:keys=1,expires=0,avg_ttl=0\r\n"));
    }

    #[test]
    fn policy_of_another_kind_of_server_is_named() {
        let message = |policy| Info::parse(&info(0, 0, policy, "")).unwrap().observation.obstacle.unwrap().message;
        assert!(message("eviction").starts_with("its maxmemory-policy is eviction, which neither"));
        assert!(!message("token=1234").contains("1234"));
    }

    #[test]
    fn buffers_that_eviction_ignores_are_no_excess() {
        let excess = |rest| Info::parse(&info(50 << 20, 60 << 20, "allkeys-lru", rest)).unwrap().observation.excess;
        assert_eq!(excess("mem_not_counted_for_evict:4194304"), Bytes::mib(6));
        assert_eq!(excess("role:slave"), Bytes::ZERO);
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn figures_are_read_whatever_else_is_there(
            limit: u64,
            used: u64,
            rest in "((db[0-9]:keys=[0-9]{1,20},expires=[0-9]{1,20}|mem_clients_normal:[0-9]{1,20}|x\\PC*)\r\n){0,8}",
        ) {
            let info = Info::parse(&info(limit, used, "volatile-ttl", &rest)).unwrap();
            prop_assert_eq!(info.observation.limit.unwrap_or_default(), Bytes(limit).min(Bytes::MAX));
            prop_assert_eq!(info.observation.used, Bytes(used).min(Bytes::MAX));
            prop_assert!(info.observation.overhead <= info.observation.used && info.bytes_per_key() > Bytes::ZERO);
        }
    }

    #[test]
    fn reply_that_lacks_the_limit_or_the_used_memory_is_not_taken_for_redis() {
        let whole = info(64 << 20, 1 << 20, "allkeys-lru", "");
        assert!(Info::parse(&whole).is_some());
        for field in ["maxmemory:", "used_memory:"] {
            assert!(Info::parse(&whole.replace(field, "other:")).is_none(), "{field}");
        }
    }
}
