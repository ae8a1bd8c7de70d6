//! `tailcache report` on what an organisation's Prometheus has: quiet nights, namesakes, other clusters and second scrapes.

use anyhow::{Context, Result};
use k8s_openapi::jiff::Timestamp;
use rand::{Rng, SeedableRng, rngs::StdRng};
use serde_json::{Value, json};
use tailcache_harness::{History, MIB};

use crate::support::report::*;
use crate::support::*;

const HOME: &str = r#"job="pods",cluster="prod",kubernetes_namespace="shop""#;

/// Its caches are pods with an exporter beside them. A policy has been applied for the last two hours.
fn in_pods(history: History) -> History {
    let cache_labels = |backend| format!(r#"pod="db{backend}-cache-0",instance="10.0.0.{backend}:9121""#);
    History { labels: HOME.to_owned(), cache_labels, applied: Some(history.period.end - 7200), ..history }
}

/// The same under other labels, with full caches and no incident.
fn namesake(of: &History, from: &str, to: &str) -> History {
    History { labels: of.labels.replace(from, to), roomy: Vec::new(), incidents: Vec::new(), ..of.clone() }
}

fn beside(history: History, neighbour: History) -> History {
    History { neighbours: vec![neighbour], ..history }
}

fn by_selectors(shop: &Shop) -> Policy {
    let backends = (0..shop.history.backends).map(|at| by_label(&format!("db{at}"), &format!("db{at}-cache"), "redis"));
    shop.policy().set("backends", backends.collect::<Vec<_>>())
}

async fn report_in_shop(policy: &Policy) -> Result<Value> {
    let output = tailcache_on(policy, &["report", "-n", "shop", "--since", "1d", "-o", "json"]).await?;
    Ok(serde_json::from_str(&output.success()?)?)
}

fn seconds_of_episodes(report: &Value) -> Result<i64> {
    let time = |time: &Value| anyhow::Ok(time.as_str().context("no time")?.parse::<Timestamp>()?.as_second());
    let episodes = report["episodes"].as_array().context("no episodes")?;
    episodes.iter().map(|episode| Ok(time(&episode["end"])? - time(&episode["start"])?)).sum()
}

#[tokio::test]
async fn quiet_nights_hide_no_episode_and_do_not_count_as_met() -> Result<()> {
    let plant = |history: History, n: i64| history.with(Some(n as usize % 2), 24 * (n / 2) + 5 + 6 * (n % 2), 5);
    let shop = Shop::start((0..10).fold(History::calm(7, 2, 60).with_quiet_nights(), plant)).await?;

    let week = report(&shop.policy(), "7d").await?;
    let last_day = report(&shop.policy(), "1d").await?;

    shop.expect_episodes(&week)?;
    assert_eq!(week["objectives"][0]["before"]["secondsAbove"], seconds_of_episodes(&week)?);
    expect_verdict(&last_day, "WouldNotHelp", "Nothing is known of the rest");
    assert!(last_day["objectives"][0]["before"]["knownSeconds"].as_i64() < Some(18 * 3600), "{last_day:#}");
    Ok(())
}

#[tokio::test]
async fn quiet_service_that_is_always_slow_has_one_episode_of_all_that_time() -> Result<()> {
    let history = History { load: |_| 3.0, ..History::calm(1, 2, 15) }.with(Some(1), 23, 61);
    let shop = Shop::start(history).await?;

    let found = report(&shop.policy(), "15m").await?;

    let above = found["objectives"][0]["before"]["secondsAbove"].as_i64().context("no time above the target")?;
    assert!(above >= 14 * 60 && above == seconds_of_episodes(&found)?, "{found:#}");
    assert_eq!(found["episodes"].as_array().map(Vec::len), Some(1));
    Ok(())
}

#[tokio::test]
async fn full_namesake_in_another_namespace_or_cluster_is_not_added_to_the_policys_cache() -> Result<()> {
    let history =
        History { roomy: vec![0, 1], ..in_pods(History::calm(1, 2, 60).with(Some(0), 5, 30).with(Some(1), 9, 30)) };
    let caches_in = |from, to| History { has_service: false, ..namesake(&history, from, to) };
    let neighbours = vec![caches_in("shop", "staging"), caches_in("prod", "test")];
    let shop = Shop::start(History { neighbours, ..history }).await?;

    // With no namespace given, that of the service's series counts.
    for found in [report_in_shop(&by_selectors(&shop)).await?, report(&by_selectors(&shop), "1d").await?] {
        expect_verdict(&found, "WouldNotHelp", "while its cache evicted nothing");
        assert_eq!(found["backends"][0]["before"]["limitBytes"], 100 * MIB);
    }
    Ok(())
}

#[tokio::test]
async fn second_cluster_of_the_service_is_named_with_the_label_that_chooses() -> Result<()> {
    let history = in_pods(History::calm(1, 2, 60).with(Some(0), 5, 30));
    let shop = Shop::start(beside(history.clone(), namesake(&history, "prod", "test"))).await?;

    let mixed = report_in_shop(&by_selectors(&shop)).await?;
    let chosen = report_in_shop(&by_selectors(&shop).set("objectives.0.matchLabels.cluster", "prod")).await?;

    expect_verdict(&mixed, "CannotTell", "several clusters");
    assert!(mixed["notes"].to_string().contains("choose one with the label cluster"), "{mixed:#}");
    expect_verdict(&chosen, "ResizeOnce", "db0");
    assert_eq!(chosen["backends"][0]["before"]["limitBytes"], 100 * MIB);
    Ok(())
}

#[tokio::test]
async fn neighbour_with_a_longer_name_is_not_taken_for_the_policys_cache() -> Result<()> {
    let history = History {
        roomy: vec![0, 1],
        cache_labels: |backend| format!(r#"app="db{backend}-cache",instance="10.0.0.{backend}:9121""#),
        ..in_pods(History::calm(1, 2, 60).with(Some(0), 5, 30))
    };
    let sessions = History {
        cache_labels: |backend| format!(r#"app="db{backend}-sessions",instance="10.0.1.{backend}:9121""#),
        has_service: false,
        ..namesake(&history, "shop", "shop")
    };
    let shop = Shop::start(beside(history, sessions)).await?;

    let found = report_in_shop(&by_selectors(&shop)).await?;

    expect_verdict(&found, "WouldNotHelp", "db0 while its cache evicted nothing");
    assert_eq!(found["backends"][0]["before"]["limitBytes"], 100 * MIB);
    Ok(())
}

#[tokio::test]
async fn busy_service_with_the_same_instance_is_named_and_not_taken_for_a_second_scrape() -> Result<()> {
    let history = in_pods(History::calm(1, 2, 60).with(Some(0), 5, 30));
    let search = History { load: |_| 9000.0, ..namesake(&history, "pods", "search") };
    let shop = Shop::start(beside(history, search)).await?;

    let found = report_in_shop(&by_selectors(&shop)).await?;

    expect_verdict(&found, "CannotTell", "added up");
    assert!(found["notes"].to_string().contains("choose one with the label job"), "{found:#}");
    Ok(())
}

#[tokio::test]
async fn exporter_with_many_targets_is_found_in_its_own_namespace() -> Result<()> {
    let history = History { roomy: vec![0, 1], ..in_pods(History::calm(1, 2, 60).with(Some(0), 5, 30)) };
    let exporter = History {
        labels: r#"job="redis_exporter_targets",namespace="monitoring",pod="exporter-0""#.to_owned(),
        cache_labels: |backend| format!(r#"instance="redis://db{backend}-cache.shop.svc:6379""#),
        has_service: false,
        ..history.clone()
    };
    let staging = History {
        cache_labels: |backend| format!(r#"instance="redis://db{backend}-cache.staging.svc:6379""#),
        roomy: Vec::new(),
        ..exporter.clone()
    };
    let service = History { cache_labels: |backend| format!(r#"addr="elsewhere:{backend}""#), ..history };
    let shop = Shop::start(History { neighbours: vec![exporter, staging], ..service }).await?;

    let found = report_in_shop(&by_selectors(&shop)).await?;

    expect_verdict(&found, "WouldNotHelp", "db0 while its cache evicted nothing");
    assert_eq!(found["backends"][0]["before"]["limitBytes"], 100 * MIB);
    Ok(())
}

#[tokio::test]
async fn shared_redis_gets_advice_that_fits_it_and_its_true_miss_ratio() -> Result<()> {
    let history = History::calm(1, 3, 60).with(Some(1), 5, 30);
    let shop = Shop::start(History { applied: Some(history.period.start + 12 * 3600), ..history }).await?;
    let backend = |name| json!({"name": name, "keyPrefix": name, "addresses": ["127.0.0.1:1002"], "redis": {}});
    let policy = shop.policy().set("budget", Value::Null).set("backends", ["db0", "db1"].map(backend).to_vec());

    let found = report(&policy, "1d").await?;

    expect_verdict(&found, "ResizeOnce", "Give its keys more of the shared Redis");
    assert_eq!(
        (&found["episodes"][0]["evicting"], &found["backends"][0]["name"]),
        (&json!(true), &json!("127.0.0.1:1002"))
    );
    assert!(
        found["backends"][0]["since"]["missRatio"].as_f64().is_some_and(|it| (it - 0.15).abs() < 0.005),
        "{found:#}"
    );
    Ok(())
}

/// What must not depend on the neighbours.
fn answer(report: &Value) -> Value {
    let list = |name: &str| report[name].as_array().into_iter().flatten();
    let episodes: Vec<_> = list("episodes").map(|it| [&it["start"], &it["bottleneck"], &it["evicting"]]).collect();
    let usage = |it: &Value| json!([it["limitBytes"], it["missesPerSecond"].as_f64().map(f64::round)]);
    json!([report["verdict"], episodes, list("backends").map(|it| usage(&it["before"])).collect::<Vec<_>>()])
}

#[tokio::test]
async fn namesake_cluster_second_scrape_or_night_changes_no_answer_or_is_named() -> Result<()> {
    let mut rng = StdRng::seed_from_u64(2018);
    for case in 0..5 {
        let mut history = in_pods(History::calm(1, rng.random_range(2..4), 60));
        history.roomy = (0..history.backends).filter(|_| rng.random_bool(0.4)).collect();
        for hour in [4, 8, 12].map(|hour| hour + rng.random_range(0..3)) {
            let backend = rng.random_range(0..history.backends);
            history = history.with(Some(backend), hour, rng.random_range(5..50));
        }
        let changed = match case {
            0 => beside(history.clone(), History { has_service: false, ..namesake(&history, "shop", "staging") }),
            1 => beside(history.clone(), namesake(&history, "shop", "staging")),
            2 => beside(history.clone(), namesake(&history, "prod", "test")),
            3 => {
                let labels = r#"job="monitor",service="shop",cluster="prod",namespace="shop""#.to_owned();
                beside(history.clone(), History { labels, ..history.clone() })
            }
            _ => history.clone().with_quiet_nights(),
        };
        let (plain, changed) = tokio::try_join!(Shop::start(history), Shop::start(changed))?;

        let (before, after) =
            (report_in_shop(&by_selectors(&plain)).await?, report_in_shop(&by_selectors(&changed)).await?);

        let names_a_doubt = after["verdict"] == "CannotTell" && after["notes"].to_string().contains("choose one");
        assert_eq!(names_a_doubt, matches!(case, 1 | 2), "{after:#}");
        assert!(names_a_doubt || answer(&before) == answer(&after), "case {case}: {before:#}\n{after:#}");
    }
    Ok(())
}
