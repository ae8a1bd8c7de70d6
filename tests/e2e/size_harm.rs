//! Looking at a cache harms it in no state, and does not spoil its figures.

use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result};
use futures::future::try_join_all;
use tailcache_harness::{CacheOptions, Flavor, Memcached, Process, Redis, Relay, Signal, eventually};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::{sleep, timeout};

use crate::support::size::*;
use crate::support::*;

async fn write_expiring(redis: &Redis, keys: u32, milliseconds: u32) -> Result<()> {
    let script = "for i = 1, ARGV[2] do redis.call('PSETEX', ARGV[1] .. i, ARGV[3], 'x') end";
    redis.command(&["EVAL", script, "0", KEY, &keys.to_string(), &milliseconds.to_string()]).await
}

#[tokio::test]
async fn redis_whose_keys_all_expire_while_writes_are_paused_goes_on_answering() -> Result<()> {
    let check = async |flavor| {
        let redis = Redis::start_as(flavor, CacheOptions::new(16)).await?;
        write_expiring(&redis, 2000, 1000).await?;
        redis.command::<()>(&["CLIENT", "PAUSE", "5000", "WRITE"]).await?;
        let policy = Policy::new("16Mi").set("strategy", "Static").set("mode", "Recommend").set("sampleKeys", true);
        let _running = Running::start(&policy.backend(by_address("a", &redis)), &[])?;

        while_reading(&[], sizes_of(2, [&redis])).await?;

        timeout(Duration::from_secs(10), redis.command::<String>(&["PING"])).await.context("it hangs")?
    };
    try_join_all(flavors().into_iter().map(check)).await.map(drop)
}

/// A command's cost is told by the expired keys that it can drop, which does not depend on how busy this machine is.
#[tokio::test]
async fn after_a_mass_expiry_it_leaves_the_dropping_of_keys_to_the_server() -> Result<()> {
    const KEYS: u32 = 100_000;
    let check = async |flavor| {
        let options = CacheOptions::new(64).args(["--enable-debug-command", "yes"]);
        let redis = Redis::start_as(flavor, options).await?;
        redis.command::<()>(&["DEBUG", "SET-ACTIVE-EXPIRE", "0"]).await?;
        write_expiring(&redis, KEYS, 1).await?;

        sizes_of(3, [&redis]).await?;

        let dropped = redis.stat("expired_keys").await?;
        assert!((1..2000).contains(&dropped), "{dropped}");
        anyhow::Ok(())
    };
    try_join_all(Flavor::ALL.map(check)).await.map(drop)
}

#[tokio::test]
async fn watch_outlasts_a_fork_a_reload_a_flush_a_rehash_and_a_failover() -> Result<()> {
    let check = async |flavor| {
        let settings = ["--enable-debug-command", "yes", "--repl-diskless-sync-delay", "0"];
        let (redis, replica) = tokio::try_join!(filled(flavor, &settings), filled(flavor, &[]))?;
        follow(&replica, &redis).await?;
        let disturb = async {
            for command in
                [&["BGSAVE"][..], &["DEBUG", "RELOAD"], &["FLUSHALL"], &["DEBUG", "POPULATE", "40000"], &["FAILOVER"]]
            {
                sleep(Duration::from_millis(1300)).await;
                eventually(command[0], DEADLINE, || redis.command::<()>(command)).await?;
            }
            reports(&redis, &["INFO", "replication"], "role:slave").await
        };

        let (url, log) = (url(&redis), redis.process());
        let (output, ()) = tokio::try_join!(async { size(9, &[&url, "-o", "json"], &[]).await }, disturb)?;

        // A snapshot that falls into the reload ends the watch.
        let is_in_order = output.stdout.contains("verdict") || output.stderr.contains("during the watch");
        assert!(is_in_order && !output.stdout.contains("Shrink") && !log.log().contains("BUG REPORT"));
        redis.command::<String>(&["PING"]).await
    };
    try_join_all(Flavor::ALL.map(check)).await.map(drop)
}

#[tokio::test]
async fn looks_are_fewer_than_the_servers_own_lookups_and_no_other_watcher_takes_them_for_traffic() -> Result<()> {
    let (quiet, busy) = tokio::try_join!(Redis::start(16), filled(Flavor::Redis, &[]))?;
    write_expiring(&quiet, 20_000, 600_000).await?;
    let policy = Policy::new("16Mi").set("strategy", "Static").set("mode", "Recommend").set("sampleKeys", true);
    let mut running = Running::start(&policy.backend(by_address("a", &quiet)), &[])?;
    let both = async { tokio::try_join!(sizes_of(6, [&quiet, &busy]), sizes_of(6, [&quiet])) };

    let (all, beside) = while_reading(&[(Keys::of(&busy, FILLING), 100)], both).await?;

    let added = [&all[0], &beside[0], &all[1]].map(|said| said["addedLookups"].as_u64().unwrap_or_default());
    assert_eq!(quiet.stat("keyspace_hits").await?, added[0] + added[1]);
    assert!((400..=1200).contains(&added[0]) && (1200..=6100).contains(&added[2]), "{added:?}");
    assert_eq!([&all[0]["lookupsPerSecond"], &beside[0]["lookupsPerSecond"]], [0.0; 2]);
    running.skip_to_now();
    let miss_ratio = running.step().await?.backend("a")?["missRatio"].clone();
    assert!(miss_ratio.is_null(), "it saw lookups, of which {miss_ratio} missed");
    Ok(())
}

async fn memcached_with(items: usize) -> Result<Memcached> {
    let memcached = Memcached::start(64).await?;
    for start in (0..items).step_by(20_000) {
        let sets: Vec<_> = (start..start + 20_000).map(|i| format!("set {KEY}{i} 0 0 1 noreply\r\nx")).collect();
        memcached.command(&sets.join("\r\n")).await?;
    }
    Ok(memcached)
}

fn dumps(relay: &Relay) -> Vec<Vec<u8>> {
    relay.replies().into_iter().filter(|replies| replies.windows(4).any(|word| word == b"key=")).collect()
}

#[tokio::test]
async fn dump_is_read_to_its_end_even_at_ctrl_c_or_else_is_not_begun() -> Result<()> {
    let memcached = memcached_with(200_000).await?;
    let relay = Relay::start(vec![memcached.address()], Duration::ZERO).await?;
    let url = format!("memcached://{}", relay.address());

    let said = &sizes(3, &[&url]).await?[0];
    assert!(
        dumps(&relay).is_empty() && said["noCurve"] == "TooLarge" && said["watchSeconds"].as_u64() > Some(10),
        "{said}"
    );

    let sent = memcached.stat("bytes_written").await?;
    let size = Process::spawn(Command::new(TAILCACHE).args(["size", &url, "--duration", "10m", "-o", "json"]))?;
    // It lasts a tenth of a second, so this asks without a pause.
    let dump_begins = async {
        while memcached.stat("lru_crawler_running").await? == 0 || memcached.stat("bytes_written").await? == sent {}
        anyhow::Ok(())
    };
    timeout(DEADLINE, dump_begins).await.context("no dump has begun")??;
    size.signal(Signal::SIGINT)?;

    assert!(size.wait(DEADLINE).await?.success() && lines(&size.stdout())?[0]["keys"] == 200_000, "{}", size.log());
    let dump =
        eventually("the hang-up", DEADLINE, || async { dumps(&relay).pop().context("there is no dump") }).await?;
    assert!(dump.ends_with(b"END\r\n") && dump.len() > 200_000 * 50);
    let some: Vec<_> = (0..200_000).step_by(40).map(|i| format!("mg {KEY}{i} h")).collect();
    assert!(memcached.command(&some.join("\r\n")).await?.iter().all(|reply| reply == "HD h0"), "an item was read");
    Ok(())
}

#[tokio::test]
async fn memcached_that_a_slow_reader_would_stall_is_not_sampled_from_afar() -> Result<()> {
    let memcached = Memcached::start(16).await?;
    Keys::of(&memcached, 1000).write().await?;
    let version = memcached.command("version").await?.concat();
    let is_fragile =
        version.strip_prefix("VERSION 1.6.").is_some_and(|patch| patch.parse().is_ok_and(|it: u8| it < 19));
    let relay = Relay::start(vec![memcached.address()], Duration::from_millis(5)).await?;

    let said = &sizes(3, &[&format!("memcached://{}", relay.address())]).await?[0];

    assert_eq!((said["noCurve"] == "TooFar", said["idle"][0].is_null()), (is_fragile, is_fragile), "{said}");
    Ok(())
}

#[tokio::test]
async fn memcached_that_is_slow_to_answer_for_a_moment_is_sampled_afterwards() -> Result<()> {
    let memcached = Memcached::start(16).await?;
    Keys::of(&memcached, 1000).write().await?;
    let relay = Relay::start(vec![memcached.address()], Duration::from_millis(5)).await?;
    let url = format!("memcached://{}", relay.address());
    let recover = async {
        sleep(Duration::from_secs(3)).await;
        relay.set_delay(Duration::ZERO);
    };

    let (said, ()) = tokio::join!(async { sizes(10, &[&url]).await }, recover);

    let said = &said?[0];
    assert!(said["noCurve"] != "TooFar" && !said["idle"][0].is_null(), "{said}");
    Ok(())
}

/// Later versions answer so while their hash table grows, which is too brief to be met on purpose.
#[tokio::test]
async fn dump_that_is_locked_is_tried_again() -> Result<()> {
    let memcached = Memcached::start(16).await?;
    Keys::of(&memcached, 1000).write().await?;
    let (listener, address) = (TcpListener::bind("127.0.0.1:0").await?, memcached.address());
    let url = format!("memcached://{}", listener.local_addr()?);
    tokio::spawn(async move {
        while let Ok((mut client, _)) = listener.accept().await {
            tokio::spawn(async move {
                let (mut server, mut is_locked) = (TcpStream::connect(address).await?, true);
                let (mut request, mut reply) = ([0; 1024], vec![0; 64 << 10]);
                loop {
                    tokio::select! {
                        length = client.read(&mut request) => match &request[..length?] {
                            [] => return anyhow::Ok(()),
                            dump if dump.starts_with(b"lru_crawler") && std::mem::take(&mut is_locked) => {
                                client.write_all(b"ERROR locked try again later\r\n").await?;
                            }
                            other => server.write_all(other).await?,
                        },
                        length = server.read(&mut reply) => client.write_all(&reply[..length?]).await?,
                    }
                }
            });
        }
    });

    let said = &sizes(3, &[&url]).await?[0];

    assert!(said["noCurve"] == "TooFewEvents" && said["idle"][0].is_object(), "{said}");
    Ok(())
}
