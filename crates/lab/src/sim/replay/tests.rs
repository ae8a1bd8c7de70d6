use std::path::Path;

use rand_distr::Zipf;

use super::*;

const SAMPLE: &str = r#"{"t": 0, "d": [{"a": {"S": [100, 5], "U": ["x", "y"], "C": [1, 0]}}, {"bé": {"S": [30], "U": ["x"], "C": [1]}}]}
{"d": []}
{"d": [{"a": {"S": [999], "U": ["x"], "C": [true]}}]}
"#;

fn parse(bytes: impl Into<Vec<u8>>) -> Result<Trace> {
    Trace::parse(bytes.into())
}

fn assumptions() -> Assumptions {
    Assumptions {
        rate: 500,
        size_factor: 1,
        memory_mib: None,
        minutes: 12,
        warm_up: 1,
        target_ms: 150,
        miss_ms: 20,
        slow: None,
    }
}

fn run(trace: &Trace, assumed: &Assumptions, strategy: StrategyName) -> Result<Outcome> {
    let replay = Replay::new(trace, assumed, 1)?;
    Ok(replay.run(replay.setup.memory, Settings::new(strategy), &|| ()))
}

#[test]
fn key_belongs_to_its_backend_and_keeps_its_first_size() -> Result<()> {
    let trace = parse(SAMPLE)?;
    let queries: Vec<_> = trace.queries.iter().map(|q| (q.key, q.size, q.backend, q.stage)).collect();
    assert_eq!(queries, [(Some(0), 100, 0, 0), (None, 5, 0, 0), (Some(1), 30, 1, 1), (Some(0), 100, 0, 0)]);
    assert_eq!(trace.requests, [0..3, 3..3, 3..4]);
    assert_eq!(trace.working_set(), Bytes(130));

    let scaled = trace.with_sizes_times(10)?;
    assert_eq!((scaled.working_set(), scaled.queries[3].size), (Bytes(1300), 1000));
    assert!(scaled.with_sizes_times(u32::MAX).is_err());
    Ok(())
}

#[test]
fn every_way_of_saving_reads_the_same() -> Result<()> {
    let marked = format!("\u{feff}{}", SAMPLE.replace('\n', " \r\n\r\n"));
    let mut packed = Vec::new();
    lzma_rs::xz_compress(&mut SAMPLE.as_bytes(), &mut packed)?;
    let mut files = vec![packed, marked.clone().into(), SAMPLE.replace('\n', "\r").into()];
    files.extend([u16::to_le_bytes, u16::to_be_bytes].map(|unit| marked.encode_utf16().flat_map(unit).collect()));
    for file in files {
        assert_eq!(format!("{:?}", parse(file)?), format!("{:?}", parse(SAMPLE)?));
    }
    Ok(())
}

#[test]
fn backends_name_is_kept_as_plain_text() -> Result<()> {
    let trace = parse(r#"{"d": [{"x\u001b[2J\nforged": {"S": [1], "U": ["x"], "C": [1]}}]}"#)?;
    assert_eq!(trace.backends, [r"x\u{1b}[2J\nforged"]);
    Ok(())
}

#[test]
fn errors_name_the_line_and_the_cause() {
    let cases: [(&[u8], &str); 7] = [
        (b"time,key", "not a JSON object"),
        (br#"{"t": 1}"#, "missing field `d` at column 8"),
        (br#"{"d": [{"a": "#, "the request is cut short"),
        (br#"{"d": [{"a": {"S": [1], "U": [], "C": [1]}}]}"#, r#"backend "a": S, U and C must be equally long"#),
        (br#"{"d": [{"a": {"S": [-1], "U": ["x"], "C": [1]}}]}"#, r#"backend "a": -1 in S"#),
        (br#"{"d": [{"a": {"S": [1], "U": [null], "C": [1]}}]}"#, r#"backend "a": null in U"#),
        (br#"{"d": [{"a": {"S": [1], "U": ["x"], "C": [2]}}]}"#, r#"backend "a": 2 in C"#),
    ];
    for (line, cause) in cases {
        let error = format!("{:#}", parse([SAMPLE.as_bytes(), b"\n", line].concat()).unwrap_err());
        assert!(error.starts_with(&format!("line 5: {cause}")), "{error}");
    }
    assert!(parse(b"{\"d\": [{\"\xe9\": {}}]}").unwrap_err().to_string().contains("not UTF-8"));
    assert!(parse("\n").unwrap_err().to_string().starts_with("no requests"));
    assert!(parse(b"\xfd7zXZ\0\0").unwrap_err().to_string().starts_with("cannot unpack"));
}

#[test]
fn what_a_trace_cannot_do_is_refused() -> Result<()> {
    assert!(check(StrategyName::Oracle).is_err() && check(StrategyName::BestStatic).is_err());
    assert!(warning(&parse(SAMPLE)?, Bytes::mib(64)).is_some() && warning(&parse(SAMPLE)?, Bytes::mib(65)).is_none());
    let assumed = Assumptions { slow: Some("c".into()), ..assumptions() };
    let error = run(&parse(SAMPLE)?, &assumed, StrategyName::Static).unwrap_err();
    assert!(error.to_string().contains(r#"no backend "c", only ["a", "bé"]"#), "{error}");
    Ok(())
}

#[test]
fn robinhood_relieves_the_backend_that_slows_down() -> Result<()> {
    let (mut rng, keys) = (SmallRng::seed_from_u64(1), Zipf::new(5000.0, 0.8)?);
    let mut objects = || format!(r#"{{"S": [100000], "U": [{}], "C": [1]}}"#, rng.sample::<f64, _>(keys));
    let lines: Vec<_> =
        (0..20_000).map(|_| format!(r#"{{"d": [{{"a": {}, "b": {}}}]}}"#, objects(), objects())).collect();
    let (trace, assumed) = (parse(lines.join("\n"))?, Assumptions { slow: Some("b".into()), ..assumptions() });

    let shared = run(&trace, &assumed, StrategyName::SharedLru)?;
    let robinhood = run(&trace, &assumed, StrategyName::RobinHood)?;

    assert!(shared.violation_percent > 30.0, "{}", shared.violation_percent);
    assert!(robinhood.p99_ms < shared.p99_ms / 2.0, "{} against {}", robinhood.p99_ms, shared.p99_ms);
    assert!(robinhood.backends[1].hit_ratio > robinhood.backends[0].hit_ratio);
    Ok(())
}

#[test]
#[ignore = "it reads public data that is not in the repository; `make test-data` runs it"]
fn public_sample_of_robinhoods_authors_replays() -> Result<()> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../shared/data");
    let trace = Trace::read(&folder.join("requests/robinhood-sample.jsonl.xz"))?;
    assert_eq!((trace.requests.len(), trace.queries.len(), trace.backends.len()), (5000, 15_000, 2));

    let roomy = Assumptions { memory_mib: Some(Bytes::mib(1)), minutes: 1, ..assumptions() };
    assert!(run(&trace, &roomy, StrategyName::Static)?.backends.iter().all(|backend| backend.hit_ratio == 1.0));
    Ok(())
}
