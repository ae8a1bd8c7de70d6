//! `tailcache report`, on a real Prometheus that is filled with days of history.

use anyhow::{Context, Result};
use serde_json::json;
use tailcache_harness::{History, MIB, Prometheus};

use crate::support::report::*;
use crate::support::*;

#[tokio::test]
async fn two_weeks_of_twenty_backends_give_each_episode_with_its_bottleneck() -> Result<()> {
    let planted = [(3, 10, 40), (17, 56, 90), (3, 130, 25), (0, 200, 180), (19, 333, 30)];
    let plant = |history: History, (backend, hour, minutes)| history.with(Some(backend), hour, minutes);
    let shop = Shop::start(planted.into_iter().fold(History::calm(14, 20, 300), plant)).await?;

    for (policy, is_estimated) in [(shop.policy(), false), (shop.policy_by_calls(), true)] {
        let report = report(&policy, "14d").await?;
        shop.expect_episodes(&report)?;
        expect_verdict(&report, "WouldHelp", "the bottleneck changes");
        assert_eq!(
            (&report["blameEstimated"], &report["episodes"][0]["evicting"]),
            (&json!(is_estimated), &json!(true))
        );
    }
    Ok(())
}

#[tokio::test]
async fn one_bottleneck_needs_one_resize_and_a_met_target_nothing() -> Result<()> {
    let shop = Shop::start(History::calm(1, 3, 60).with(Some(1), 5, 20).with(Some(1), 12, 45)).await?;

    // It asks for more time than there are samples.
    let whole = report(&shop.policy(), "7d").await?;
    shop.expect_episodes(&whole)?;
    expect_verdict(&whole, "ResizeOnce", "db1, for 100%");
    let above = whole["objectives"][0]["before"]["secondsAbove"].as_i64().context("no time above the target")?;
    // The gap takes an hour, and the change of buckets ten minutes.
    assert!(whole["objectives"][0]["before"]["knownSeconds"].as_i64() > Some(22 * 3600), "{whole:#}");
    assert!((60 * 60..=72 * 60).contains(&above), "{above}");

    shop.expect_episodes(&report(&shop.policy().unset("objectives.0.target"), "1d").await?)?;
    expect_verdict(&report(&shop.policy(), "6h").await?, "WouldNotHelp", "the target was always met");
    expect_verdict(&report(&shop.policy(), "9h").await?, "WouldNotHelp", "Nothing is known of the rest");
    // The usual P99 is 60ms, which the wide bucket from 50 to 100ms puts at 97ms.
    let blurred = report(&shop.policy().set("objectives.0.target", "70ms"), "1d").await?;
    shop.expect_episodes(&blurred)?;
    assert!(blurred["notes"].to_string().contains("from 50ms to 100ms"), "{blurred:#}");
    let thin = report(&shop.policy().set("objectives.0.minRequests", 550), "1d").await?;
    assert_eq!(thin["episodes"].as_array().map(Vec::len), Some(2), "{thin:#}");
    assert!(thin["notes"].to_string().contains("has few requests"), "{thin:#}");

    let without_it = shop.policy().set("backends.1.blamedAs", json!(["other"]));
    expect_verdict(&report(&without_it, "1d").await?, "WouldNotHelp", "no cache in this policy");
    Ok(())
}

#[tokio::test]
async fn memory_would_not_help_caches_with_room_or_a_service_that_stalls() -> Result<()> {
    let history = History::calm(1, 3, 60).with(Some(0), 5, 60).with(Some(2), 8, 40).with(None, 21, 20);
    let shop = Shop::start(History { roomy: vec![0, 2], ..history }).await?;

    for (policy, verdict, words) in [
        (shop.policy(), "WouldNotHelp", "waited for no backend"),
        (shop.policy_by_calls(), "CannotTell", "no call explains"),
    ] {
        let whole = report(&policy, "1d").await?;
        shop.expect_episodes(&whole)?;
        expect_verdict(&whole, "WouldNotHelp", "db0 while its cache evicted nothing");
        expect_verdict(&report(&policy, "6h").await?, verdict, words);
    }
    Ok(())
}

#[tokio::test]
async fn applied_policy_is_compared_with_the_time_before() -> Result<()> {
    let history = History::calm(1, 3, 60).with(Some(0), 5, 60).with(Some(2), 8, 40).with(Some(0), 20, 10);
    let shop = Shop::start(History { applied: Some(history.period.start + 12 * 3600), ..history }).await?;

    let found = report(&shop.policy(), "1d").await?;
    for (backend, mib, miss_ratio) in [(0, 150, 0.1), (1, 50, 0.3), (2, 100, 0.15)] {
        let [before, since] = ["before", "since"].map(|when| &found["backends"][backend][when]);
        assert_eq!((&before["limitBytes"], &since["limitBytes"]), (&json!(100 * MIB), &json!(mib * MIB)));
        for (usage, expected) in [(before, 0.15), (since, miss_ratio)] {
            assert!(usage["missRatio"].as_f64().is_some_and(|ratio| (ratio - expected).abs() < 0.005), "{usage}");
        }
    }
    let minutes = |when: &str| found["objectives"][0][when]["secondsAbove"].as_i64().unwrap_or_default() / 60;
    assert!((98..=106).contains(&minutes("before")) && (9..=14).contains(&minutes("since")), "{found:#}");
    expect_verdict(&report(&shop.policy(), "6h").await?, "CannotTell", "raise --since");

    let page = tempfile::NamedTempFile::with_suffix(".html")?;
    let policy = shop.policy().set("objectives.0.name", "<script>&");
    let screen = tailcache_on(&policy, &["report", "--report", &page.path().to_string_lossy()]).await?.success()?;
    let page = std::fs::read_to_string(page)?;
    for text in [&screen, &page] {
        assert!(text.contains("100Mi → 150Mi") && text.contains("Applied at"), "{text}");
    }
    assert!(page.contains("&lt;script&gt;&amp;") && !page.contains("<script") && !page.contains("src="), "{page}");
    assert_eq!(page.matches("<svg").count(), 3);
    Ok(())
}

#[tokio::test]
async fn policy_in_a_cluster_is_found_by_name_and_each_failure_names_its_cause() -> Result<()> {
    let (namespace, shop) =
        tokio::try_join!(Namespace::new(), Shop::start(History::calm(1, 2, 60).with(Some(1), 5, 20)))?;
    namespace.apply(&shop.policy()).await?;
    let by_name = async |name: &str| {
        let mut command = namespace.command("kubectl")?;
        command.args(["tailcache", "report", name, "-n", namespace.name(), "-o", "json"]);
        tailcache_harness::Output::of(command, "").await
    };
    shop.expect_episodes(&serde_json::from_str(&by_name("shop").await?.success()?)?)?;
    assert!(by_name("shpo").await?.stderr.contains("no policy shpo"));

    let failure = async |policy: Policy| {
        let output = tailcache_on(&policy, &["report"]).await?;
        assert!(output.code != Some(0) && output.stdout.is_empty());
        anyhow::Ok(output.stderr)
    };
    assert!(
        failure(shop.policy().set("objectives.0.metric", "typo_seconds")).await?.contains("no series of typo_seconds")
    );
    assert!(
        failure(shop.policy().set("objectives.0", blame(&[("db0", 1)]))).await?.contains("a query gives no latency")
    );
    assert!(failure(shop.policy_by_calls().set("objectives.0.calls.backendLabel", "typo")).await?.contains("typo"));
    assert!(
        failure(shop.policy_by_calls().set("objectives.0.calls.metric", "typo")).await?.contains("no series of typo")
    );
    shop.prometheus.process().kill();
    assert!(failure(shop.policy()).await?.contains("Prometheus"));
    Ok(())
}

#[tokio::test]
async fn queries_are_split_for_a_store_that_allows_few_samples() -> Result<()> {
    let history = History::calm(1, 3, 60).with(Some(1), 5, 120).with(Some(2), 12, 45);
    let prometheus = Prometheus::start_filled(&history, &["--query.max-samples=5000"]).await?;
    let shop = Shop { history, prometheus };
    shop.expect_episodes(&report(&shop.policy(), "1d").await?)
}
