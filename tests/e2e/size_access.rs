//! How `tailcache size` reaches caches, and that it leaves them as they were.

use std::process::Command;

use anyhow::{Context, Result};
use futures::future::try_join_all;
use serde_json::json;
use tailcache_harness::{CacheOptions, Certificates, Flavor, Memcached, Process, Redis, free_address, free_port};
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
        assert!(redis.stat("keyspace_hits").await? > 300 && said["addedLookups"].as_u64() <= Some(800), "{said}");
        let (figure, is_untouched): (_, fn(u64) -> bool) =
            if policy.ends_with("lfu") { ("FREQ", |uses| uses <= 5) } else { ("IDLETIME", |seconds| seconds >= 3) };
        for number in 1..200 {
            assert!(is_untouched(redis.command(&["OBJECT", figure, &format!("{KEY}{number}")]).await?));
        }
        anyhow::Ok(())
    };
    let policies = ["allkeys-lru", "volatile-lru", "allkeys-lfu"];
    try_join_all(flavors().into_iter().flat_map(|flavor| policies.map(|it| check(flavor, it)))).await.map(drop)
}

#[tokio::test]
async fn acl_that_lacks_a_right_is_told_which() -> Result<()> {
    let redis = filled(Flavor::Redis, &[]).await?;
    let rights = "on >horse +info +randomkey +object|idletime +memory|usage +ttl";
    for (more, right) in [("~*", "add +scan"), ("resetkeys +scan", "add ~*")] {
        redis.command::<()>(&format!("ACL SETUSER sre {rights} {more}").split(' ').collect::<Vec<_>>()).await?;
        let screen = size(2, &[&url(&redis), "--user", "sre"], &[("REDISCLI_AUTH", "horse")]).await?.success()?;
        assert!(screen.contains(right), "{screen}");
    }
    Ok(())
}

#[tokio::test]
async fn parameter_of_a_url_is_followed_or_refused_and_no_password_goes_out_in_the_clear() -> Result<()> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let address = listener.local_addr()?;
    let first_words = async {
        let mut words = vec![0; 4096];
        let length = listener.accept().await?.0.read(&mut words).await?;
        anyhow::Ok(String::from_utf8_lossy(&words[..length]).into_owned())
    };

    let url = format!("redis://:{PASSWORD}@{address}?ssl=true");
    let (words, _) = tokio::try_join!(first_words, async { size(2, &[&url], &[]).await })?;

    assert!(words.starts_with('\x16') && !words.contains(PASSWORD), "no TLS handshake");
    for parameter in ["ssl_cert_reqs=required", "password=horse", "ssl=maybe"] {
        let output = size(2, &[&format!("redis://{address}?{parameter}")], &[]).await?;
        assert!(output.code == Some(2) && !output.stderr.contains("horse"), "{parameter}");
    }
    Ok(())
}

/// Answers every request with this `INFO`, as a server does that cannot be run here.
async fn answering(info: &'static str) -> Result<String> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let url = format!("redis://{}", listener.local_addr()?);
    tokio::spawn(async move {
        while let Ok((mut client, _)) = listener.accept().await {
            let mut request = [0; 1024];
            while let Ok(length @ 1..) = client.read(&mut request).await {
                let commands = request[..length].iter().filter(|byte| **byte == b'*').count();
                _ = client.write_all(format!("${}\r\n{info}\r\n", info.len()).repeat(commands).as_bytes()).await;
            }
        }
    });
    Ok(url)
}

#[tokio::test]
async fn server_of_another_kind_is_named() -> Result<()> {
    let (redis, memcached, file) =
        (Redis::start(16).await?, Memcached::start(16).await?, tempfile::NamedTempFile::new()?);
    let proxies = [free_address()?, free_address()?];
    let pool = |listen, redis, server| {
        format!("p{redis}:\n  listen: {listen}\n  redis: {redis}\n  servers:\n    - {server}:1\n")
    };
    std::fs::write(&file, pool(proxies[0], true, redis.address()) + &pool(proxies[1], false, memcached.address()))?;
    let mut twemproxy = Command::new("nutcracker");
    twemproxy.env("PATH", format!("{}:/usr/sbin", std::env::var("PATH")?)).arg("-c").arg(file.path());
    let twemproxy = Process::spawn(twemproxy.args(["-a", "127.0.0.1", "-s", &free_port()?.to_string()]))?;
    twemproxy.ready(|| async { Ok(TcpStream::connect(proxies[1]).await.map(drop)?) }).await?;
    let dragonfly = "redis_version:7.4.0\r\ndragonfly_version:df-v1.34.1\r\nused_memory:9\r\nmaxmemory:99\r\n";
    let serverless = "redis_version:7.1\r\nredis_mode:cluster\r\nos:Amazon ElastiCache\r\ncluster_enabled:1\r\n";

    for (url, words) in [
        (format!("redis://{}", proxies[0]), "it is a proxy such as twemproxy"),
        (format!("memcached://{}", proxies[1]), "a proxy such as twemproxy"),
        (answering(dragonfly).await?, "it is Dragonfly"),
        (answering(serverless).await?, "it is ElastiCache Serverless"),
    ] {
        let output = size(2, &[&url], &[]).await?;
        assert!(output.code == Some(1) && output.stderr.contains(words), "{words}");
    }
    Ok(())
}

#[tokio::test]
async fn address_that_a_cluster_announces_and_that_does_not_answer_is_explained() -> Result<()> {
    let inside = ["--cluster-announce-port".to_owned(), free_port()?.to_string()];
    let (near, _) = cluster_node(Flavor::Redis, Some(["0", "8191"]), &[]).await?;
    let far = cluster_node(Flavor::Redis, Some(["8192", "16383"]), &[&inside[0], &inside[1]]).await?;
    meet(&near, &far).await?;
    reports(&near, &["CLUSTER", "NODES"], &format!(":{}@", inside[1])).await?;

    let output = size(2, &[&url(&near), "-o", "json"], &[]).await?;

    assert!(output.stderr.contains("announces this address") && lines(&output.stdout)?.len() == 1);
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
    let (a, _) = cluster_node(Flavor::Redis, Some(["0", "8191"]), &[]).await?;
    let b = cluster_node(Flavor::Redis, Some(["8192", "16383"]), &[]).await?;
    meet(&a, &b).await?;
    let (b, _) = b;
    for (node, key) in [(&a, "b"), (&b, "a")] {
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
