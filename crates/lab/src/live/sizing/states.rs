//! The longest that each command of ours holds up a Redis, by its own slow log, in each state that makes commands slow.

use std::{collections::BTreeMap, io::Write, path::Path, process::Command, time::Duration};

use anyhow::Result;
use redis::{Value, from_redis_value};
use serde_json::json;
use tailcache_harness::{CacheOptions, Flavor, MIB, Process, Redis, eventually};
use tokio::time::sleep;

use super::server::size_command;
use crate::output::table;

const KEYS: &str = "400000";
const WATCH: Duration = Duration::from_secs(8);
const OURS: [&str; 7] = ["INFO", "CONFIG", "SCAN", "OBJECT", "MEMORY", "TTL", "SELECT"];

/// Each state's name, and the command that brings it about while the watch is under way.
const STATES: [(&str, &[&str]); 7] = [
    ("at rest", &["PING"]),
    ("a pause in which all keys expire", &["CLIENT", "PAUSE", "4000", "WRITE"]),
    ("a failover", &["FAILOVER"]),
    ("a load", &["DEBUG", "RELOAD"]),
    ("a fork", &["BGSAVE"]),
    ("a mass expiry", &["PING"]),
    ("a flush", &["FLUSHALL", "ASYNC"]),
];

pub async fn run(binary: &Path) -> Result<()> {
    let other = std::env::var_os(Flavor::OTHER).map(|_| Flavor::Other);
    for flavor in Flavor::ALL.into_iter().chain(other) {
        let mut rows = Vec::new();
        for (state, command) in STATES {
            let longest = longest_calls(binary, flavor, state, command).await?;
            let cell = |name| {
                longest.get(name).map_or(String::new(), |time: &Duration| format!("{:.2}", time.as_secs_f64() * 1e3))
            };
            rows.push([state.to_owned()].into_iter().chain(OURS.map(cell)).collect::<Vec<_>>());
        }
        let title = format!("{flavor:?}, ms");
        println!("{}\n", table::markdown([title.as_str()].into_iter().chain(OURS), rows));
    }
    Ok(())
}

async fn longest_calls(
    binary: &Path,
    flavor: Flavor,
    state: &str,
    command: &[&str],
) -> Result<BTreeMap<String, Duration>> {
    let start = async |settings: &[&str]| {
        let options = CacheOptions::new(256).args(["--repl-diskless-sync-delay", "0", "--slowlog-max-len", "100000"]);
        Redis::start_as(flavor, options.args(settings.iter().copied())).await
    };
    // Before version 7 there is no such setting, and no need for it.
    let redis = start(if matches!(flavor, Flavor::Other) { &[] } else { &["--enable-debug-command", "yes"] }).await?;
    let now: (u64, u64) = redis.command(&["TIME"]).await?;
    let expiry = now.0 + if state.contains("expir") { 5 } else { 3600 };
    let fill = "for i = 1, ARGV[1] do redis.call('SET', 'key' .. i, 'x') end \
                for i = 10, ARGV[1] do redis.call('EXPIREAT', 'key' .. i, ARGV[2]) end";
    redis.command::<()>(&["EVAL", fill, "0", KEYS, &expiry.to_string()]).await?;
    let mut _replica = None;
    if command == ["FAILOVER"] {
        let replica = start(&["--replicaof", "127.0.0.1", &redis.address().port().to_string()]).await?;
        eventually("a copy", WATCH, || async { replica.command::<String>(&["GET", "key1"]).await }).await?;
        _replica = Some(replica);
    }
    redis.command::<()>(&["CONFIG", "SET", "slowlog-log-slower-than", "5"]).await?;

    // A policy shrinks it meanwhile, by a twentieth at each step.
    let backend = json!({"name": "a", "addresses": [redis.address()], "redis": {}});
    let budget = (redis.used().await? * 9 / 10).max(32 * MIB);
    let spec = json!({"strategy": "Static", "interval": "1s", "budget": {"memory": budget}, "backends": [backend]});
    let mut policy = tempfile::NamedTempFile::new()?;
    let kind = json!({"apiVersion": "tailcache.dev/v1alpha1", "kind": "TailCachePolicy", "metadata": {"name": "a"}, "spec": spec});
    write!(policy, "{kind}")?;
    let size = Process::spawn(&mut size_command(binary, &format!("redis://{}", redis.address()), WATCH))?;
    sleep(Duration::from_secs(2)).await;
    let _run = Process::spawn(Command::new(binary).args(["run", "-f"]).arg(policy.path()))?;
    redis.command::<()>(command).await?;
    size.wait(2 * WATCH).await?;

    let mut longest = BTreeMap::<String, Duration>::new();
    for entry in redis.command::<Vec<Vec<Value>>>(&["SLOWLOG", "GET", "100000"]).await? {
        let (micros, words): (u64, Vec<String>) =
            (from_redis_value(entry[2].clone())?, from_redis_value(entry[3].clone())?);
        let known = longest.entry(words[0].clone()).or_default();
        *known = Duration::from_micros(micros).max(*known);
    }
    Ok(longest)
}
