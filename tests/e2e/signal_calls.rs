//! Blame from a histogram of requests and one of calls, and how `init` finds such a pair.

use std::{
    fmt::Write,
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use futures::future::try_join_all;
use serde_json::{Value, json};
use tailcache_harness::{Exporter, Output, Prometheus};

use crate::support::events::*;
use crate::support::*;

#[tokio::test]
async fn blame_comes_from_the_calls_and_latency_from_the_requests() -> Result<()> {
    let requests = |service: &str, rate, seconds| (format!("requests_bucket{{service={service:?}"), rate, seconds);
    let calls = |callee: &str, rate, ms| (format!("calls_bucket{{service=\"shop\",callee={callee:?}"), rate, ms);
    let events = vec![
        requests("shop", 950.0, 0.03),
        requests("shop", 50.0, 0.4),
        requests("stalling", 950.0, 0.03),
        requests("stalling", 50.0, 3.0),
        calls("a", 50.0, 390.0),
        calls("b", 5000.0, 3.0),
        calls("the cache", 9000.0, 0.2),
    ];
    let ((_exporter, prometheus), a, b) = tokio::try_join!(publish(events), full_redis(64), full_redis(64))?;
    let calls = json!({"metric": "calls", "backendLabel": "callee", "unit": "Milliseconds"});
    let objective = json!({"metric": "requests", "matchLabels": {"service": "shop"}, "window": "5s", "calls": calls});
    let policy = Policy::new("128Mi").prometheus(&prometheus).objective(objective);
    let policy = policy.backend(by_address("a", &a)).backend(by_address("b", &b));

    let stalling = run(&policy.clone().set("objectives.0.matchLabels.service", "stalling"), 1).await?;
    stalling.expect_blame("a", 0.0)?;
    let no_metric = run(&policy.clone().set("objectives.0.calls.metric", "typo"), 1).await?;
    assert!(no_metric.expect("Ready", false, "NoSignal")?.contains("typo"));
    let no_label = run(&policy.clone().set("objectives.0.calls.backendLabel", "peer"), 1).await?;
    assert!(!no_label.is_true("Ready") && no_label.0.to_string().contains("peer"), "{}", no_label.0);
    expect_limits(&[&a, &b], &[64.0, 64.0]).await?;

    let status = run(&policy, 1).await?;
    status.expect_blame("a", 100.0)?;
    assert_eq!(status.0["objectives"][0]["blameEstimated"], true);
    let latency = status.0["latency"].as_str().and_then(|text| text.strip_suffix("ms")).context("no latency")?;
    assert!((250.0..=500.0).contains(&latency.parse::<f64>()?), "{latency}");
    assert!(a.limit().await? > b.limit().await?);
    Ok(())
}

#[tokio::test]
async fn calls_in_one_bucket_are_blamed_only_where_their_mean_explains_the_slow_requests() -> Result<()> {
    let (start, requests) = (Instant::now(), histogram_of(&[("fast", 950.0, 0.11), ("slow", 50.0, 0.6)], &FINE_BOUNDS));
    let exporter = Exporter::serve(move || {
        let (mut page, seconds) = (requests(), start.elapsed().as_secs_f64());
        for (case, callee, rate, mean) in [
            ("slowed", "a", 50.0, 0.58),
            ("slowed", "b", 900.0, 0.1),
            ("rare", "a", 900.0, 0.03),
            ("rare", "b", 900.0, 0.1),
        ] {
            let (labels, count) = (format!("case={case:?},callee={callee:?}"), (rate * seconds).floor());
            ["5", "+Inf"].iter().for_each(|le| _ = writeln!(page, "calls_bucket{{{labels},le={le:?}}} {count}"));
            _ = writeln!(page, "calls_sum{{{labels}}} {}", count * mean);
        }
        page
    });
    let exporter = exporter.await?;
    let targets = [exporter.address()];
    let (prometheus, a, b) =
        tokio::try_join!(Prometheus::start(&targets, Duration::from_millis(500)), full_redis(64), full_redis(64))?;
    let calls = json!({"metric": "calls", "backendLabel": "callee"});
    let objective = json!({"metric": "http_request_duration_seconds", "window": "5s", "calls": calls});
    let policy = Policy::new("128Mi").prometheus(&prometheus).objective(objective);
    let policy = policy.backend(by_address("a", &a)).backend(by_address("b", &b));
    prometheus.scraped(6).await?;

    for (case, blame) in [("slowed", 100.0), ("rare", 0.0)] {
        let status = plan(&policy.clone().set("objectives.0.calls.matchLabels.case", case)).await?;
        status.expect_blame("a", blame)?;
        status.expect_blame("b", 0.0)?;
        assert!(status.0["warnings"].to_string().contains("mean times"), "{}", status.0);
    }
    Ok(())
}

/// `catalog` has more slow calls, but `reviews` has the slowest. OpenTelemetry's buckets put both between 100 and 500 ms.
#[tokio::test]
async fn callees_whose_slow_calls_share_a_bucket_are_told_apart_by_their_sums_or_held() -> Result<()> {
    const BOUNDS: [f64; 10] = [0.001, 0.005, 0.01, 0.05, 0.1, 0.5, 1.0, 5.0, 10.0, f64::INFINITY];
    let served = [("x", 840.0, 0.01), ("y", 130.0, 0.125), ("z", 30.0, 0.405)];
    let (start, requests) = (Instant::now(), histogram_of(&served, &[0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 1.0]));
    let exporter = Exporter::serve(move || {
        let (mut page, seconds) = (requests(), start.elapsed().as_secs_f64());
        for (callee, modes) in [("catalog", [(870.0, 0.008), (130.0, 0.12)]), ("reviews", [(70.0, 0.008), (30.0, 0.4)])]
        {
            let modes = modes.map(|(rate, time): (f64, f64)| ((rate * seconds).floor(), time));
            for (metric, bound) in ["summed", "unsummed"].into_iter().flat_map(|it| BOUNDS.map(|bound| (it, bound))) {
                let count: f64 = modes.iter().filter(|(_, time)| *time <= bound).map(|mode| mode.0).sum();
                _ = writeln!(
                    page,
                    "{metric}_bucket{{callee={callee:?},le={:?}}} {count}",
                    bound.to_string().replace("inf", "+Inf")
                );
            }
            _ = writeln!(page, "summed_sum{{callee={callee:?}}} {}", modes.iter().map(|it| it.0 * it.1).sum::<f64>());
        }
        page
    });
    let exporter = exporter.await?;
    let targets = [exporter.address()];
    let (prometheus, a, b) =
        tokio::try_join!(Prometheus::start(&targets, Duration::from_millis(500)), full_redis(64), full_redis(64))?;
    let objective =
        json!({"metric": "http_request_duration_seconds", "window": "5s", "calls": {"backendLabel": "callee"}});
    let policy = Policy::new("128Mi").prometheus(&prometheus).objective(objective);
    let policy = policy.backend(by_address("catalog", &a)).backend(by_address("reviews", &b));
    prometheus.scraped(6).await?;

    let held = run(&policy.clone().set("objectives.0.calls.metric", "unsummed"), 1).await?;
    let message = held.expect("Ready", false, "NoSignal")?;
    assert!(
        message.contains(r#"whether "catalog" or "reviews""#) && message.contains("add bounds at 126ms"),
        "{message}"
    );
    expect_limits(&[&a, &b], &[64.0, 64.0]).await?;

    run(&policy.set("objectives.0.calls.metric", "summed"), 1).await?.expect_blame("reviews", 100.0)
}

/// For each source: a series of the service's requests, and one of its calls to `CALLEE`, as it names them.
const SOURCES: [[&str; 2]; 8] = [
    [
        r#"istio_request_duration_milliseconds_bucket{reporter="waypoint",source_workload="gateway",destination_workload="shop""#,
        r#"istio_request_duration_milliseconds_bucket{reporter="waypoint",source_workload="shop",destination_workload="CALLEE""#,
    ],
    [
        r#"traces_span_metrics_duration_milliseconds_bucket{service_name="shop",span_kind="SPAN_KIND_SERVER""#,
        r#"traces_span_metrics_duration_milliseconds_bucket{service_name="shop",span_kind="SPAN_KIND_CLIENT",span_name="GET",service_peer_name="CALLEE""#,
    ],
    [
        r#"http_server_request_duration_seconds_bucket{job="shop",http_route="/""#,
        r#"http_client_request_duration_seconds_bucket{job="shop",server_address="CALLEE.shop.svc""#,
    ],
    [
        r#"traces_span_metrics_duration_milliseconds_bucket{service_name="shop",span_kind="SPAN_KIND_SERVER""#,
        r#"traces_span_metrics_duration_milliseconds_bucket{service_name="shop",span_kind="SPAN_KIND_CLIENT",peer_service="CALLEE""#,
    ],
    [
        r#"traces_service_graph_request_server_seconds_bucket{client="user",server="shop""#,
        r#"traces_service_graph_request_client_seconds_bucket{client="shop",server="CALLEE""#,
    ],
    [
        r#"http_server_requests_seconds_bucket{application="shop",uri="/""#,
        r#"http_client_requests_seconds_bucket{application="shop",client_name="CALLEE""#,
    ],
    [
        r#"istio_request_duration_milliseconds_bucket{reporter="destination",source_workload="gateway",destination_workload="shop""#,
        r#"istio_request_duration_milliseconds_bucket{reporter="source",source_workload="shop",destination_workload="CALLEE""#,
    ],
    [
        r#"response_latency_ms_bucket{direction="inbound",deployment="shop""#,
        r#"response_latency_ms_bucket{direction="outbound",deployment="shop",dst_service="CALLEE""#,
    ],
];

#[tokio::test]
async fn init_drafts_the_pair_of_each_source_so_that_the_slow_callee_is_blamed() -> Result<()> {
    let namespace = Namespace::new().await?;
    let pods = try_join_all(["catalog-0", "reviews-0"].map(|name| namespace.redis_pod(name, 64))).await?;
    let try_source = async |[requests, calls]: [&str; 2]| {
        let second = if requests.contains("_seconds_") { 1.0 } else { 1000.0 };
        let events = vec![
            (requests.to_owned(), 950.0, 0.03 * second),
            (requests.to_owned(), 50.0, 0.4 * second),
            (calls.replace("CALLEE", "reviews"), 50.0, 0.39 * second),
            (calls.replace("CALLEE", "catalog"), 1000.0, 0.02 * second),
        ];
        let (_exporter, prometheus) = publish(events).await?;
        let draft = draft(&namespace, &prometheus).await?;

        let spec = serde_saphyr::from_str::<Value>(&draft)?["spec"].take();
        let mut policy = Policy::new("128Mi").prometheus(&prometheus).objective(spec["objectives"][0].clone());
        for (drafted, pod) in spec["backends"].as_array().context("no backends")?.iter().zip(&pods) {
            let mut backend = by_address(drafted["name"].as_str().context("no name")?, pod.redis("redis"));
            backend["blamedAs"] = drafted["blamedAs"].clone();
            policy = policy.backend(backend);
        }
        let status = plan(&policy.set("objectives.0.window", "5s")).await?;
        assert!(status.0["latency"].as_str().is_some_and(|it| it.len() == "400ms".len()), "{draft}\n{}", status.0);
        status.expect_blame("reviews", 100.0).context(draft.clone())?;
        anyhow::Ok(draft)
    };
    // The drafts all name the same policy, so they are applied in turn.
    for draft in try_join_all(SOURCES.map(try_source)).await? {
        namespace.apply(&draft).await?;
    }
    Ok(())
}

#[tokio::test]
async fn init_prefers_a_labelled_duration_to_a_pair_a_size_or_a_gauge() -> Result<()> {
    let namespace = Namespace::new().await?;
    let _pod = namespace.redis_pod("catalog-0", 64).await?;
    let labelled = |metric: &str| format!("{metric}{{blocking_backend=\"catalog\"");
    let [requests, calls] = SOURCES[0].map(|series| series.replace("CALLEE", "catalog"));
    let all = [labelled("a_body_size_bytes_bucket"), labelled("page_duration_seconds_bucket"), requests, calls];
    let timer = ["count", "sum", "max"].map(|part| labelled(&format!("http_server_requests_seconds_{part}")));
    let publish = |series: &[String]| publish(series.iter().map(|series| (series.clone(), 10.0, 0.1)).collect());
    let (all, timer) = tokio::try_join!(publish(&all), publish(&timer))?;

    let best = draft(&namespace, &all.1).await?;
    assert!(best.contains(r#"metric: "page_duration_seconds""#) && !best.contains("calls:"), "{best}");
    let none = draft(&namespace, &timer.1).await?;
    assert!(none.contains("percentiles-histogram") && !none.contains("_max"), "{none}");
    Ok(())
}

#[tokio::test]
async fn init_logs_in_to_prometheus_with_a_secret() -> Result<()> {
    let (namespace, store) = tokio::try_join!(Namespace::new(), Stub::start())?;
    let _pod = namespace.redis_pod("a-0", 64).await?;
    namespace.kubectl(&["create", "secret", "generic", "login", "--from-literal=token=sesame"]).await?;
    let mut init = namespace.command(TAILCACHE)?;
    init.args(["init", "-n", namespace.name(), "--prometheus-url", &store.url(), "--prometheus-secret", "login"]);

    let draft = Output::of(init, "").await?.success()?;

    assert_eq!(store.last_header("authorization").as_deref(), Some("Bearer sesame"));
    assert!(draft.contains(r#"secretRef: {"name":"login"}"#) && !draft.contains("sesame"), "{draft}");
    namespace.apply(&draft).await
}
