//! Running `tailcache size`, and caches whose curves are known.

use std::{process::Command, time::Duration};

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use tailcache_harness::{Output, Redis};

use super::{Cache, TAILCACHE};

/// In the name of every key.
pub const KEY: &str = "customer";

pub fn url<'a>(cache: impl Into<Cache<'a>>) -> String {
    let cache = cache.into();
    format!("{}://{}", if matches!(cache, Cache::Redis(_)) { "redis" } else { "memcached" }, cache.address())
}

/// Watches for so many seconds, with no password in the environment but those given.
pub async fn size(seconds: u32, args: &[&str], environment: &[(&str, &str)]) -> Result<Output> {
    let mut command = Command::new(TAILCACHE);
    command.args(["size", "--duration", &format!("{seconds}s")]).args(args);
    command.env_remove("REDISCLI_AUTH").env_remove("VALKEYCLI_AUTH").envs(environment.iter().copied());
    let output = Output::of(command, "").await?;
    println!("$ tailcache size {}\n{output}", args.join(" "));
    ensure!(!format!("{output}").contains(KEY), "it showed a key");
    Ok(output)
}

/// What it says of each cache.
pub async fn sizes(seconds: u32, args: &[&str]) -> Result<Vec<Value>> {
    lines(&size(seconds, &[args, &["-o", "json"]].concat(), &[]).await?.success()?)
}

pub fn lines(json: &str) -> Result<Vec<Value>> {
    json.lines().map(|line| Ok(serde_json::from_str(line)?)).collect()
}

/// The miss ratio that is said of so many times the limit.
pub fn misses_at(said: &Value, times: f64) -> Result<f64> {
    let bytes = (said["limitBytes"].as_f64().context("no limit")? * times) as u64;
    let point = said["curve"].as_array().into_iter().flatten().find(|point| point["bytes"] == bytes);
    point.and_then(|point| point["missRatio"].as_f64()).context("no such point")
}

/// The keys with these numbers, of 2,000 bytes each, in one database.
#[derive(Clone, Copy)]
pub struct Keys<'a> {
    pub cache: Cache<'a>,
    pub database: u8,
    pub numbers: (u32, u32),
}

impl<'a> Keys<'a> {
    pub fn of(cache: impl Into<Cache<'a>>, count: u32) -> Self {
        Self { cache: cache.into(), database: 0, numbers: (0, count) }
    }

    pub async fn write(self) -> Result<()> {
        let value = "x".repeat(2000);
        let call = format!("redis.call('SET', '{KEY}' .. i, '{value}')");
        self.each((self.numbers.0..self.numbers.1).collect(), &call, |i| format!("set {KEY}{i} 0 0 2000\r\n{value}"))
            .await
    }

    /// Reads so many of them at random.
    pub async fn read(self, count: u32) -> Result<()> {
        let numbers = (0..count).map(|_| rand::random_range(self.numbers.0..self.numbers.1)).collect();
        self.each(numbers, &format!("redis.call('STRLEN', '{KEY}' .. i)"), |i| format!("mg {KEY}{i}")).await
    }

    async fn each(self, numbers: Vec<u32>, in_redis: &str, in_memcached: impl Fn(&u32) -> String) -> Result<()> {
        for numbers in numbers.chunks(250) {
            match self.cache {
                Cache::Redis(redis) => self.script(redis, in_redis, numbers).await?,
                Cache::Memcached(memcached) => {
                    memcached.command(&numbers.iter().map(&in_memcached).collect::<Vec<_>>().join("\r\n")).await?;
                }
            }
        }
        Ok(())
    }

    async fn script(self, redis: &Redis, call: &str, numbers: &[u32]) -> Result<()> {
        let script = format!("redis.call('SELECT', {}) for i in ARGV[1]:gmatch('%d+') do {call} end", self.database);
        redis.command(&["EVAL", &script, "0", &format!("{numbers:?}")]).await
    }
}

/// Does the `work` while each set of keys is read so many times in a tenth of a second, for a minute at most.
pub async fn while_reading<T>(loads: &[(Keys<'_>, u32)], work: impl Future<Output = Result<T>>) -> Result<T> {
    let load = async {
        let mut ticks = tokio::time::interval(Duration::from_millis(100));
        for _ in 0..600 {
            ticks.tick().await;
            futures::future::try_join_all(loads.iter().map(|(keys, count)| keys.read(*count))).await?;
        }
        anyhow::bail!("the load ran out")
    };
    // The servers count idle time in whole seconds, so keys take a few to get an order.
    let later = async {
        tokio::time::sleep(Duration::from_secs(3)).await;
        work.await
    };
    tokio::select! {
        result = later => result,
        failure = load => failure,
    }
}
