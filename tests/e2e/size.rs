//! What `tailcache size` says of caches whose curves are known. `make bench-size` has the harder ones.

use anyhow::Result;
use futures::future::try_join_all;
use serde_json::Value;
use tailcache_harness::{CacheOptions, Flavor, MIB, Memcached, Redis};

use crate::support::size::*;
use crate::support::*;

#[tokio::test]
async fn cache_of_keys_that_were_idle_for_a_day_is_halved_at_least_with_no_more_misses() -> Result<()> {
    let redises = try_join_all(flavors().into_iter().map(|flavor| filled_long_ago(flavor, &[]))).await?;
    let loads: Vec<_> = redises.iter().map(|redis| (Keys::of(redis, 100), 400)).collect();

    for said in while_reading(&loads, sizes_of(8, &redises)).await? {
        assert!(said["verdict"] == "Shrink" && advised_mib(&said) <= 8, "{said}");
        assert_eq!((misses_at(&said, 0.5)?, &said["missRatio"]), (0.0, &0.0.into()), "{said}");
        assert!(said["recommendedContainerBytes"].as_u64() > Some((advised_mib(&said) + 64) * MIB), "{said}");
    }
    Ok(())
}

/// Each slot has a table of its own there, and a hash tag can put all keys of a kind in one.
#[tokio::test]
async fn slice_of_a_cluster_node_has_its_share_of_keys_with_a_hash_tag() -> Result<()> {
    let check = async |flavor| {
        let (node, _) = cluster_node(flavor, Some(["0", "16383"]), &[]).await?;
        reports(&node, &["CLUSTER", "INFO"], "cluster_state:ok").await?;
        node.command::<()>(&["CONFIG", "SET", "maxmemory", "0"]).await?;
        let write = async |name: &str| {
            let mut writes = redis::pipe();
            (0..12_000).for_each(|i| _ = writes.cmd("SET").arg(format!("{name}{i}")).arg("x".repeat(200)));
            anyhow::Ok(writes.exec_async(&mut node.connect().await?).await?)
        };
        write("{old}").await?;
        let age = "for _, key in ipairs(redis.call('KEYS', '*')) do \
                   redis.call('RESTORE', key, 0, redis.call('DUMP', key), 'REPLACE', 'IDLETIME', 200000) end";
        node.command::<()>(&["EVAL", age, "1", "{old}"]).await?;
        write("new").await?;

        let said = &sizes_of(12, [&node]).await?[0];

        // Each of those keys takes about 300 bytes.
        let old_keys = said["idle"][3]["bytes"].as_u64().unwrap_or_default() / 300;
        assert!((8000..18_000).contains(&old_keys) && said["addedLookups"].as_u64() < Some(2400), "{said}");
        anyhow::Ok(())
    };
    try_join_all(Flavor::ALL.map(check)).await.map(drop)
}

#[tokio::test]
async fn cache_whose_keys_are_all_read_keeps_its_memory() -> Result<()> {
    let (lru, lfu, memcached) = tokio::try_join!(
        filled(Flavor::Valkey, &[]),
        filled(Flavor::Redis, &["--maxmemory-policy", "allkeys-lfu"]),
        Memcached::start(16)
    )?;
    Keys::of(&memcached, FILLING).write().await?;
    let loads = [Cache::from(&lru), (&lfu).into(), (&memcached).into()].map(|cache| (Keys::of(cache, FILLING), 60));

    let all = while_reading(&loads, sizes(10, &[&url(&lru), &url(&lfu), &url(&memcached)])).await?;

    assert_eq!(all.len(), 3);
    for said in all {
        // Half the limit has room for a little over half the keys.
        assert!((0.2..0.65).contains(&misses_at(&said, 0.5)?) && misses_at(&said, 2.0)? == 0.0, "{said}");
        assert_eq!((advised_mib(&said), &said["verdict"]), (16, &"Keep".into()), "{said}");
    }
    Ok(())
}

/// One dead key at the tail of its warm list stops memcached from noting any read of the keys behind it.
#[tokio::test]
async fn memcached_keeps_the_keys_whose_reads_it_does_not_note() -> Result<()> {
    let memcached = Memcached::start(64).await?;
    Keys::of(&memcached, 4 * FILLING).write().await?;
    let (dead, live) = (Keys::of(&memcached, 1), Keys { numbers: (1, FILLING), ..Keys::of(&memcached, 0) });
    for (keys, reads) in [(dead, 2), (live, 8 * FILLING), (live, 8 * FILLING)] {
        // Its maintainer sleeps for up to a second.
        tokio::time::sleep(std::time::Duration::from_millis(1500)).await;
        keys.read(reads).await?;
    }

    let said = &while_reading(&[(live, 800)], sizes(8, &[&url(&memcached)])).await?[0];

    assert!(advised_mib(said) >= 16 && misses_at(said, 0.125)? > 0.1, "{said}");
    Ok(())
}

#[tokio::test]
async fn keys_that_are_only_checked_for_are_not_taken_for_dead() -> Result<()> {
    let redis = filled_long_ago(Flavor::Redis, &[]).await?;
    let check = "for i = 1, 500 do redis.call('EXISTS', ARGV[1] .. math.random(5999)) end";
    let (loads, url) = ([(Keys::of(&redis, 100), 400)], url(&redis));
    let checks = async {
        tokio::time::sleep(std::time::Duration::from_secs(5)).await;
        redis.command::<()>(&["EVAL", check, "0", KEY]).await
    };

    let (all, ()) = tokio::try_join!(while_reading(&loads, async { sizes(5, &[&url]).await }), checks)?;

    assert!(advised_mib(&all[0]) == 16 && all[0]["notes"].to_string().contains("EXISTS"), "{}", all[0]);
    Ok(())
}

#[tokio::test]
async fn keys_of_every_database_count() -> Result<()> {
    let redis = Redis::start(16).await?;
    let (dead, live) = (Keys::of(&redis, FILLING / 3), Keys { database: 7, ..Keys::of(&redis, FILLING * 2 / 3) });
    dead.write().await?;
    redis.age_keys(TWO_DAYS).await?;
    live.write().await?;

    let said = &while_reading(&[(live, 60)], sizes(8, &[&url(&redis)])).await?[0];

    assert_eq!(said["keys"], FILLING);
    assert!(misses_at(said, 0.25)? > 0.3 && advised_mib(said) > 10, "{said}");
    Ok(())
}

#[tokio::test]
async fn huge_key_that_no_sample_finds_is_taken_to_stay() -> Result<()> {
    let redis = Redis::start_with(CacheOptions::new(64).args(["--maxmemory-policy", "volatile-lru"])).await?;
    redis.command::<u64>(&["SETRANGE", "queue", &(24 * MIB).to_string(), "x"]).await?;
    let sessions = "for i = 0, 5999 do redis.call('SETEX', ARGV[1] .. i, 3600, string.rep('x', 2000)) end";
    redis.command::<()>(&["EVAL", sessions, "0", KEY]).await?;
    // Once it has evicted a key, it is not taken for a data store.
    let limit = redis.used().await? - MIB / 2;
    for limit in [limit, 64 * MIB] {
        redis.command::<()>(&["CONFIG", "SET", "maxmemory", &limit.to_string()]).await?;
    }

    let said = &while_reading(&[(Keys::of(&redis, 100), 400)], sizes(6, &[&url(&redis)])).await?[0];

    assert!(
        advised_mib(said) >= 48 && said["verdict"] != "LeaveAlone" && said["notes"].to_string().contains("huge keys"),
        "{said}"
    );
    Ok(())
}

#[tokio::test]
async fn what_may_be_a_data_store_is_never_shrunk() -> Result<()> {
    let (strict, volatile, unlimited, memcached) = tokio::try_join!(
        filled(Flavor::Redis, &["--maxmemory-policy", "noeviction"]),
        filled(Flavor::Valkey, &["--maxmemory-policy", "volatile-lru"]),
        filled(Flavor::Redis8, &["--maxmemory-policy", "noeviction", "--maxmemory", "0"]),
        Memcached::start_with(CacheOptions::new(16).args(["-M"])),
    )?;
    Keys::of(&memcached, FILLING).write().await?;
    let caches = [Cache::from(&strict), (&volatile).into(), (&memcached).into(), (&unlimited).into()];
    let urls = caches.map(url);

    let loads = caches.map(|cache| (Keys::of(cache, 100), 400));
    let all = while_reading(&loads, sizes(5, &urls.each_ref().map(String::as_str))).await?;

    for said in &all {
        assert_eq!((&said["verdict"], &said["splitBytes"]), (&"LeaveAlone".into(), &Value::Null), "{said}");
        assert_eq!(said["recommendedBytes"], said["limitBytes"]);
    }
    assert!(all[0]["recommendedBytes"] == 16 * MIB && all[3]["recommendedBytes"].is_null());
    Ok(())
}

#[tokio::test]
async fn with_too_little_to_go_by_it_keeps_the_limit_and_says_why() -> Result<()> {
    let (quiet, blocked, random, no_dump, empty) = tokio::try_join!(
        filled(Flavor::Redis, &[]),
        filled(Flavor::Redis, &["--rename-command", "OBJECT", ""]),
        filled(Flavor::Redis, &["--maxmemory-policy", "allkeys-random"]),
        Memcached::start_with(CacheOptions::new(16).args(["-X"])),
        Redis::start(16),
    )?;
    Keys::of(&no_dump, 100).write().await?;
    let caches = [Cache::from(&quiet), (&blocked).into(), (&random).into(), (&no_dump).into(), (&empty).into()];
    let (urls, loads) = (caches.map(url), caches.map(|cache| (Keys::of(cache, 100), 2)));

    let all = while_reading(&loads, sizes(4, &urls.each_ref().map(String::as_str))).await?;

    let reasons: Vec<_> = all.iter().map(|said| &said["noCurve"]).collect();
    assert_eq!(reasons, ["TooFewEvents", "Refused", "OtherOrder", "Refused", "Empty"]);
    for said in &all {
        assert!(advised_mib(said) == 16 && said["curve"] == Value::Array(Vec::new()), "{said}");
        assert!(said["missRatio"].is_number() && said["unusedBytes"].is_number(), "{said}");
    }
    assert!(all[0]["watchSeconds"].as_u64() > Some(30));
    Ok(())
}

#[tokio::test]
async fn reads_that_a_snapshot_hides_are_not_taken_for_none() -> Result<()> {
    let redis = filled(Flavor::Redis, &["--rdb-key-save-delay", "5000"]).await?;
    redis.command::<String>(&["BGSAVE"]).await?;

    let said = while_reading(&[(Keys::of(&redis, FILLING), 400)], sizes(4, &[&url(&redis)])).await;

    // This ends the child too.
    redis.command::<()>(&["FLUSHALL"]).await?;
    let said = &said?[0];
    assert!(said["noCurve"] == "Saving" && advised_mib(said) == 16, "{said}");
    Ok(())
}

#[tokio::test]
async fn screen_and_page_show_the_curves_and_the_split_that_feeds_the_hungry_cache() -> Result<()> {
    let (dead, hungry) = tokio::try_join!(filled_long_ago(Flavor::Redis, &[]), Redis::start(16))?;
    let page = tempfile::NamedTempFile::new()?;
    std::fs::write(&page, "an older, longer report ".repeat(10_000))?;
    let look_aside = "for i = 1, 150 do local key = ARGV[1] .. math.random(12000) \
                      if not redis.call('GET', key) then redis.call('SET', key, string.rep('x', 2000)) end end";
    Keys::of(&hungry, 12_000).write().await?;
    let feed = async {
        for _ in 0..600 {
            hungry.command::<()>(&["EVAL", look_aside, "0", KEY]).await?;
            tokio::time::sleep(std::time::Duration::from_millis(100)).await;
        }
        anyhow::bail!("the load ran out")
    };

    let (loads, urls) = ([(Keys::of(&dead, 100), 400)], [url(&dead), url(&hungry)]);
    let args = [&urls[0], &urls[1], "--report", page.path().to_str().unwrap()];
    let screen = tokio::select! {
        output = while_reading(&loads, size(8, &args, &[])) => output?.success()?,
        failure = feed => return failure,
    };

    let page = std::fs::read_to_string(&page)?;
    for words in ["Lower the limit to", "with the fewest misses", "did not run while", "extrapolated"] {
        assert!(screen.contains(words) && page.contains(words), "{words}");
    }
    assert!(screen.contains('●') && screen.contains('○') && screen.lines().all(|line| line.chars().count() <= 80));
    assert!(page.matches("<svg").count() == 2 && !page.contains(KEY) && !page.contains("older"));
    let row = screen.lines().rfind(|line| line.contains(&hungry.address().to_string())).unwrap();
    assert!(mib(&row.split_whitespace().nth(2).into())? > 18.0, "{row}");
    Ok(())
}

#[tokio::test]
async fn quiet_cache_gives_its_unused_memory_to_the_hungry_ones() -> Result<()> {
    let (roomy, one, other) = tokio::try_join!(Redis::start(48), Redis::start(8), Redis::start(8))?;
    Keys::of(&roomy, 300).write().await?;
    let hungry = [&one, &other].map(|redis| Keys::of(redis, 6000));
    try_join_all(hungry.map(Keys::write)).await?;
    let any = || (0..100).map(|_| rand::random_range(0..6000)).collect();
    let serve = async |_| try_join_all(hungry.map(|keys| keys.look_aside(any()))).await.map(drop);

    let all = while_serving(serve, sizes_of(8, [&roomy, &one, &other])).await?;

    let split: Vec<_> = all.iter().map(|said| said["splitBytes"].as_u64().map(|bytes| bytes / MIB)).collect();
    assert!(
        all[0]["noCurve"] == "TooFewEvents" && split[0] < Some(42) && split[1].min(split[2]) > Some(10),
        "{split:?}"
    );
    Ok(())
}
