//! What must be true of our parsers on any input. `fuzz/` explores these; a seeded test runs them on mutated samples.

use std::time::{Duration, Instant};

use crate::api::{Bytes, Quantity, policy_from_yaml};
use crate::cache::memcached::stats::Stats;
use crate::cache::redis::info::Info;
use crate::signal::reading::Reading;
use crate::signal::reply::Reply;
use crate::traces::formats::{Format, decode_file};
use crate::traces::{Attribution, Intake, Limits, Pipeline, Rules, Span, Tree, framing};

/// Each function returns whether its input was accepted.
pub fn quantity(input: &[u8]) -> bool {
    let Ok(amount) = Quantity(String::from_utf8_lossy(input).into_owned()).bytes() else { return false };
    assert!(amount <= Bytes::MAX);
    assert_eq!(Quantity::exact(amount).bytes(), Ok(amount));
    true
}

pub fn redis_info(input: &[u8]) -> bool {
    let Some(info) = Info::parse(&String::from_utf8_lossy(input)) else { return false };
    let seen = &info.observation;
    assert!(seen.used <= Bytes::MAX && seen.overhead <= seen.used && seen.excess <= seen.used);
    assert!(seen.limit != Some(Bytes::ZERO) && info.bytes_per_key() > Bytes::ZERO);
    true
}

pub fn memcached(input: &[u8]) -> bool {
    let Some(stats) = Stats::parse(&String::from_utf8_lossy(input)) else { return false };
    let seen = &stats.observation;
    assert!(seen.used <= Bytes::MAX && seen.excess <= seen.used);
    assert!(seen.excess == Bytes::ZERO || !stats.victims(32).is_empty());
    true
}

pub fn histogram(input: &[u8]) -> bool {
    static POLICY: std::sync::LazyLock<crate::api::Policy> = std::sync::LazyLock::new(|| {
        let backends = "backends: [{name: a, addresses: [a], redis: {}}]";
        let objectives = "objectives: [{metric: m, backendLabel: b}, {query: q, backendLabel: b}]";
        policy_from_yaml(&format!("{{{objectives}, budget: {{memory: 1Gi}}, {backends}}}")).expect("it is valid")
    });
    let Some(Reply::Answer(answer)) = Reply::parse(input, "vector") else { return false };
    let readings: Vec<_> = POLICY.objectives.iter().map(|objective| Reading::new(objective, &answer)).collect();
    for reading in readings.iter().flatten() {
        assert!(reading.blocked.values().all(|count| *count >= 0.0) && reading.requests().is_finite());
    }
    readings[0].is_ok()
}

pub fn otlp_protobuf(input: &[u8]) -> bool {
    receive(Format::Protobuf, input)
}

/// The first byte chooses the compression.
pub fn grpc(input: &[u8]) -> bool {
    let Some((choice, frame)) = input.split_first() else { return false };
    let Ok(message) = framing::unframe(["gzip", "zstd"][usize::from(choice % 2)], frame) else { return false };
    assert!(message.len() <= framing::MAX_MESSAGE);
    receive(Format::Protobuf, &message)
}

/// Both as a message and as a file.
pub fn trace_json(input: &[u8]) -> bool {
    receive(Format::Json, input);
    let (mut intake, mut spans) = (Intake::for_people(trace_rules()), Vec::<Span>::new());
    let read =
        decode_file(&String::from_utf8_lossy(input), &mut |raw| spans.extend(raw.and_then(|raw| intake.take(raw))));
    Tree::tidy(&mut spans);
    let Ok(tree) = Tree::new(&spans) else { return false };
    for request in tree.new_requests() {
        let (span, attribution) = (&spans[request], Attribution::of(&tree, request, &mut intake));
        let mut path = attribution.iter().flat_map(|attribution| &attribution.path);
        assert!(path.all(|call| span.start <= call.start && call.start < call.end && call.end <= span.end));
    }
    read.is_ok() && tree.new_requests().next().is_some()
}

fn receive(format: Format, message: &[u8]) -> bool {
    let (second, now) = (Duration::from_secs(1), Instant::now());
    let mut pipeline = Pipeline::new(trace_rules(), Limits { wait: second, max_request: second, memory: 4 << 10 });
    let mut is_taken = true;
    // Twice, as a sender that tries again would.
    for seconds in 0..6 {
        is_taken &= seconds > 1 || pipeline.receive(format, message, now + seconds * second).is_ok();
        pipeline.settle(now + (seconds + 1) * second);
    }
    assert_eq!(pipeline.buffered_bytes(), 0);
    is_taken
}

fn trace_rules() -> Rules {
    let rules =
        r#"{"callees": [{"match": {"name": "bff"}, "lookThrough": true}, {"match": {"port": 1}, "ignore": true}]}"#;
    serde_json::from_str(rules).expect("they are valid")
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::sample::{Index, select};

    type Parser = fn(&[u8]) -> bool;
    const SAMPLES: &[(Parser, &[u8])] = &[
        (super::quantity, include_bytes!("../fuzz/seeds/quantity/fraction")),
        (super::redis_info, include_bytes!("../fuzz/seeds/redis_info/primary")),
        (super::memcached, include_bytes!("../fuzz/seeds/memcached/two-classes")),
        (super::histogram, include_bytes!("../fuzz/seeds/histogram/classic")),
        (super::histogram, include_bytes!("../fuzz/seeds/histogram/native")),
        (super::histogram, include_bytes!("../fuzz/seeds/histogram/vmrange")),
        (super::otlp_protobuf, include_bytes!("../fuzz/seeds/otlp_protobuf/mesh")),
        (super::grpc, include_bytes!("../fuzz/seeds/grpc/plain")),
        (super::grpc, include_bytes!("../fuzz/seeds/grpc/gzip")),
        (super::grpc, include_bytes!("../fuzz/seeds/grpc/zstd")),
        (super::trace_json, include_bytes!("../fuzz/seeds/trace_json/otlp")),
        (super::trace_json, include_bytes!("../fuzz/seeds/trace_json/jaeger")),
        (super::trace_json, include_bytes!("../fuzz/seeds/trace_json/zipkin")),
        (super::trace_json, include_bytes!("../fuzz/seeds/trace_json/python")),
        (super::trace_json, include_bytes!("../fuzz/seeds/trace_json/go")),
        (super::trace_json, include_bytes!("../fuzz/seeds/trace_json/java")),
    ];
    const SPLICES: &[&str] =
        &["", "0", "-", ".", "e300", "e-320", "NaN", "Inf", "18446744073709551615", "\r\n", ":", "é"];

    #[test]
    fn samples_are_accepted() {
        assert!(SAMPLES.iter().all(|(parse, sample)| parse(sample)));
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 3000, ..crate::testing::seeded() })]

        #[test]
        fn damaged_samples_keep_the_invariants(
            (parse, sample) in select(SAMPLES),
            edits in prop::collection::vec((any::<Index>(), 0..3_usize, select(SPLICES)), 1..4),
        ) {
            let mut input = sample.to_vec();
            for (place, length, splice) in edits {
                let start = place.index(input.len() + 1);
                input.splice(start..(start + length).min(input.len()), splice.bytes());
            }
            parse(&input);
        }
    }
}
