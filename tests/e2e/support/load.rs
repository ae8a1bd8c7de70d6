//! Clients that use caches while a test goes on.

use std::time::Duration;

use anyhow::{Result, bail};
use tailcache_harness::{Memcached, Redis};

use super::VALUE_SIZE;

/// A round takes at least a tenth of a second, so ten new keys in each are at most 1.5 MiB a second.
#[derive(Clone, Copy)]
pub enum Load<'a> {
    /// Misses and stores this many new keys in a round, and then reads each.
    Filling(&'a Redis, u32),
    /// The same, with an `EXISTS` of an absent key for each `GET`.
    FillingAndProbing(&'a Redis, u32),
    /// The same as `Filling`, with reads that renew the TTL.
    Touching(&'a Memcached, u32),
    /// Reads keys that it has.
    Reading(&'a Redis),
    /// Looks up keys that it does not have, and stores nothing.
    Missing(&'a Redis),
}

const LOOK_ASIDE: &str = "
    for i = 1, ARGV[2] do
        local key = ARGV[1] .. ':' .. i
        if not redis.call('GET', key) then redis.call('SET', key, string.rep('x', ARGV[3])) end
        redis.call('GET', key)
        for _ = 1, ARGV[4] do redis.call('EXISTS', 'absent') end
    end";

impl Load<'_> {
    async fn round(self, name: &str) -> Result<()> {
        let look_aside = async |redis: &Redis, keys: u32, probes| {
            redis.command(&["EVAL", LOOK_ASIDE, "0", name, &keys.to_string(), &VALUE_SIZE.to_string(), probes]).await
        };
        let each = async |redis: &Redis, call: &str| {
            redis.command(&["EVAL", &format!("for i = 1, 200 do redis.call({call}) end"), "0"]).await
        };
        match self {
            Self::Filling(redis, keys) => look_aside(redis, keys, "0").await,
            Self::FillingAndProbing(redis, keys) => look_aside(redis, keys, "2").await,
            Self::Reading(redis) => each(redis, "'STRLEN', redis.call('RANDOMKEY')").await,
            Self::Missing(redis) => each(redis, "'GET', 'absent' .. i").await,
            Self::Touching(memcached, keys) => {
                let value = "x".repeat(VALUE_SIZE);
                let commands = (0..keys).map(|i| {
                    format!("mg {name}:{i} T600\r\nms {name}:{i} {VALUE_SIZE}\r\n{value}\r\nmg {name}:{i} T600")
                });
                memcached.command(&commands.collect::<Vec<_>>().join("\r\n")).await.map(drop)
            }
        }
    }
}

/// Does the `work` under these loads, for two minutes at most.
pub async fn under_load<T>(loads: &[Load<'_>], work: impl Future<Output = Result<T>>) -> Result<T> {
    let load = async {
        for _ in 0..1200 {
            let name = format!("{:x}", rand::random::<u64>());
            for load in loads {
                load.round(&name).await?;
            }
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
        bail!("the load ran out")
    };
    tokio::select! {
        result = work => result,
        failure = load => failure,
    }
}
