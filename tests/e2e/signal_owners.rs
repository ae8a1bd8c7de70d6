//! Whose series an objective reads, and whether they are enough, for the operator and for `init`.

use std::time::Duration;

use anyhow::{Context, Result};
use serde_json::{Value, json};
use tailcache_harness::{Exporter, Prometheus};

use crate::support::events::*;
use crate::support::*;

fn objective_of(draft: &str) -> Result<Value> {
    Ok(serde_saphyr::from_str::<Value>(draft)?["spec"]["objectives"][0].take())
}

#[tokio::test]
async fn init_chooses_one_service_and_one_cluster_and_names_the_others() -> Result<()> {
    let namespace = Namespace::new().await?;
    let _pod = namespace.redis_pod("catalog-0", 64).await?;
    let labelled = [r#"request_duration_seconds_bucket{blocking_backend="catalog""#];
    let pair = [
        r#"http_server_request_duration_seconds_bucket{route="/""#,
        r#"http_client_request_duration_seconds_bucket{server_address="catalog""#,
    ];
    let check = async |(series, label): (&[&str], &str)| {
        // Prometheus keeps a target's own `job` as `exported_job`.
        let of = |owner| series.iter().map(move |series| (format!("{series},{label}={owner:?}"), 500.0, 0.1));
        let (_exporter, prometheus) = publish(["first", "second"].into_iter().flat_map(of).collect()).await?;

        let draft = draft(&namespace, &prometheus).await?;

        let chosen = &objective_of(&draft)?["matchLabels"][label.replace("job", "exported_job")];
        let note = draft.lines().find(|line| line.starts_with("# Check: chose")).context(draft.clone())?;
        assert!(chosen == "first" && note.contains("second") && note.contains("matchLabels"), "{draft}");
        anyhow::Ok(())
    };
    let cases = [(&labelled[..], "job"), (&labelled, "cluster"), (&pair, "job"), (&pair, "cluster")];
    futures::future::try_join_all(cases.map(check)).await.map(drop)
}

#[tokio::test]
async fn quiet_service_gets_a_window_that_fits_from_init_and_from_the_status() -> Result<()> {
    let namespace = Namespace::new().await?;
    let pod = namespace.redis_pod("catalog-0", 64).await?;
    let series = r#"request_duration_seconds_bucket{blocking_backend="catalog""#.to_owned();
    let (_exporter, prometheus) = publish(vec![(series, 7.0, 0.1)]).await?;
    prometheus.scraped(10).await?;
    let objective = json!({"metric": "request_duration_seconds", "window": "4s"});
    let policy = Policy::new("64Mi").prometheus(&prometheus).objective(objective);

    let drafted = objective_of(&draft(&namespace, &prometheus).await?)?;
    let status = plan(&policy.backend(by_address("catalog", pod.redis("redis")))).await?;

    assert_eq!(drafted["window"], "5m");
    assert!(status.expect("Ready", true, "TooFewRequests")?.contains("set window to 5m"), "{}", status.0);
    Ok(())
}

#[tokio::test]
async fn target_that_two_jobs_scrape_counts_once() -> Result<()> {
    let exporter = Exporter::serve(histogram_of(&[("a", 10_000.0, 0.1)], &FINE_BOUNDS)).await?;
    let job = |name| json!({"job_name": name, "static_configs": [{"targets": [exporter.address()]}]});
    let settings = json!({"scrape_configs": [job("pods"), job("monitor")]});
    let (prometheus, redis) =
        tokio::try_join!(Prometheus::start_version_3(&[], Duration::from_millis(500), settings), full_redis(64))?;
    let objective = json!({"metric": "http_request_duration_seconds", "window": "4s"});
    let policy = Policy::new("64Mi").prometheus(&prometheus).objective(objective).backend(by_address("a", &redis));
    let has_whole_windows = r#"count(count_over_time(up[1m]) > 9) == 2"#;
    tailcache_harness::eventually("both jobs", DEADLINE, || async {
        prometheus.query(has_whole_windows).await?.pop().context("not yet")
    })
    .await?;

    let status = plan(&policy).await?;

    let in_the_band = status.0["objectives"][0]["requests"].as_i64().context("no requests")?;
    assert!((360..440).contains(&in_the_band) && status.0.get("warnings").is_none(), "{}", status.0);
    Ok(())
}

#[tokio::test]
async fn pods_are_not_resized_for_the_latency_of_two_clusters() -> Result<()> {
    let of = |cluster| {
        (format!(r#"request_duration_seconds_bucket{{blocking_backend="a",cluster="{cluster}""#), 1000.0, 0.1)
    };
    let (namespace, (_exporter, prometheus)) =
        tokio::try_join!(Namespace::new(), publish(vec![of("prod"), of("test")]))?;
    let _pod = namespace.redis_pod("a-0", 64).await?;
    let _operator = namespace.operator_with(&["--prometheus-url", &prometheus.url()]).await?;
    let objective = json!({"metric": "request_duration_seconds", "window": "3s"});
    let policy = Policy::new("64Mi").prometheus(&prometheus).objective(objective).backend(by_label("a", "a", "redis"));

    namespace.apply(&policy).await?;
    let held = namespace.ready_is(false, "NoSignal").await?;
    namespace.apply(&policy.set("objectives.0.matchLabels.cluster", "prod")).await?;

    assert!(held.expect("Ready", false, "NoSignal")?.contains(r#""prod", "test"; choose one with the label cluster"#));
    namespace.ready_is(true, "Rebalancing").await.map(drop)
}
