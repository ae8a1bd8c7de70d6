//! Who blocked a request: a callee, its own work, or what it timed out on.

use anyhow::Result;
use serde_json::{Value, json};

use crate::support::spans::*;

#[tokio::test]
async fn own_work_blocks_when_it_is_longer_than_any_wait() -> Result<()> {
    assert_eq!(blocker(&[request(500), call(2, "catalog", [1, 2])]).await?, "none");
    assert_eq!(blocker(&[request(100), call(2, "a", [0, 36]), call(3, "b", [36, 70])]).await?, "a");
    // The first call is not on the critical path, but the request was not working while it ran.
    assert_eq!(blocker(&[request(100), call(2, "a", [0, 80]), call(3, "b", [70, 100])]).await?, "b");
    Ok(())
}

#[tokio::test]
async fn request_that_times_out_is_blamed_on_what_it_waited_for() -> Result<()> {
    let listener = span(2, 1, "INTERNAL", "http receive", [0, 200], json!({}));
    for (case, spans) in [
        ("in a row", vec![request(200), call(2, "catalog", [1, 6]), call(3, "reviews", [6, 400])]),
        ("in a fan-out", vec![request(200), call(2, "catalog", [1, 20]), call(3, "reviews", [1, 400])]),
        ("in a slow fan-out", vec![request(200), call(2, "catalog", [1, 80]), call(3, "reviews", [1, 400])]),
        (
            "just after an answer",
            vec![failed(request(200)), call(2, "catalog", [1, 185]), call(3, "reviews", [1, 900])],
        ),
        ("beside a listener", vec![request(200), listener, call(3, "reviews", [5, 900])]),
        ("two run on", vec![request(200), call(2, "catalog", [1, 250]), call(3, "reviews", [1, 400])]),
        ("with a fallback", vec![request(200), call(2, "reviews", [1, 400]), call(3, "stale", [190, 199])]),
        ("then reported", vec![request(200), call(2, "reviews", [1, 400]), call(3, "audit", [199, 900])]),
        ("late", vec![failed(request(200)), call(2, "catalog", [1, 150]), call(3, "reviews", [150, 400])]),
        ("cut off", vec![failed(request(200)), call(2, "catalog", [1, 150]), failed(call(3, "reviews", [150, 199]))]),
    ] {
        assert_eq!(blocker(&spans).await?, "reviews", "{case}");
    }
    Ok(())
}

#[tokio::test]
async fn call_that_nobody_waited_for_is_left_out() -> Result<()> {
    let rendering = span(4, 1, "INTERNAL", "render", [6, 99], json!({}));
    let publishing = span(3, 1, "PRODUCER", "send", [6, 400], json!({"messaging.system": "kafka"}));
    for (case, spans, expected) in [
        ("beside a wait", vec![request(100), call(2, "a", [1, 90]), call(3, "audit", [1, 400])], "a"),
        ("amid a wait", vec![request(100), call(2, "a", [0, 30]), call(3, "audit", [5, 400])], "none"),
        (
            "beside a failure",
            vec![failed(request(100)), failed(call(2, "a", [1, 95])), call(3, "audit", [1, 400])],
            "a",
        ),
        ("at the end", vec![request(100), call(2, "a", [1, 90]), call(3, "audit", [91, 400])], "a"),
        ("after a failure", vec![failed(request(100)), call(2, "a", [1, 95]), call(3, "audit", [96, 400])], "a"),
        ("beside work", vec![request(100), call(2, "a", [1, 6]), call(3, "audit", [6, 400]), rendering], "none"),
        ("a message", vec![request(100), call(2, "a", [1, 6]), publishing], "none"),
    ] {
        let (blocking, waited) = blame_of("shop", "", &line("shop", &spans)).await?;
        assert_eq!((blocking.as_str(), waited.as_object().map(|waited| waited.len())), (expected, Some(1)), "{case}");
    }
    Ok(())
}

#[tokio::test]
async fn stream_is_not_counted_but_a_long_wait_is() -> Result<()> {
    let opened = |attributes: Value| span(1, 0, "SERVER", "GET /events", [0, 5000], attributes);
    for spans in [
        [request(60_000), call(2, "redis", [1, 2])],
        [opened(json!({"http.response.header.content-type": "text/event-stream"})), call(2, "redis", [1, 4999])],
        [opened(json!({"http.response.status_code": "101"})), call(2, "redis", [1, 4999])],
    ] {
        let output = blame_on("", line("shop", &spans)).await?;
        assert!(output.stderr.contains("a request is a stream"));
        assert_eq!(output.success()?, "");
    }
    assert_eq!(blocker(&[request(60_000), call(2, "reviews", [1, 59_000])]).await?, "reviews");
    Ok(())
}

#[tokio::test]
async fn call_and_request_that_share_an_id_are_both_kept_in_either_order() -> Result<()> {
    let query = span(3, 2, "CLIENT", "SELECT", [3, 90], json!({"db.system.name": "postgresql"}));
    let shop = line("shop", &[request(100), call(2, "10.0.0.7", [1, 95])]);
    let reviews = line("reviews", &[span(2, 1, "SERVER", "GET /r", [2, 94], json!({})), query]);
    for traces in [format!("{shop}{reviews}"), format!("{reviews}{shop}{reviews}")] {
        assert_eq!(blame_of("shop", "", &traces).await?.0, "reviews");
        assert_eq!(blame_of("reviews", "", &traces).await?.0, "postgresql");
    }
    Ok(())
}

#[tokio::test]
async fn rule_looks_through_a_service_whatever_its_clock_says() -> Result<()> {
    let rules = "callees: [{match: {name: bff}, lookThrough: true}]";
    let traces = |skew: u64, reviews_ends: u64| {
        let behind = |id, host, [start, end]: [u64; 2]| {
            span(id, 3, "CLIENT", "GET", [skew + start, skew + end], json!({"server.address": host}))
        };
        let served = span(3, 2, "SERVER", "GET", [skew + 1, skew + 94], json!({}));
        line("shop", &[request(100), call(2, "bff", [1, 95])])
            + &line("bff", &[served, behind(4, "catalog", [3, 13]), behind(5, "reviews", [13, reviews_ends])])
    };
    assert_eq!(blame_of("shop", "", &traces(0, 93)).await?.0, "bff");
    for skew in [0, 5000] {
        let waited = json!({"bff": 4.0, "catalog": 10.0, "reviews": 80.0});
        assert_eq!(blame_of("shop", rules, &traces(skew, 93)).await?, ("reviews".into(), waited));
    }
    assert_eq!(blame_of("shop", rules, &traces(0, 20)).await?.0, "bff");
    let ignoring = rules.replace("}]", "}, {match: {name: reviews}, ignore: true}]");
    assert_eq!(blame_of("shop", &ignoring, &traces(0, 93)).await?.0, "catalog");
    Ok(())
}
