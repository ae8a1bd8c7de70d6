//! `tailcache traces` over HTTP: what it takes, what it refuses, and what it publishes.

use std::{io::Write, ops::Range, process::Command};

use anyhow::{Context, Result, ensure};
use flate2::{Compression, write::GzEncoder};
use reqwest::Response;
use serde_json::{Value, json};
use tailcache_harness::{Output, eventually, http_client};

use crate::support::{
    spans::{call, line, request},
    *,
};

const JSON: &str = "application/json";
const PROTOBUF: &str = "application/x-protobuf";
const MAX_MESSAGE: usize = 8 << 20;
const BLOCKED_BY_CATALOG: &str = r#"request_duration_seconds_count{service_name="shop",blocking_backend="catalog"}"#;

/// For each trace id, a request of `shop` that spends 80 of its 100 ms waiting for `callee`.
fn batch(traces: Range<u32>, callee: &str) -> Vec<u8> {
    let text = |key, value| json!([{"key": key, "value": {"stringValue": value}}]);
    let spans = traces.flat_map(|trace| {
        let trace = format!("{trace:032x}");
        let request = json!({
            "traceId": trace, "spanId": "00000000000000a1", "kind": 2,
            "startTimeUnixNano": "1000000000", "endTimeUnixNano": "1100000000",
        });
        let call = json!({
            "traceId": trace, "spanId": "00000000000000a2", "parentSpanId": "00000000000000a1", "kind": 3,
            "startTimeUnixNano": 1_010_000_000, "endTimeUnixNano": 1_090_000_000,
            "attributes": text("peer.service", callee),
        });
        [call, request]
    });
    let scope = json!({"spans": spans.collect::<Value>()});
    let resource = json!({"resource": {"attributes": text("service.name", "shop")}, "scopeSpans": [scope]});
    json!({"resourceSpans": [resource]}).to_string().into_bytes()
}

fn gzip(plain: &[u8]) -> Result<Vec<u8>> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(plain)?;
    Ok(encoder.finish()?)
}

async fn post(receiver: &Receiver, content_type: &str, encoding: &str, body: Vec<u8>) -> Result<Response> {
    let request = http_client()?.post(format!("http://{}/v1/traces", receiver.http));
    Ok(request.header("content-type", content_type).header("content-encoding", encoding).body(body).send().await?)
}

async fn reaches(receiver: &Receiver, series: &str, expected: f64) -> Result<()> {
    eventually(series, DEADLINE, || async {
        let value = receiver.metric(series).await?;
        ensure!(value == expected, "it is {value}, not {expected}");
        Ok(())
    })
    .await
}

#[tokio::test]
async fn gzipped_json_becomes_a_histogram_that_promtool_accepts() -> Result<()> {
    let receiver = Receiver::start(&["--wait", "1s"]).await?;

    // Names of media types and encodings have no case, and a batch that is sent again counts once.
    for (content_type, encoding) in [(JSON, "gzip"), ("Application/JSON; charset=utf-8", "GZIP")] {
        let reply = post(&receiver, content_type, encoding, gzip(&batch(1..4, "catalog"))?).await?;
        assert_eq!((reply.status().as_u16(), reply.text().await?.as_str()), (200, "{}"));
    }
    post(&receiver, JSON, "identity", batch(4..5, "a \"name\" with \\ and\na break")).await?.error_for_status()?;

    reaches(&receiver, "traces_buffered_bytes", 0.0).await?;
    assert_eq!(receiver.metric(BLOCKED_BY_CATALOG).await?, 3.0);
    // A policy finds the histogram's age by this bucket, and `promtool` does not miss it.
    let unbounded = r#"request_duration_seconds_bucket{le="+Inf",service_name="shop",blocking_backend="catalog"}"#;
    assert_eq!(receiver.metric(unbounded).await?, 3.0);
    let mut promtool = Command::new("promtool");
    promtool.args(["check", "metrics"]);
    Output::of(promtool, &receiver.get("/metrics").await?).await?.success().map(drop)
}

#[tokio::test]
async fn full_buffer_asks_for_a_retry_and_counts_what_it_refused() -> Result<()> {
    let receiver = Receiver::start(&["--wait", "1s", "--buffer", "1Mi"]).await?;

    let reply = post(&receiver, JSON, "identity", batch(1..3001, "catalog")).await?;

    assert_eq!(reply.status(), 503);
    assert!(reply.headers().contains_key("retry-after"));
    assert!(reply.text().await?.contains("the buffer is full"));
    let refused = receiver.metric(r#"traces_dropped_spans_total{reason="full"}"#).await?;
    let accepted = receiver.metric("traces_accepted_spans_total").await?;
    assert!(refused > 0.0 && refused + accepted == 6000.0, "{refused} spans were refused and {accepted} accepted");
    assert!(receiver.metric("traces_buffered_bytes").await? <= f64::from(1 << 20));

    reaches(&receiver, BLOCKED_BY_CATALOG, accepted / 2.0).await?;
    assert_eq!(post(&receiver, JSON, "identity", batch(3001..3002, "catalog")).await?.status(), 200);
    Ok(())
}

#[tokio::test]
async fn bad_messages_are_refused_with_the_cause_and_the_next_is_taken() -> Result<()> {
    let receiver = Receiver::start(&["--wait", "1s"]).await?;
    let good = batch(1..2, "catalog");
    // Members of a gzip stream add up, here to a gibibyte.
    let bomb = gzip(&vec![b' '; 1 << 20])?.repeat(1024);
    assert!(bomb.len() < MAX_MESSAGE);

    for (content_type, encoding, body, status, words) in [
        (JSON, "identity", vec![b' '; MAX_MESSAGE + 1], 413, "over 8 MiB"),
        (JSON, "gzip", bomb, 413, "over 8 MiB"),
        (JSON, "gzip", good.clone(), 400, "not gzip"),
        (JSON, "identity", good[..good.len() - 1].to_vec(), 400, "not OTLP JSON"),
        (JSON, "identity", vec![b'['; 100_000], 400, "not OTLP JSON"),
        (JSON, "identity", br#"{"trace": {}}"#.to_vec(), 400, "no resourceSpans"),
        (PROTOBUF, "identity", vec![0x0a, 0x7f, 0x00], 400, "not OTLP protobuf"),
        (JSON, "zstd", zstd::encode_all(&*vec![b' '; MAX_MESSAGE + 1], 1)?, 413, "over 8 MiB"),
        (JSON, "snappy", good.clone(), 415, "zstd, gzip or not at all"),
        ("text/plain", "identity", good.clone(), 415, "application/x-protobuf or application/json"),
    ] {
        let reply = post(&receiver, content_type, encoding, body).await?;
        let (found, text) = (reply.status(), reply.text().await?);
        assert!(found == status && text.contains(words), "wanted {status} and {words:?}, not {found} and {text:?}");
    }

    assert_eq!(receiver.metric("traces_accepted_spans_total").await?, 0.0);
    assert_eq!(receiver.metric("traces_malformed_messages_total").await?, 4.0);
    post(&receiver, JSON, "identity", good).await?.error_for_status()?;
    reaches(&receiver, BLOCKED_BY_CATALOG, 1.0).await
}

async fn send(receiver: &Receiver, message: String) -> Result<Response> {
    post(receiver, JSON, "identity", message.into_bytes()).await
}

#[tokio::test]
async fn zstd_is_taken_and_a_bad_span_is_rejected_alone() -> Result<()> {
    let receiver = Receiver::start(&["--wait", "1s"]).await?;
    let message = line("shop", &[request(100), json!({"name": "no id"}), call(2, "catalog", [1, 95])]);

    let reply = post(&receiver, JSON, "zstd", zstd::encode_all(message.as_bytes(), 3)?).await?;

    assert_eq!(reply.status(), 200);
    assert_eq!(serde_json::from_str::<Value>(&reply.text().await?)?["partialSuccess"]["rejectedSpans"], "1");
    reaches(&receiver, BLOCKED_BY_CATALOG, 1.0).await
}

#[tokio::test]
async fn services_of_one_name_have_series_of_their_own_in_each_namespace() -> Result<()> {
    let receiver = Receiver::start(&["--wait", "1s"]).await?;
    for (trace, namespace, callee) in [(1, "prod", "catalog"), (2, "staging", "reviews")] {
        let mut message: Value = serde_json::from_slice(&batch(trace..trace + 1, callee))?;
        message["resourceSpans"][0]["resource"]["attributes"] = json!([
            {"key": "service.name", "value": {"stringValue": "shop"}},
            {"key": "service.namespace", "value": {"stringValue": namespace}},
        ]);
        send(&receiver, message.to_string()).await?.error_for_status()?;

        let labels = format!(r#"service_name="shop",service_namespace="{namespace}",blocking_backend="{callee}""#);
        reaches(&receiver, &format!("request_duration_seconds_count{{{labels}}}"), 1.0).await?;
    }
    Ok(())
}

#[tokio::test]
async fn late_child_is_counted_and_the_log_names_the_cure() -> Result<()> {
    let receiver = Receiver::start(&["--wait", "1s"]).await?;
    send(&receiver, line("shop", &[request(100), call(2, "catalog", [1, 5])])).await?.error_for_status()?;
    reaches(&receiver, "traces_buffered_bytes", 0.0).await?;

    send(&receiver, line("shop", &[call(3, "reviews-cache", [6, 95])])).await?.error_for_status()?;

    reaches(&receiver, r#"traces_dropped_spans_total{reason="late"}"#, 1.0).await?;
    eventually("the warning", DEADLINE, async || receiver.log().find("raise --wait").map(drop).context("none")).await
}

#[tokio::test]
async fn request_is_not_counted_without_the_child_that_a_full_buffer_refused() -> Result<()> {
    let receiver = Receiver::start(&["--wait", "2s", "--buffer", "1Mi"]).await?;
    let (parent, child) = (line("shop", &[request(100)]), line("shop", &[call(2, "reviews", [1, 95])]));
    let mut crowded: Value = serde_json::from_slice(&batch(2..3002, "catalog"))?;
    crowded["resourceSpans"][0]["scopeSpans"][0]["spans"][0] = call(2, "reviews", [1, 95]);
    // Traces are taken in the order of their ids, so the last one finds no room.
    let last = |message: String| message.replace(&format!("{:032x}", 1), &"f".repeat(32));
    assert_eq!(send(&receiver, last(crowded.to_string())).await?.status(), 503);
    eventually("room", DEADLINE, async || {
        (receiver.metric(BLOCKED_BY_CATALOG).await? > 0.0).then_some(()).context("none")
    })
    .await?;

    assert_eq!(send(&receiver, last(parent.clone())).await?.status(), 503);
    for again in [parent, child] {
        assert_eq!(send(&receiver, last(again)).await?.status(), 200);
    }

    reaches(&receiver, &BLOCKED_BY_CATALOG.replace("catalog", "reviews"), 1.0).await
}
