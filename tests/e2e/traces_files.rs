//! `tailcache blame` on trace files: other people's, whose answers are known, and small ones of our own.

use std::{collections::BTreeMap, fs, path::PathBuf};

use anyhow::{Context, Result};
use serde_json::{Value, json};

use crate::support::{spans::*, *};

/// The public traces, which are kept beside the repository and not in it.
fn public_traces() -> PathBuf {
    concat!(env!("CARGO_MANIFEST_DIR"), "/../shared/data/traces").into()
}

/// A request of `shop` and one of `catalog`, with children before their parents and one batch sent twice.
fn checkout() -> String {
    let calls = [
        span(2, 1, "CLIENT", "GET", [0, 20], json!({"db.system": "redis", "server.port": "6380"})),
        span(3, 1, "CLIENT", "GET", [20, 50], json!({"server.address": "10.0.0.1"})),
        span(4, 1, "CLIENT", "POST", [50, 90], json!({"peer.service": "audit"})),
    ];
    let callee = line("catalog", &[span(5, 3, "SERVER", "GET /item", [21, 49], json!({}))]);
    let request = line("shop", &[span(1, 0, "SERVER", "GET /checkout", [0, 100], json!({}))]);
    [callee, line("shop", &calls), line("shop", &calls), request].concat()
}

#[tokio::test]
#[ignore = "it reads public data that is not in the repository; `make test-data` runs it"]
async fn public_hotrod_requests_are_blamed_on_the_callee_with_the_most_time_on_the_critical_path() -> Result<()> {
    let folder = public_traces();
    for (file, duration, blocking, waited) in [
        ("hotrod-concurrent.json", 694.0, "customer", [("customer", 283.0), ("driver", 227.0), ("route", 182.0)]),
        ("hotrod-serial.json", 1117.0, "route", [("customer", 312.0), ("driver", 244.0), ("route", 559.0)]),
    ] {
        let mut found = requests_in(folder.join(file)).await?;
        found.retain(|request| request["service"] == "frontend");
        assert_eq!(found.len(), 1, "{file}");
        let is_about = |value: &Value, expected: f64| value.as_f64().is_some_and(|ms| (ms - expected).abs() <= 1.0);
        assert_eq!(found[0]["blockingBackend"], blocking, "{file}");
        assert!(is_about(&found[0]["durationMs"], duration), "{file}: {}", found[0]["durationMs"]);
        for (backend, expected) in waited {
            assert!(is_about(&found[0]["waitedMs"][backend], expected), "{file}: {}", found[0]["waitedMs"]);
        }
    }
    Ok(())
}

#[tokio::test]
#[ignore = "it reads public data that is not in the repository; `make test-data` runs it"]
async fn public_nested_server_spans_under_a_proxy_are_one_request_each() -> Result<()> {
    let folder = public_traces();
    let found = requests_in(folder.join("otel-demo-timeout.json")).await?;
    let of_frontend = found.iter().filter(|request| request["service"] == "frontend");
    let mut blamed: Vec<_> = of_frontend
        .map(|request| (request["durationMs"].as_f64().map(|ms| ms as u64), request["blockingBackend"].as_str()))
        .collect();
    blamed.sort_unstable();
    assert_eq!(blamed, [(Some(5), Some("cart")), (Some(37), Some("product-catalog")), (Some(15_000), Some("none"))]);
    Ok(())
}

#[tokio::test]
#[ignore = "it reads public data that is not in the repository; `make test-data` runs it"]
async fn public_critical_paths_give_each_operation_the_time_that_crisp_states() -> Result<()> {
    let folder = public_traces();
    for case in 1..=10 {
        let file = folder.join(format!("critical-path/{case}.json"));
        let mut document: Value = serde_json::from_slice(&fs::read(&file)?)?;
        let stated: BTreeMap<String, u64> = serde_json::from_value(document["testing"][0].take())?;

        let mut micros = BTreeMap::<String, u64>::new();
        // Each service has requests of its own, and CRISP states the path of the root.
        let mut found = requests_in(file).await?;
        found.retain(|request| request["service"] == "S1" && request["name"] == "O1");
        assert_eq!(found.len(), 1, "case {case}");
        for step in found[0]["criticalPath"].as_array().context("no critical path")? {
            let [service, name] = ["service", "name"].map(|field| step[field].as_str().unwrap_or_default());
            let own = step["ownMs"].as_f64().context("no ownMs")?;
            *micros.entry(format!("[{service}] {name}")).or_default() += (own * 1000.0).round() as u64;
        }
        assert_eq!(micros, stated, "case {case}");
    }
    Ok(())
}

#[tokio::test]
async fn trace_spread_over_json_lines_is_put_together() -> Result<()> {
    let found = requests(blame_on("", checkout()).await?)?;

    let blamed: Vec<_> = found.iter().map(|request| json!([request["service"], request["blockingBackend"]])).collect();
    assert_eq!(blamed, [json!(["shop", "audit"]), json!(["catalog", "none"])]);
    assert_eq!(found[0]["durationMs"], 100.0);
    assert_eq!(found[0]["waitedMs"], json!({"redis": 20.0, "catalog": 30.0, "audit": 40.0}));
    Ok(())
}

#[tokio::test]
async fn rules_choose_requests_and_merge_or_ignore_callees() -> Result<()> {
    let rules = "
services: [sh*]
callees:
  - {match: {name: redis, port: 6380}, backend: catalog}
  - {match: {attributes: {peer.service: audit}}, ignore: true}
";
    let found = requests(blame_on(rules, checkout()).await?)?;
    assert_eq!(found.len(), 1);
    assert_eq!(found[0]["blockingBackend"], "catalog");
    assert_eq!(found[0]["waitedMs"], json!({"catalog": 50.0}));

    let found = requests(blame_on("routes: {exclude: ['*/checkout']}", checkout()).await?)?;
    assert_eq!(found.iter().map(|request| &request["service"]).collect::<Vec<_>>(), ["catalog"]);
    Ok(())
}

#[tokio::test]
async fn misspelt_rule_field_is_refused_by_name() -> Result<()> {
    let output = blame_on("callees: [{match: {spanNmae: GET}, backend: catalog}]", checkout()).await?;

    assert_eq!((output.code, output.stdout.as_str()), (Some(2), ""));
    assert!(output.stderr.contains("rules.yaml: callees[0].match.spanNmae: unknown field; did you mean spanName?"));
    Ok(())
}

#[tokio::test]
async fn malformed_cyclic_and_over_deep_files_are_refused_with_the_cause() -> Result<()> {
    let link = |id, parent| span(id, parent, "SERVER", "GET", [0, 1], json!({}));
    for (traces, words) in [
        (checkout()[..100].to_owned(), "line 1 begins JSON that is cut short"),
        ("service,duration\nshop,100\n".into(), "not OTLP, Jaeger or Zipkin JSON"),
        (r#"{"kind": "Pod"}"#.into(), "no spans in a known format"),
        ("{\n  traceId: 'a1',\n  kind: 1\n}\n".into(), "JavaScript's console exporter; send the spans to a Collector"),
        (r#"[{"traceId": "1", "id": "1", "binaryAnnotations": []}]"#.into(), "version 1 of Zipkin's JSON"),
        (String::new(), "no usable span"),
        (line("shop", &[link(1, 1)]), "cycle"),
        (line("shop", &[link(1, 2), link(2, 1)]), "cycle"),
        (line("shop", &(0..600).map(|parent| link(parent + 1, parent)).collect::<Vec<_>>()), "512 deep"),
    ] {
        let output = blame_on("", traces).await?;
        assert_eq!((output.code, output.stdout.as_str()), (Some(1), ""), "{words}");
        assert!(output.stderr.contains(words), "wanted {words:?}");
    }
    Ok(())
}

#[tokio::test]
async fn exports_of_servers_and_sdks_are_read() -> Result<()> {
    let otlp = line("shop", &[request(100), call(2, "reviews", [1, 95])]);
    let sample = |name| fs::read_to_string(format!("{}/fuzz/seeds/trace_json/{name}", env!("CARGO_MANIFEST_DIR")));
    for (format, traces) in [
        ("Tempo, version 1", otlp.replace("resourceSpans", "batches")),
        ("Tempo, version 2", format!(r#"{{"trace": {otlp}, "metrics": {{}}}}"#)),
        ("Jaeger, version 3", format!(r#"{{"result": {otlp}}}"#)),
        ("a list", format!("[{otlp}]")),
        ("a kind as a float", otlp.replace(r#""SPAN_KIND_CLIENT""#, "3.0")),
        ("Jaeger", sample("jaeger")?),
        ("Zipkin", sample("zipkin")?),
        ("a search in Zipkin", format!("[{}]", sample("zipkin")?)),
        ("Python", sample("python")?),
        ("Python, in a log", format!("Starting.\n{}Stopping.\n", sample("python")?)),
        ("Go", sample("go")?),
        (
            "an earlier Go",
            sample("go")?
                .replace(r#"{"server.address":"reviews"}"#, r#"{"Key":"server.address","Value":{"Value":"reviews"}}"#)
                .replace(r#"{"service.name":"shop"}"#, r#"[{"Key":"service.name","Value":{"Value":"shop"}}]"#),
        ),
        ("Java", sample("java")?),
    ] {
        assert_eq!(blame_of("shop", "", &traces).await.context(format)?.1, json!({"reviews": 94.0}), "{format}");
    }
    Ok(())
}

#[tokio::test]
async fn bad_line_span_or_attribute_is_named_and_the_rest_is_read() -> Result<()> {
    let good = line("shop", &[request(100), call(2, "reviews", [1, 95])]);
    let with = |field: &str, value: Value| {
        let mut bad = span(3, 0, "SERVER", "GET /bad", [0, 1], json!({}));
        bad[field] = value;
        line("shop", &[request(100), bad, call(2, "reviews", [1, 95])])
    };
    let with_attribute = |attribute: &str| {
        let address = r#"{"key":"server.address""#;
        good.replace(address, &format!("{attribute},{address}"))
    };
    for (traces, words) in [
        (format!("{good}{}", &good[..90]), "line 2 begins JSON that is cut short"),
        (format!("{}\n{good}", &good[..90]), "line 1 "),
        (format!("\n{{\"kind\": \"Pod\"}}\n{good}"), "line 2 has no spans"),
        (good.replace(r#""spans":["#, r#""spans":[7,"#), "not a JSON object"),
        (good.replace(r#""resourceSpans":["#, r#""resourceSpans":[null,"#), "wrong shape"),
        (with("spanId", Value::Null), "no span id"),
        (with("parentSpanId", json!("parent")), "an id that is not one"),
        (with("kind", json!("SPAN_KIND_SERVANT")), "a kind"),
        (with("startTimeUnixNano", Value::Null), "invalid: a span has no start time"),
        (with("endTimeUnixNano", json!("soon")), "no number"),
        (with_attribute(r#"{"key":"a","value":{"intValue":"many"}}"#), "an attribute that cannot be read"),
        (with_attribute(r#"{"key":"a","value":{"stringValue":"cut \ud83d"}}"#), "an attribute that cannot be read"),
        (with_attribute(r#"{"value":7},null"#), "an attribute that cannot be read"),
    ] {
        let output = blame_on("", &traces).await?;
        assert!(output.stderr.contains(words), "wanted {words:?} for {traces}");
        let blamed: Vec<_> = requests(output)?.iter().map(|request| request["blockingBackend"].clone()).collect();
        assert_eq!(blamed, ["reviews"], "{traces}");
    }
    Ok(())
}

#[tokio::test]
async fn text_ends_with_each_names_share_of_the_slowest_requests() -> Result<()> {
    let trace = |number: u64| {
        let (host, end) = match number {
            0..3 => ("reviews", 900),
            3 => ("stock", 800),
            _ => ("catalog", 20),
        };
        let spans = [request(end), call(2, "flags", [0, 1]), call(3, host, [1, end])];
        line("shop", &spans).replace(&format!("{:032x}", 1), &format!("{:032x}", number + 1))
    };
    let file = tempfile::NamedTempFile::new()?;
    fs::write(&file, (0..400).map(trace).collect::<String>())?;

    let text = tailcache(&["blame", &file.path().to_string_lossy()]).await?.success()?;

    let summary = "
shop: 400 requests; the slowest 1% took 800.0 ms or more
  slowest     all  blocked by
      75%      1%  reviews
      25%      0%  stock
       0%     99%  catalog
       0%      0%  flags
";
    assert!(text.ends_with(summary), "{}", &text[text.len() - summary.len()..]);
    Ok(())
}
