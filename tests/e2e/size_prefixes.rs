//! `tailcache size --by-prefix`.

use std::time::Duration;

use anyhow::{Context, Result};
use futures::future::try_join_all;
use serde_json::Value;
use tailcache_harness::frameworks::{self, Framework};
use tailcache_harness::{CacheOptions, Flavor, KeyGroup, Memcached, Mix, Reads, Redis, Truth};
use tokio::time::sleep;

use crate::support::size::*;
use crate::support::*;

const DAY: u32 = 86_400;

fn group(template: &'static str, reads: Reads, a_second: f64, ttl: u32) -> KeyGroup {
    KeyGroup { template, reads, a_second, bytes: 7000, ttl: Some(ttl) }
}

fn load<'a>(cache: impl Into<Cache<'a>>, groups: &[KeyGroup]) -> Result<Mix> {
    let cache = cache.into();
    Mix::start(cache.address(), matches!(cache, Cache::Memcached(_)), groups)
}

async fn by_prefix<'a>(seconds: u32, cache: impl Into<Cache<'a>>) -> Result<Value> {
    sizes(seconds, &[&url(cache), "--by-prefix"]).await?.pop().context("it said nothing")
}

fn prefixes(said: &Value) -> Vec<&str> {
    said["prefixes"].as_array().into_iter().flatten().filter_map(|row| row["prefix"].as_str()).collect()
}

fn row<'a>(said: &'a Value, prefix: &str) -> &'a Value {
    let index = prefixes(said).iter().position(|it| *it == prefix);
    &said["prefixes"][index.unwrap_or_else(|| panic!("no {prefix} among {:?}", prefixes(said)))]
}

fn advice<'a>(said: &'a Value, prefix: &str) -> Vec<&'a str> {
    row(said, prefix)["advice"].as_array().into_iter().flatten().filter_map(|advice| advice["kind"].as_str()).collect()
}

/// Each name is a Lua expression of `i`.
async fn write(redis: &Redis, names: &[(&str, u32)]) -> Result<()> {
    let each = |(name, keys): &(&str, u32)| format!("for i = 1, {keys} do redis.call('SET', {name}, 'x') end ");
    redis.command(&["EVAL", &names.iter().map(each).collect::<String>(), "0"]).await
}

#[tokio::test]
async fn memory_and_fills_by_cause_are_those_of_the_load_on_every_server() -> Result<()> {
    let redises = try_join_all(flavors().into_iter().map(|it| Redis::start_as(it, CacheOptions::new(16)))).await?;
    let memcached = Memcached::start(16).await?;
    let check = async |(cache, framework): (Cache, &Framework)| {
        let [popular, once, expiring] = framework.shapes.map(|(template, _)| template);
        let expiring = KeyGroup { bytes: 100, ..group(expiring, Reads::Among(300, 1.0), 120.0, 3) };
        let groups =
            [group(popular, Reads::Among(2000, 1.0), 250.0, DAY), group(once, Reads::Once, 50.0, DAY), expiring];
        let load = load(cache, &groups)?;
        sleep(Duration::from_secs(14)).await;

        load.fills()?;
        let said = by_prefix(16, cache).await?;

        let mut errors = Vec::new();
        for (index, ((_, prefix), truth)) in framework.shapes.iter().zip(load.fills()?).enumerate() {
            let row = row(&said, prefix);
            let [new, expired, evicted] =
                ["new", "expired", "evicted"].map(|it| row["fillsPerSecond"][it].as_f64().unwrap());
            let fills = Truth { new, expired, evicted };
            errors.push(fills.total() / truth.total() - 1.0);
            assert_eq!(fills.main_cause(), truth.main_cause(), "{prefix}: {fills:?} for {truth:?}");
            let memory = match cache {
                Cache::Redis(redis) => redis.memory_of(&load.names(index)).await?,
                Cache::Memcached(memcached) => memcached.memory_of(&load.names(index)).await?,
            };
            assert!(row["bytes"].as_u64().unwrap().abs_diff(memory) < (memory / 7).max(100_000), "{row} for {memory}");
        }
        anyhow::Ok(errors)
    };
    let caches = redises.iter().map(Cache::from).chain([Cache::from(&memcached)]);
    let errors = try_join_all(caches.zip(&frameworks::ALL).map(check)).await?.concat();

    // A Redis's sample has about 55 of the keys that expire. Both bounds are four standard errors.
    let mean = errors.iter().sum::<f64>() / errors.len() as f64;
    assert!(mean.abs() < 0.15 && errors.iter().all(|error| error.abs() < 0.55), "{errors:.2?}");
    Ok(())
}

#[tokio::test]
async fn each_frameworks_keys_are_told_apart() -> Result<()> {
    let check = async |framework: &Framework| {
        let redis = Redis::start(16).await?;
        for (template, _) in framework.shapes {
            let names = (0..200).flat_map(|number| [group(template, Reads::Once, 0.0, DAY).name(number), "x".into()]);
            let words: Vec<String> = ["MSET".to_owned()].into_iter().chain(names).collect();
            redis.command::<()>(&words.iter().map(String::as_str).collect::<Vec<_>>()).await?;
        }
        let said = by_prefix(2, &redis).await?;
        framework.shapes.iter().for_each(|(_, prefix)| assert_eq!(row(&said, prefix)["keys"], 200, "{prefix}"));
        anyhow::Ok(())
    };
    try_join_all(frameworks::ALL.iter().map(check)).await.map(drop)
}

#[tokio::test]
async fn ttls_are_advised_on_but_not_those_of_logins_or_of_keys_that_may_be_read_late() -> Result<()> {
    let redis = Redis::start(64).await?;
    let groups = [
        group("feed:<n>", Reads::Twice(40), 60.0, 24),
        group("price:<n>", Reads::Among(100, 1.0), 200.0, 3),
        group("audit:<uuid>", Reads::Never, 30.0, 24),
        group("session:<token>", Reads::Twice(40), 60.0, 24),
        group("report:<n>", Reads::Twice(400), 60.0, 24),
        group("nightly:<n>", Reads::Never, 30.0, DAY),
    ];
    let _load = load(&redis, &groups.map(|group| KeyGroup { bytes: 1000, ..group }))?;
    sleep(Duration::from_secs(24)).await;

    let said = by_prefix(24, &redis).await?;

    let ttl = |prefix| row(&said, prefix)["recommendedTtlSeconds"].as_u64();
    assert_eq!(["feed:", "price:", "audit:"].map(ttl), [Some(10), Some(12), None]);
    assert_eq!(advice(&said, "audit:"), ["NeverRead"]);
    assert!(["session:", "report:", "nightly:"].iter().all(|prefix| advice(&said, prefix).is_empty()));
    Ok(())
}

#[tokio::test]
async fn many_groups_of_one_size_fill_the_dozen() -> Result<()> {
    let redis = Redis::start(16).await?;
    write(&redis, &[("string.char(97 + i % 20) .. ':' .. (1000 + i)", 1000)]).await?;
    assert_eq!(prefixes(&by_prefix(2, &redis).await?).len(), 13);
    Ok(())
}

#[tokio::test]
async fn few_logins_that_are_evicted_early_get_a_row_beside_the_dozen() -> Result<()> {
    const LARGER: [&str; 14] = [
        "a:<n>", "b:<n>", "c:<n>", "d:<n>", "e:<n>", "f:<n>", "g:<n>", "h:<n>", "i:<n>", "j:<n>", "k:<n>", "l:<n>",
        "m:<n>", "n:<n>",
    ];
    let redis = Redis::start(8).await?;
    let larger =
        |(index, template)| KeyGroup { ttl: None, ..group(template, Reads::Once, 6.0 + f64::from(index), DAY) };
    let mut groups: Vec<_> = (0..).zip(LARGER).map(larger).collect();
    groups.push(KeyGroup { bytes: 100, ..group("wiki:MWSession:<token>", Reads::Once, 4.0, 3600) });
    let _load = load(&redis, &groups)?;
    sleep(Duration::from_secs(6)).await;

    let (said, screen) = tokio::try_join!(by_prefix(8, &redis), async {
        size(8, &[&url(&redis), "--by-prefix"], &[]).await?.success()
    })?;

    assert!(
        (12..=14).contains(&prefixes(&said).len()) && prefixes(&said).last() == Some(&"*"),
        "{:?}",
        prefixes(&said)
    );
    assert_eq!(advice(&said, "wiki:MWSession:"), ["EvictedEarly"]);
    assert!(row(&said, "wiki:MWSession:")["lifetimeSeconds"].as_f64() < Some(15.0));
    assert!(screen.contains("Data lost") && screen.contains("(the rest)"), "{screen}");
    Ok(())
}

#[tokio::test]
async fn need_of_logins_counts_those_that_are_evicted_late_in_their_ttl() -> Result<()> {
    const TTL: u32 = 20;
    let redis = Redis::start(16).await?;
    // A key lasts about ten seconds.
    let logins = group("session:<token>", Reads::Never, 50.0, TTL);
    let _load = load(&redis, &[logins, group("page:<n>", Reads::Never, 160.0, DAY)])?;
    sleep(Duration::from_secs(14)).await;

    let said = by_prefix(10, &redis).await?;

    let row = row(&said, "session:");
    let figure = |value: &Value| value.as_f64().with_context(|| format!("{row:#}"));
    let most = figure(&row["bytes"])? + figure(&row["advice"][0]["addedBytes"]["high"])?;
    let truth = logins.a_second * f64::from(TTL) * figure(&row["bytes"])? / figure(&row["keys"])?;
    assert!((0.97..1.4).contains(&(most / truth)), "it says at most {most}, and they need {truth}");
    Ok(())
}

#[tokio::test]
async fn no_key_or_id_is_shown_and_a_prefix_stays_text() -> Result<()> {
    let (redis, folder) = (Redis::start(16).await?, tempfile::tempdir()?);
    let names = [
        ("'inbox:alice@example.com:' .. i", 100),
        ("'quota:10.1.2.3:' .. i", 100),
        ("'private:' .. i", 5),
        ("'<script>:' .. i", 100),
        ("'\\27[2Jclear:' .. i", 100),
        ("'\\226\\128\\174turned:' .. i", 100),
        ("redis.sha1hex(i)", 100),
    ];
    write(&redis, &names).await?;
    let (url, page) = (url(&redis), folder.path().join("page.html"));
    let flags = [&url, "--by-prefix", "--report", page.to_str().unwrap()];

    let (screen, said, plain) =
        tokio::try_join!(size(2, &flags, &[]), by_prefix(2, &redis), size(2, &flags[..1], &[]))?;

    let page = std::fs::read_to_string(&page)?;
    for text in [screen.success()?, said.to_string(), page.clone()] {
        assert!(text.contains("inbox:") && text.contains("quota:"), "{text}");
        assert!(["alice", "10.1", "private", "\u{1b}"].iter().all(|secret| !text.contains(secret)), "{text}");
    }
    assert!(page.contains("&lt;script&gt;:") && !page.contains("<script") && !page.contains('\u{202e}'));
    assert_eq!(row(&said, "*")["keys"], 205);
    let plain = plain.success()?;
    assert!(!plain.contains("inbox") && plain.trim_end().ends_with("add --by-prefix."), "{plain}");
    Ok(())
}

#[tokio::test]
async fn groups_are_named_by_hand_or_by_a_policy_whose_first_backend_does_not_name_the_server() -> Result<()> {
    let (redis, file) = (Redis::start(16).await?, tempfile::NamedTempFile::new()?);
    write(&redis, &[("'shop:cart:' .. i", 3), ("'shop:page:' .. i", 40), ("'other:' .. i", 20)]).await?;
    let backends = Policy::steering()
        .set("strategy", "Static")
        .backend(by_address("shop", &redis))
        .backend(by_address("cart", &redis));
    let policy = backends.set("backends.0.keyPrefix", "shop:").set("backends.1.keyPrefix", "shop:cart:");
    std::fs::write(&file, policy.to_string())?;

    let by_hand = [&url(&redis), "--prefix", "shop:", "--prefix", "shop:cart:"];
    let by_policy = ["-f", file.path().to_str().unwrap()];
    let (by_hand, by_policy) = tokio::try_join!(sizes(2, &by_hand), sizes(2, &by_policy))?;

    for said in [by_hand, by_policy].concat() {
        assert_eq!(prefixes(&said), ["shop:", "shop:cart:", "*"]);
        assert_eq!([0, 1, 2].map(|row| said["prefixes"][row]["keys"].clone()), [40, 3, 20]);
        assert!(said["backend"].is_null());
    }
    Ok(())
}

#[tokio::test]
async fn server_that_blocks_object_still_gets_its_memory_by_prefix() -> Result<()> {
    let redis = Redis::start_as(Flavor::Redis, CacheOptions::new(16).args(["--rename-command", "OBJECT", ""])).await?;
    write(&redis, &[("'page:' .. i", 300)]).await?;

    let said = by_prefix(3, &redis).await?;

    assert!(row(&said, "page:")["keys"] == 300 && row(&said, "page:")["fillsPerSecond"].is_null(), "{said}");
    Ok(())
}

#[tokio::test]
async fn it_sends_only_commands_that_the_manual_lists() -> Result<()> {
    let manual = std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/docs/commands.md"))?;
    let check = async |flavor| {
        let redis = Redis::start_as(flavor, CacheOptions::new(16)).await?;
        redis
            .command::<()>(&["EVAL", "for i = 1, 300 do redis.call('SETEX', 'page:' .. i, 600, 'x') end", "0"])
            .await?;
        redis.command::<()>(&["CONFIG", "RESETSTAT"]).await?;

        by_prefix(3, &redis).await?;

        let stats: String = redis.command(&["INFO", "commandstats"]).await?;
        let sent = stats.lines().filter_map(|line| line.strip_prefix("cmdstat_")?.split(':').next());
        // Those two are this test's own.
        let sent: Vec<_> = sent.filter(|command| !["config|resetstat", "client|setinfo"].contains(command)).collect();
        assert!(sent.contains(&"scan"));
        for command in sent {
            assert!(manual.contains(&format!("`{}`", command.replace('|', " ").to_uppercase())), "it sent {command}");
        }
        anyhow::Ok(())
    };
    try_join_all(flavors().into_iter().map(check)).await.map(drop)
}
