use std::time::{Duration, Instant};

use serde_json::{Value, json};

use super::formats::Format;
use super::pipeline::Receipt;
use super::{Limits, Pipeline};

const SERVER: u8 = 2;
const CLIENT: u8 = 3;

/// A pipeline and its clock.
struct Receiver(Pipeline, Instant);

impl Receiver {
    fn new(rules: &str) -> Self {
        let limits = Limits { wait: Duration::from_secs(5), max_request: Duration::from_secs(60), memory: 64 << 10 };
        Self(Pipeline::new(serde_saphyr::from_str(rules).unwrap(), limits), Instant::now())
    }

    fn send(&mut self, spans: &[Value]) -> Receipt {
        let resource =
            |span: &Value| json!({"attributes": [{"key": "service.name", "value": {"stringValue": span["service"]}}]});
        let all: Vec<_> =
            spans.iter().map(|s| json!({"resource": resource(s), "scopeSpans": [{"spans": [s]}]})).collect();
        self.0.receive(Format::Json, json!({"resourceSpans": all}).to_string().as_bytes(), self.1).unwrap()
    }

    fn wait(&mut self, seconds: u64) {
        for _ in 0..seconds {
            self.1 += Duration::from_secs(1);
            self.0.settle(self.1);
        }
    }

    /// `backend count` for each backend that blocked a request of `shop`, once all have been counted.
    fn blamed(&mut self) -> Vec<String> {
        self.wait(12);
        let prefix = r#"tailcache_request_duration_seconds_count{service_name="shop",blocking_backend=""#;
        let metrics = self.0.metrics();
        let counts = metrics.lines().filter_map(|line| Some(line.strip_prefix(prefix)?.replace("\"}", "")));
        counts.filter(|count| !count.ends_with(" 0")).collect()
    }

    fn has(&self, line: &str) -> bool {
        self.0.metrics().lines().any(|found| found == line)
    }
}

fn span(service: &str, kind: u8, (id, parent): (u64, u64), (start_ms, end_ms): (u64, u64), attributes: Value) -> Value {
    let pair = |(key, value): (&String, &Value)| json!({"key": key, "value": {if value.is_string() { "stringValue" } else { "intValue" }: value}});
    json!({
        "service": service, "kind": kind, "traceId": "1", "spanId": format!("{id:x}"), "parentSpanId": format!("{parent:x}"),
        "startTimeUnixNano": start_ms * 1_000_000, "endTimeUnixNano": end_ms * 1_000_000,
        "attributes": attributes.as_object().unwrap().iter().map(pair).collect::<Vec<_>>(),
    })
}

fn request(end_ms: u64) -> Value {
    span("shop", SERVER, (1, 0), (0, end_ms), json!({"http.route": "/cart"}))
}

fn call(id: u64, callee: &str, times: (u64, u64)) -> Value {
    span("shop", CLIENT, (id, 1), times, json!({"peer.service": callee}))
}

fn in_trace(trace: u32, mut span: Value) -> Value {
    span["traceId"] = format!("{trace:x}").into();
    span
}

fn blamed(rules: &str, spans: &[Value]) -> Vec<String> {
    let mut receiver = Receiver::new(rules);
    receiver.send(spans);
    receiver.blamed()
}

#[test]
fn slowest_of_a_fan_out_blocks_and_calls_in_a_row_add_up() {
    assert_eq!(blamed("{}", &[request(100), call(2, "a", (1, 60)), call(3, "b", (2, 99))]), ["b 1"]);
    assert_eq!(
        blamed("{}", &[request(100), call(2, "a", (0, 40)), call(3, "b", (40, 70)), call(4, "b", (70, 99))]),
        ["b 1"]
    );
    assert_eq!(blamed("{}", &[request(100)]), ["none 1"]);
}

#[test]
fn callee_with_a_skewed_clock_still_names_the_call() {
    let client = span("shop", CLIENT, (2, 1), (10, 90), json!({"server.address": "10.1.1.1"}));
    assert_eq!(
        blamed("{}", &[request(100), client, span("stock", SERVER, (3, 2), (5000, 5070), json!({}))]),
        ["stock 1"]
    );
}

#[test]
fn callees_that_differ_by_port_alone_are_told_apart() {
    let on =
        |id, port, times| span("shop", CLIENT, (id, 1), times, json!({"net.peer.name": "db", "net.peer.port": port}));
    assert_eq!(blamed("{}", &[request(100), on(2, 5432, (0, 90))]), ["db 1"]);
    assert_eq!(blamed("{}", &[request(100), on(2, 5432, (0, 30)), on(3, 5433, (30, 90))]), ["db:5433 1"]);
}

#[test]
fn rules_merge_ignore_and_choose() {
    let cache = span("shop", CLIENT, (2, 1), (0, 20), json!({"db.system": "redis", "server.port": 6380}));
    let spans = [request(200), cache, call(3, "a-db", (20, 45)), call(4, "b", (45, 80)), call(5, "flags", (80, 199))];
    let callees = "callees: [{match: {port: 6380}, backend: a}, {match: {name: 'a-*'}, backend: a}, {match: {name: flags}, ignore: true}]";
    assert_eq!(blamed("{}", &spans), ["flags 1"]);
    assert_eq!(blamed(callees, &spans), ["a 1"]);
    assert!(blamed("routes: {exclude: [/cart]}", &spans).is_empty() && blamed("services: [web]", &spans).is_empty());
}

#[test]
fn spans_count_once_however_early_late_or_often_they_come() {
    let mut receiver = Receiver::new("{}");
    receiver.send(&[call(2, "early", (0, 30_000))]);
    receiver.wait(40);
    receiver.send(&[request(40_000), request(40_000)]);
    receiver.wait(3);
    receiver.send(&[call(3, "late", (30_000, 40_000)), call(2, "early", (0, 30_000))]);
    assert_eq!(receiver.blamed(), ["early 1"]);

    for again in [request(40_000), call(2, "early", (0, 30_000))] {
        receiver.send(&[again]);
        assert_eq!(receiver.blamed(), ["early 1"]);
    }
    assert!(receiver.has(r#"tailcache_traces_dropped_spans_total{reason="late"} 0"#));
    assert!(receiver.has("tailcache_traces_buffered_bytes 0"));
}

#[test]
fn request_with_a_missing_parent_counts_by_its_sampling_weight() {
    let mut sampled = span("shop", SERVER, (1, 99), (0, 10), json!({}));
    sampled["traceState"] = "vendor=x,ot=rv:1;th:c".into();
    assert_eq!(blamed("{}", &[sampled, span("shop", SERVER, (2, 1), (1, 9), json!({}))]), ["none 4"]);
}

#[test]
fn full_buffer_refuses_new_traces_and_finishes_the_slow_one() {
    let mut receiver = Receiver::new("{}");
    receiver.send(&[call(2, "slow", (0, 900))]);
    let fast: Vec<_> = (2..500).map(|trace| in_trace(trace, request(1))).collect();
    assert!(receiver.send(&fast).is_full);
    assert_eq!(receiver.send(&[request(1000)]), Receipt::default());
    assert!(receiver.blamed().contains(&"slow 1".to_owned()));
}

/// A receiver that has refused `spans` because it was full, and that has room again.
fn after_refusing(spans: &[Value]) -> Receiver {
    let mut receiver = Receiver::new("{}");
    let crowd: Vec<_> =
        (2..500).map(|trace| in_trace(trace, span("crowd", SERVER, (1, 0), (0, 1), json!({})))).collect();
    receiver.send(&crowd);
    assert!(receiver.send(spans).is_full);
    receiver.wait(6);
    receiver
}

#[test]
fn request_waits_for_a_refused_child_and_is_dropped_if_it_never_comes() {
    let child = [call(2, "slow", (0, 900))];
    let with_its_parent = || {
        let mut receiver = after_refusing(&child);
        assert!(receiver.send(&[request(1000)]).is_full && !receiver.send(&[request(1000)]).is_full);
        assert!(receiver.blamed().is_empty());
        receiver
    };
    let mut retried = with_its_parent();
    retried.send(&child);
    assert_eq!(retried.blamed(), ["slow 1"]);

    let mut given_up = with_its_parent();
    given_up.wait(60);
    assert!(
        given_up.blamed().is_empty() && given_up.has(r#"tailcache_traces_dropped_spans_total{reason="incomplete"} 1"#)
    );
}

#[test]
fn refusals_beyond_what_is_remembered_in_full_lose_their_traces_whole() {
    let children: Vec<_> = (1000..18_000).map(|trace| in_trace(trace, call(2, "slow", (0, 900)))).collect();
    let mut receiver = after_refusing(&children);

    assert!(receiver.send(&[in_trace(17_999, request(1000))]).rejected.is_some());
    receiver.send(&[request(1000), call(2, "whole", (0, 900))]);
    assert_eq!(receiver.blamed(), ["whole 1"]);
}

#[test]
fn late_children_are_counted_under_a_request_an_inner_span_or_a_trace_that_is_still_held() {
    let inner = span("shop", 1, (9, 1), (0, 99), json!({}));
    let of_another_service = span("web", CLIENT, (8, 7), (0, 99), json!({}));
    for (first, parent) in [(vec![], 1), (vec![inner], 9), (vec![of_another_service], 1)] {
        let mut receiver = Receiver::new("{}");
        receiver.send(&[first, vec![request(100)]].concat());
        receiver.wait(10);
        receiver.send(&[span("shop", CLIENT, (2, parent), (1, 95), json!({}))]);
        receiver.wait(70);
        assert!(receiver.has(r#"tailcache_traces_dropped_spans_total{reason="late"} 1"#), "{}", receiver.0.metrics());
    }
}

#[test]
fn bad_span_or_attribute_in_protobuf_loses_nothing_else() {
    use super::formats::protobuf::nested;
    let request = |id: u8, rest: &[u8]| {
        let end = [&[8 << 3 | 1][..], &1000_u64.to_le_bytes()].concat();
        nested(2, &[&nested(1, &[id; 16]), &nested(2, &[id; 8]), &[6 << 3, SERVER][..], &end, rest].concat())
    };
    let spans =
        [request(1, &nested(9, &[0xff])), request(2, &[0xff]), request(3, &nested(4, &[1; 3])), request(4, &[])];
    let mut receiver = Receiver::new("{}");

    let receipt = receiver.0.receive(Format::Protobuf, &nested(1, &nested(2, &spans.concat())), receiver.1).unwrap();

    assert_eq!(receipt.rejected.map(|(count, _)| count), Some(2));
    assert!(
        receiver.has("tailcache_traces_accepted_spans_total 2")
            && receiver.has("tailcache_traces_damaged_spans_total 1")
    );
}

#[test]
fn orphans_and_cycles_are_dropped_and_counted() {
    let mut receiver = Receiver::new("{}");
    let cycle = [(5, 6), (6, 5)].map(|ids| in_trace(2, span("shop", SERVER, ids, (0, 1), json!({}))));
    receiver.send(&[&cycle[..], &[call(2, "a", (0, 1))]].concat());
    assert!(receiver.send(&[span("shop", SERVER, (7, 7), (0, 1), json!({}))]).rejected.is_some());
    receiver.wait(70);
    for (reason, count) in [("tangled", 2), ("orphaned", 1), ("invalid", 1)] {
        assert!(
            receiver.has(&format!("tailcache_traces_dropped_spans_total{{reason=\"{reason}\"}} {count}")),
            "{reason}"
        );
    }
    assert!(receiver.has("tailcache_traces_buffered_bytes 0"));
}

#[test]
fn backends_beyond_the_limit_are_other() {
    let mut receiver = Receiver::new("{}");
    for trace in 1..=120 {
        receiver.send(&[in_trace(trace, request(10)), in_trace(trace, call(2, &format!("host-{trace}"), (0, 9)))]);
        receiver.wait(1);
    }
    let blamed = receiver.blamed();
    assert!(blamed.len() == 101 && blamed.contains(&"other 20".to_owned()), "{blamed:?}");
}

proptest::proptest! {
    #![proptest_config(crate::testing::seeded())]

    #[test]
    fn damaged_protobuf_is_refused_or_taken_but_never_crashes(noise: Vec<u8>, cut in 0..60_usize) {
        use super::formats::protobuf::nested;
        let span = [nested(1, &[7; 16]), nested(2, &[9; 8]), vec![6 << 3, SERVER], nested(9, &nested(2, &noise)), noise].concat();
        let message = nested(1, &nested(2, &nested(2, &span)));
        let mut receiver = Receiver::new("{}");
        let _ = receiver.0.receive(Format::Protobuf, &message, receiver.1);
        receiver.wait(6);
        let cut = 1 + cut % (message.len() - 1);
        proptest::prop_assert!(receiver.0.receive(Format::Protobuf, &message[..cut], receiver.1).is_err());
    }
}

#[test]
fn span_with_no_kind_counts_once_its_parent_in_another_service_has_come() {
    let mut receiver = Receiver::new("");
    receiver.send(&[span("shop", 0, (1, 9), (0, 100), json!({})), call(2, "catalog", (1, 99))]);
    assert!(receiver.blamed().is_empty());
    receiver.send(&[span("gateway", 0, (9, 0), (0, 101), json!({}))]);
    assert_eq!(receiver.blamed(), ["catalog 1"]);
}
