use std::path::Path;

use clap::Parser;
use serde_json::{Value, json};
use tempfile::NamedTempFile;

use super::*;
use crate::Command;

fn evict(args: &str) -> Result<Curves> {
    match Command::try_parse_from(["tailcache-lab", "evict"].into_iter().chain(args.split(' ')))? {
        Command::Evict(options) => Curves::measure(&options),
        _ => unreachable!(),
    }
}

/// For each policy, its misses by size.
fn misses<const POLICIES: usize>(args: &str) -> Result<[Vec<Misses>; POLICIES]> {
    let Curves { curves, .. } = evict(args)?;
    Ok(std::array::from_fn(|policy| curves[policy].iter().map(|point| point.misses).collect()))
}

/// The paper counts from the first eviction.
#[track_caller]
fn assert_as_in_paper(ours: &[Misses], paper: [f64; 2]) {
    for (ours, paper) in ours.iter().zip(paper) {
        assert!((ours.warm_miss_ratio.unwrap() - paper).abs() <= 0.01, "{ours:?}, but the paper has {paper}");
    }
}

#[test]
fn zipf_has_the_papers_miss_ratios() -> Result<()> {
    let [hyperbolic, lru] = misses("--workload zipf --policy hyperbolic,lru --size 3000,39000")?;
    assert_as_in_paper(&hyperbolic, [0.31, 0.09]);
    assert_as_in_paper(&lru, [0.38, 0.11]);
    Ok(())
}

#[test]
fn new_keys_have_the_papers_miss_ratios() -> Result<()> {
    let [hyperbolic, lru] = misses("--workload introduce --policy hyperbolic,lru --size 5000,42000")?;
    assert_as_in_paper(&hyperbolic, [0.27, 0.09]);
    assert_as_in_paper(&lru, [0.33, 0.10]);
    Ok(())
}

#[test]
fn lfu_falls_far_behind_when_popularity_shifts() -> Result<()> {
    for workload in ["introduce", "promote"] {
        let args = format!("--workload {workload} --keys 10000 --requests 300000 --policy hyperbolic,lfu --size 500");
        let [hyperbolic, lfu] = misses(&args)?;
        assert!(lfu[0].miss_ratio > 1.3 * hyperbolic[0].miss_ratio, "{workload}: {lfu:?} and {hyperbolic:?}");
    }
    Ok(())
}

#[test]
fn costs_halve_what_lru_pays_for_misses() -> Result<()> {
    let [hyperbolic, lru] =
        misses("--workload zipf --requests 500000 --costs mixed --policy hyperbolic,lru --size 3000")?;
    assert!(hyperbolic[0].cost_ratio < 0.6 * lru[0].cost_ratio, "{hyperbolic:?} and {lru:?}");
    Ok(())
}

#[test]
#[ignore = "it reads public data that is not in the repository; `make test-data` runs it"]
fn adaptive_beta_keeps_up_with_lru_on_public_traces_where_a_fixed_one_does_not() -> Result<()> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../shared/data/keys");
    let gap_to_lru = |requests: &Requests, size, beta| {
        let setup = Setup { size, keys: requests.distinct_keys(), beta, seed: 1 };
        let miss_ratio = |policy: Policy| requests.replay(&mut *policy.cache(setup), size).miss_ratio;
        miss_ratio(Policy::Hyperbolic) - miss_ratio(Policy::Lru)
    };
    let (web, orm) = (trace::read(&folder.join("web07.trace.xz"))?, trace::read(&folder.join("orm-busy.trace.xz"))?);
    let traces = [&web, &web[..10_000], &orm[..50_000], &orm[..1_000_000]];
    let traces = traces.map(|keys| Requests::new(keys.to_vec(), Costs::Equal));

    for (requests, size) in traces.iter().flat_map(|trace| [300, 700, 1200, 10_000].map(|size| (trace, size))) {
        let gap = gap_to_lru(requests, size.min(requests.distinct_keys()), None);
        assert!(gap <= 0.01, "{gap} behind over {} requests at {size}", requests.count());
    }
    assert!(gap_to_lru(&traces[3], 1200, Some(0.1)) > 0.05);
    Ok(())
}

#[test]
fn json_has_a_line_for_each_policy_and_size() -> Result<()> {
    let file = NamedTempFile::new()?;
    fs::write(&file, [7, 8, 7, 9, 7, 8, 8, 8].map(u32::to_be_bytes).concat())?;
    let args = format!("--trace {} --policy lru,hyperbolic --beta 1 --size 4000000000,2", file.path().display());

    let text = evict(&args)?.render(Format::Json)?;

    let lines: Vec<Value> = text.lines().map(serde_json::from_str).collect::<Result<_, _>>()?;
    assert_eq!(lines.len(), 4);
    assert_eq!(
        lines[0],
        json!({"policy": "lru", "size": 2, "requests": 8, "missRatio": 0.5, "warmMissRatio": 0.4, "costRatio": 0.5})
    );
    assert_eq!([&lines[3]["missRatio"], &lines[3]["warmMissRatio"]], [&json!(0.375), &Value::Null]);
    assert_eq!(lines[3]["beta"], 1.0);
    Ok(())
}

#[test]
fn table_and_plot_show_every_policy() -> Result<()> {
    let curves = evict("--workload zipf --keys 100 --requests 1000 --size 10,20 --costs mixed")?;
    for shown in [curves.render(Format::Text)?, curves.svg()?] {
        for word in ["hyperbolic", "lru", "lfu", "arc", "greedy-dual", "s3-fifo", "against no cache"] {
            assert!(shown.contains(word), "no {word} in {shown}");
        }
    }
    Ok(())
}

#[test]
fn errors_name_the_cause() {
    let cases = [
        ("--size 10", "--trace"),
        ("--workload zipf --size 0", "at least 1"),
        ("--workload zipf --size 10 --beta NaN", "above 0"),
        ("--workload zipf --size 10 --beta 0.1 --policy lru", "only for the policy hyperbolic"),
        ("--workload zipf --size 10,10 --plot curves.svg", "two sizes"),
        ("--workload zipf --size 10 --alpha 11", "from 0 to 10"),
        ("--trace absent.trace --size 10 --requests 5", "cannot be used with"),
        ("--trace absent.trace --size 10", "cannot read the trace absent.trace: No such file"),
    ];
    for (args, cause) in cases {
        let error = evict(args).err().map(|error| format!("{error:#}")).unwrap_or_default();
        assert!(error.contains(cause), "{args}: {error}");
    }
}
