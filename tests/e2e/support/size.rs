//! Running `tailcache size`, and caches whose curves are known.

use std::{process::Command, time::Duration};

use anyhow::{Context, Result, ensure};
use futures::future::try_join_all;
use serde_json::Value;
use tailcache_harness::{CacheOptions, Flavor, MIB, Output, Redis, free_port};

use super::{Cache, TAILCACHE, reports};

/// In the name of every key.
pub const KEY: &str = "customer";

/// They nearly fill a cache of 16 MiB.
pub const FILLING: u32 = 6000;
/// Keys that have been idle for this long count as dead.
pub const TWO_DAYS: Duration = Duration::from_hours(48);

/// Those that `make test` installs, or else the one that `make test-versions` names.
pub fn flavors() -> Vec<Flavor> {
    if std::env::var_os(Flavor::OTHER).is_some() { vec![Flavor::Other] } else { Flavor::ALL.into() }
}

/// A Redis of 16 MiB with keys that have just been written.
pub async fn filled(flavor: Flavor, settings: &[&str]) -> Result<Redis> {
    let redis = Redis::start_as(flavor, CacheOptions::new(16).args(settings.iter().copied())).await?;
    Keys::of(&redis, FILLING).write().await?;
    Ok(redis)
}

/// The same with keys that nobody has used for two days.
pub async fn filled_long_ago(flavor: Flavor, settings: &[&str]) -> Result<Redis> {
    let redis = filled(flavor, settings).await?;
    redis.age_keys(TWO_DAYS).await?;
    Ok(redis)
}

/// A node of a cluster that serves these slots, if any, and the port of its bus.
pub async fn cluster_node(flavor: Flavor, slots: Option<[&str; 2]>, settings: &[&str]) -> Result<(Redis, String)> {
    let bus = free_port()?.to_string();
    let options = CacheOptions::new(16).args(["--cluster-enabled", "yes", "--cluster-port", &bus]);
    let node = Redis::start_as(flavor, options.args(settings.iter().copied())).await?;
    if let Some([first, last]) = slots {
        node.command::<()>(&["CLUSTER", "ADDSLOTSRANGE", first, last]).await?;
    }
    Ok((node, bus))
}

pub async fn meet(node: &Redis, (other, bus): &(Redis, String)) -> Result<()> {
    node.command::<()>(&["CLUSTER", "MEET", "127.0.0.1", &other.address().port().to_string(), bus]).await?;
    reports(node, &["CLUSTER", "INFO"], "cluster_state:ok").await?;
    reports(other, &["CLUSTER", "INFO"], "cluster_state:ok").await
}

pub fn advised_mib(said: &Value) -> u64 {
    said["recommendedBytes"].as_u64().expect("there is advice") / MIB
}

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

/// The same of these caches.
pub async fn sizes_of<'a>(seconds: u32, caches: impl IntoIterator<Item = impl Into<Cache<'a>>>) -> Result<Vec<Value>> {
    let urls: Vec<String> = caches.into_iter().map(url).collect();
    let all = sizes(seconds, &urls.iter().map(String::as_str).collect::<Vec<_>>()).await?;
    ensure!(all.len() == urls.len(), "it reported {} of {} caches", all.len(), urls.len());
    Ok(all)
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

/// The keys with these numbers, in one database.
#[derive(Clone, Copy)]
pub struct Keys<'a> {
    pub cache: Cache<'a>,
    pub database: u8,
    pub numbers: (u32, u32),
    pub value_bytes: usize,
}

impl<'a> Keys<'a> {
    pub fn of(cache: impl Into<Cache<'a>>, count: u32) -> Self {
        Self { cache: cache.into(), database: 0, numbers: (0, count), value_bytes: 2000 }
    }

    pub async fn write(self) -> Result<()> {
        let (bytes, value) = (self.value_bytes, "x".repeat(self.value_bytes));
        let call = format!("redis.call('SET', '{KEY}' .. i, string.rep('x', {bytes}))");
        let numbers = (self.numbers.0..self.numbers.1).collect();
        self.each(numbers, &call, |i| format!("set {KEY}{i} 0 0 {bytes}\r\n{value}")).await
    }

    /// Looks these up, and stores those that miss.
    pub async fn look_aside(self, numbers: Vec<u32>) -> Result<()> {
        let (key, bytes) = (format!("'{KEY}' .. i"), self.value_bytes);
        let call =
            format!("if redis.call('STRLEN', {key}) == 0 then redis.call('SET', {key}, string.rep('x', {bytes})) end");
        // memcached stores the value only if it has none.
        let value = "x".repeat(bytes);
        self.each(numbers, &call, |i| format!("mg {KEY}{i}\r\nadd {KEY}{i} 0 0 {bytes}\r\n{value}")).await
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

/// Does the `work` while each set of keys is read so many times in a tenth of a second.
pub async fn while_reading<T>(loads: &[(Keys<'_>, u32)], work: impl Future<Output = Result<T>>) -> Result<T> {
    let read = async |_| try_join_all(loads.iter().map(|(keys, count)| keys.read(*count))).await.map(drop);
    while_serving(read, work).await
}

/// Does the `work` while `serve` is called with 0, 1, 2 and so on, ten times a second for a minute and a half at most.
pub async fn while_serving<T>(
    serve: impl AsyncFn(u32) -> Result<()>,
    work: impl Future<Output = Result<T>>,
) -> Result<T> {
    let load = async {
        let mut ticks = tokio::time::interval(Duration::from_millis(100));
        for tick in 0..900 {
            ticks.tick().await;
            serve(tick).await?;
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
