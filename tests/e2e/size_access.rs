//! How `tailcache size` reaches caches, and that it leaves them as they were.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use anyhow::{Context, Result};
use futures::future::try_join_all;
use serde_json::json;
use tailcache_harness::{CacheOptions, Certificates, Flavor, Memcached, Redis, free_address, free_port};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use crate::support::size::*;
use crate::support::*;

const PASSWORD: &str = "correct-horse";

#[tokio::test]
async fn documented_acl_suffices_and_no_key_is_touched_or_counted() -> Result<()> {
    let page = std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/docs/size.md"))?;
    let rule = page.lines().find(|line| line.starts_with("ACL SETUSER")).context("the page has no ACL")?;
    let rule = &rule.replace("PASSWORD", PASSWORD);
    let check = async |flavor, policy| {
        let redis = Redis::start_as(flavor, CacheOptions::new(16).args(["--maxmemory-policy", policy])).await?;
        redis.command::<()>(&rule.split(' ').collect::<Vec<_>>()).await?;
        // Some expire while they are watched, and a few never.
        let fill = "for db = 0, 1 do redis.call('SELECT', db) redis.call('SET', ARGV[1], 'x') for i = 1, 300 do \
                    redis.call('PSETEX', ARGV[1] .. i, i < 200 and 600000 or 15 * i - 2000, 'x') end end";
        redis.command::<()>(&["EVAL", fill, "0", KEY]).await?;

        let args = [&url(&redis), "--user", "tailcache-size", "-o", "json"];
        let said = &lines(&size(4, &args, &[("REDISCLI_AUTH", PASSWORD)]).await?.success()?)?[0];

        assert!(said["noCurve"] == "TooFewEvents" && said["lookupsPerSecond"] == 0.0, "{said}");
        assert!(redis.stat("keyspace_hits").await? > 500 && redis.stat("keyspace_misses").await? > 0);
        let (figure, is_untouched): (_, fn(u64) -> bool) =
            if policy.ends_with("lfu") { ("FREQ", |uses| uses <= 5) } else { ("IDLETIME", |seconds| seconds >= 3) };
        for number in 1..200 {
            assert!(is_untouched(redis.command(&["OBJECT", figure, &format!("{KEY}{number}")]).await?));
        }
        anyhow::Ok(())
    };
    let policies = ["allkeys-lru", "volatile-lru", "allkeys-lfu"];
    try_join_all(Flavor::ALL.into_iter().flat_map(|flavor| policies.map(|it| check(flavor, it)))).await.map(drop)
}

/// Passes connections on to `memcached` with a delay before each piece of a reply, and counts the replies' bytes.
async fn relay(memcached: &Memcached, delay: Duration) -> Result<(String, Arc<AtomicUsize>)> {
    let (listener, bytes) = (TcpListener::bind("127.0.0.1:0").await?, Arc::new(AtomicUsize::new(0)));
    let (url, address, count) = (format!("memcached://{}", listener.local_addr()?), memcached.address(), bytes.clone());
    tokio::spawn(async move {
        while let Ok((client, _)) = listener.accept().await {
            let (count, server) = (count.clone(), TcpStream::connect(address).await.unwrap());
            let ((mut asked, mut to_client), (mut answered, mut to_server)) =
                (client.into_split(), server.into_split());
            let answers = async move {
                let mut buffer = vec![0; 64 << 10];
                while let Ok(length @ 1..) = answered.read(&mut buffer).await {
                    count.fetch_add(length, Relaxed);
                    if !delay.is_zero() {
                        tokio::time::sleep(delay).await;
                    }
                    _ = to_client.write_all(&buffer[..length]).await;
                }
            };
            tokio::spawn(async move {
                tokio::select! { _ = tokio::io::copy(&mut asked, &mut to_server) => {}, () = answers => {} }
            });
        }
    });
    Ok((url, bytes))
}

#[tokio::test]
async fn large_memcached_is_not_walked_and_no_item_is_read() -> Result<()> {
    const ITEMS: usize = 400_000;
    let memcached = Memcached::start(64).await?;
    for start in (0..ITEMS).step_by(20_000) {
        let sets: Vec<_> = (start..start + 20_000).map(|i| format!("set {KEY}{i} 0 0 1 noreply\r\nx")).collect();
        memcached.command(&sets.join("\r\n")).await?;
    }
    let (url, bytes) = relay(&memcached, Duration::ZERO).await?;

    let said = &sizes(3, &[&url]).await?[0];

    // A line of a dump has over 60 bytes. There were six dumps.
    assert!(said["idle"][0].is_object() && bytes.load(Relaxed) < ITEMS * 60, "{bytes:?} {said}");
    let some: Vec<_> = (0..ITEMS).step_by(40).map(|i| format!("mg {KEY}{i} h")).collect();
    assert!(memcached.command(&some.join("\r\n")).await?.iter().all(|reply| reply == "HD h0"));
    Ok(())
}

#[tokio::test]
async fn memcached_that_a_slow_reader_would_stall_is_not_sampled_from_afar() -> Result<()> {
    let memcached = Memcached::start(16).await?;
    Keys::of(&memcached, 1000).write().await?;
    let version = memcached.command("version").await?.concat();
    let is_fragile =
        version.strip_prefix("VERSION 1.6.").is_some_and(|patch| patch.parse().is_ok_and(|it: u8| it < 19));
    let (url, bytes) = relay(&memcached, Duration::from_millis(5)).await?;

    let said = &sizes(2, &[&url]).await?[0];

    assert_eq!((said["noCurve"] == "TooFar", bytes.load(Relaxed) < 50_000), (is_fragile, is_fragile), "{said}");
    Ok(())
}

#[tokio::test]
async fn each_cache_that_cannot_be_read_gets_one_line_and_the_others_are_reported() -> Result<()> {
    let (open, locked, memcached, web) = tokio::try_join!(
        Redis::start(16),
        Redis::start_with(CacheOptions::new(16).login("default", PASSWORD)),
        Memcached::start(16),
        Stub::start(),
    )?;
    let (closed, wrong) = (free_address()?, locked.address().to_string().replace("127.0.0.1", "localhost"));
    let failures = [
        (url(&locked), "requires authentication; set REDISCLI_AUTH"),
        (format!("redis://:not-the-horse@{wrong}"), "authentication failed"),
        (format!("redis://{closed}"), "refused"),
        (format!("redis://{}", memcached.address()), "does not answer as Redis does"),
        (format!("memcached://{}", open.address()), "whether this is Redis"),
        (web.url().replace("http", "redis"), "does not answer as Redis does"),
    ];
    let good = [url(&open), url(&memcached)];
    let urls = failures.iter().map(|failure| &failure.0).chain(&good).map(String::as_str);

    let output = size(2, &urls.chain(["-o", "json"]).collect::<Vec<_>>(), &[]).await?;

    assert_eq!((output.code, lines(&output.stdout)?.len()), (Some(1), good.len()));
    assert_eq!(output.stderr.lines().count(), failures.len());
    for (url, words) in &failures {
        let address = url.rsplit(['/', '@']).next().unwrap();
        assert!(output.stderr.lines().any(|line| line.contains(address) && line.contains(words)), "{url}");
    }
    assert!(!output.stderr.contains("horse") && !output.stderr.contains("Secret"));
    Ok(())
}

#[tokio::test]
async fn bad_usage_exits_with_2_and_repeats_no_password() -> Result<()> {
    for args in
        [&[][..], &["http://:horse@localhost"], &["redis://:ho/rse@localhost"], &["redis://localhost", "-n", "a"]]
    {
        let output = size(2, args, &[]).await?;
        assert!(output.code == Some(2) && !output.stderr.contains("rse"), "{args:?}");
    }
    Ok(())
}

#[tokio::test]
async fn passwords_and_certificates_are_taken_as_redis_cli_takes_them() -> Result<()> {
    let (certificates, tls) = (Certificates::new()?, free_address()?);
    let options = (CacheOptions::new(16).login("default", PASSWORD).tls_address(tls))
        .args(["--tls-cert-file", &certificates.server.path, "--tls-key-file", &certificates.server_key.path])
        .args(["--tls-ca-cert-file", &certificates.ca.path]);
    let (_secure, open, memcached) = tokio::try_join!(
        Redis::start_with(options),
        Redis::start(16),
        Memcached::start_with(CacheOptions::new(16).login("sre", "stapler")),
    )?;
    let urls = [format!("rediss://{tls}/2"), url(&open), format!("memcached://sre:@{}", memcached.address())];
    let Certificates { ca, client, client_key, .. } = &certificates;
    let files = ["--cacert", &ca.path, "--cert", &client.path, "--key", &client_key.path, "-o", "json"];
    let environment = [("REDISCLI_AUTH", PASSWORD), ("MEMCACHED_AUTH", "stapler")];

    let untrusted = size(2, &[&urls[0]], &environment).await?;
    let trusted = size(2, &[&urls.each_ref().map(String::as_str)[..], &files].concat(), &environment).await?;

    assert!(untrusted.stderr.contains("pass its CA as --cacert"));
    assert_eq!(lines(&trusted.success()?)?.len(), 3);
    Ok(())
}

#[tokio::test]
async fn one_node_stands_for_its_whole_cluster_and_no_server_is_watched_twice() -> Result<()> {
    let node = async |slots: [&str; 2]| {
        let bus = free_port()?.to_string();
        let node =
            Redis::start_with(CacheOptions::new(16).args(["--cluster-enabled", "yes", "--cluster-port", &bus])).await?;
        node.command::<()>(&["CLUSTER", "ADDSLOTSRANGE", slots[0], slots[1]]).await?;
        anyhow::Ok((node, bus))
    };
    let ((a, _), (b, bus)) = tokio::try_join!(node(["0", "8191"]), node(["8192", "16383"]))?;
    a.command::<()>(&["CLUSTER", "MEET", "127.0.0.1", &b.address().port().to_string(), &bus]).await?;
    for (node, key) in [(&a, "b"), (&b, "a")] {
        reports(node, &["CLUSTER", "INFO"], "cluster_state:ok").await?;
        node.command::<()>(&["SET", key, "x"]).await?;
    }

    for urls in [vec![url(&a)], vec![url(&a), url(&b).replace("127.0.0.1", "localhost")]] {
        let all = sizes(2, &urls.iter().map(String::as_str).collect::<Vec<_>>()).await?;
        assert_eq!(
            all.iter().map(|said| (&said["keys"], said["idle"][0].is_object())).collect::<Vec<_>>(),
            [(&1.into(), true); 2]
        );
    }
    Ok(())
}

#[tokio::test]
async fn policy_file_gives_the_caches_and_their_secrets_and_needs_no_prometheus() -> Result<()> {
    let (redis, memcached) =
        tokio::try_join!(Redis::start_with(CacheOptions::new(16).login("default", PASSWORD)), Memcached::start(16))?;
    let policy = Policy::new("64Mi").objective(blame(&[("a", 1)])).backend(by_address("a", &redis));
    let policy =
        policy.backend(by_address("b", &memcached)).set("backends.0.redis.secretRef", json!({"name": "cache"}));
    let secret = json!({"apiVersion": "v1", "kind": "Secret", "metadata": {"name": "cache"}, "stringData": {"password": PASSWORD}});
    let file = tempfile::NamedTempFile::new()?;
    std::fs::write(&file, format!("{policy}\n---\n{secret}"))?;

    let all = sizes(2, &["-f", file.path().to_str().unwrap()]).await?;

    assert_eq!(all.iter().map(|said| &said["backend"]).collect::<Vec<_>>(), ["a", "b"]);
    Ok(())
}
