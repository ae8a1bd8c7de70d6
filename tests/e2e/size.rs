//! What `tailcache size` says of caches whose curves are known. `make bench-size` has the harder ones.

use anyhow::Result;
use futures::future::try_join_all;
use serde_json::Value;
use tailcache_harness::{CacheOptions, Flavor, MIB, Memcached, Redis};

use crate::support::size::*;
use crate::support::*;

/// They nearly fill a cache of 16 MiB.
const FILLING: u32 = 6000;

fn advised_mib(said: &Value) -> u64 {
    said["recommendedBytes"].as_u64().expect("there is advice") / MIB
}

async fn filled(flavor: Flavor, settings: &[&str]) -> Result<Redis> {
    let redis = Redis::start_as(flavor, CacheOptions::new(16).args(settings.iter().copied())).await?;
    Keys::of(&redis, FILLING).write().await?;
    Ok(redis)
}

#[tokio::test]
async fn cache_of_dead_keys_is_halved_at_least_with_no_more_misses() -> Result<()> {
    let (redises, memcached) =
        tokio::try_join!(try_join_all(Flavor::ALL.map(|flavor| filled(flavor, &[]))), Memcached::start(16))?;
    Keys::of(&memcached, FILLING).write().await?;
    let caches: Vec<Cache> = redises.iter().map(Cache::from).chain([Cache::from(&memcached)]).collect();
    let loads: Vec<_> = caches.iter().map(|cache| (Keys::of(*cache, 100), 400)).collect();
    let urls: Vec<String> = caches.iter().map(|cache| url(*cache)).collect();

    let all = while_reading(&loads, sizes(8, &urls.iter().map(String::as_str).collect::<Vec<_>>())).await?;

    assert_eq!(all.len(), 4);
    for said in all {
        assert!(said["verdict"] == "Shrink" && advised_mib(&said) <= 8, "{said}");
        assert_eq!((misses_at(&said, 0.5)?, &said["missRatio"]), (0.0, &0.0.into()), "{said}");
        assert!(said["recommendedContainerBytes"].as_u64() > Some((advised_mib(&said) + 64) * MIB), "{said}");
    }
    Ok(())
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

    assert!((16..64).contains(&advised_mib(said)) && misses_at(said, 0.125)? > 0.1, "{said}");
    Ok(())
}

#[tokio::test]
async fn keys_that_are_only_checked_for_are_not_taken_for_dead() -> Result<()> {
    let redis = filled(Flavor::Redis, &[]).await?;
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

    let said = &while_reading(&[(Keys::of(&redis, 100), 400)], sizes(6, &[&url(&redis)])).await?[0];

    assert!(advised_mib(said) >= 48 && said["notes"].to_string().contains("huge keys"), "{said}");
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
async fn primary_whose_replica_serves_the_reads_is_not_shrunk() -> Result<()> {
    let (primary, replica) = tokio::try_join!(filled(Flavor::Redis, &[]), Redis::start(16))?;
    follow(&replica, &primary).await?;
    let loads = [(Keys::of(&primary, 100), 400), (Keys::of(&replica, FILLING), 100)];

    let all = while_reading(&loads, sizes(5, &[&url(&primary), &url(&replica)])).await?;

    assert_eq!([advised_mib(&all[0]), advised_mib(&all[1])], [16, 16]);
    assert!(all[0]["advice"].to_string().contains("replicas serve lookups") && all[1]["noCurve"] == "Replica");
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
    let (dead, hungry) = tokio::try_join!(filled(Flavor::Redis, &[]), Redis::start(16))?;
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
    for words in ["Lower the limit to", "with the fewest misses", "once a night", "extrapolated"] {
        assert!(screen.contains(words) && page.contains(words), "{words}");
    }
    assert!(screen.contains('●') && screen.contains('○') && screen.lines().all(|line| line.chars().count() <= 80));
    assert!(page.matches("<svg").count() == 2 && !page.contains(KEY) && !page.contains("older"));
    let row = screen.lines().rfind(|line| line.contains(&hungry.address().to_string())).unwrap();
    assert!(mib(&row.split_whitespace().nth(2).into())? > 18.0, "{row}");
    Ok(())
}
