//! How long a step's decision takes: `cargo bench --bench decide`.

use std::hint::black_box;
use std::time::Duration;

use criterion::{Criterion, criterion_group, criterion_main};
use tailcache::internal::{
    Allocator, BackendInput, Bytes, Flow, Range, Rule, Sample, Shard, SignalInput, StepInput, Strategy,
};

const BACKENDS: u64 = 100;

/// Backends of many sizes. Some sit at a bound, and some cannot use more.
fn input(i: u64) -> BackendInput {
    let share = Bytes::mib(64 + i * 37 % 1000);
    let min = if i.is_multiple_of(7) { share } else { Bytes::mib(32) };
    let max = if i.is_multiple_of(5) { share } else { share * 4 };
    let used = if i.is_multiple_of(9) { share / 2 } else { share };
    let (fill, has_evicted) = (share / 500, used == share);
    let flow = Flow { hits: 900.0, misses: 100.0, new_keys: 100.0, fill, latest_fill: fill, has_evicted };
    let sample = Sample { limit: share, used, flow: Some(flow) };
    let shards = vec![Shard { sample, copies: 1, bounds: Range::up_to(Bytes::MAX), page_size: Bytes(1) }];
    BackendInput {
        share,
        bounds: Range::new(min, max),
        weight: 1,
        start: share,
        shards,
        is_whole: true,
        ..BackendInput::default()
    }
}

fn hundred_backends(criterion: &mut Criterion) {
    let inputs: Vec<BackendInput> = (0..BACKENDS).map(input).collect();
    let blame: Vec<f64> = (0..BACKENDS).map(|i| (i % 4) as f64 / (1.5 * BACKENDS as f64)).collect();
    let latencies: Vec<Duration> = (0..BACKENDS).map(|i| Duration::from_millis(i * 13 % 200)).collect();
    let signal = Some(SignalInput {
        blame: &blame,
        runners_up: &blame,
        latencies: &latencies,
        pressures: &[1.0; BACKENDS as usize],
    });
    let total: Bytes = inputs.iter().map(|input| input.share).sum();
    for strategy in [Strategy::RobinHood, Strategy::HillClimb, Strategy::Adaptive] {
        let (interval, window) = (Duration::from_secs(5), Duration::from_mins(1));
        let rule = Rule { strategy, tax: 0.01, max_step: 0.05, interval, window, steps: 1.0 };
        for (case, budget) in [("100 backends", total), ("100 backends, budget halved", total / 2)] {
            let (mut allocator, step) =
                (Allocator::default(), StepInput { rule, budget, least: None, signal, is_behind: false });
            let mut step = || allocator.step(step, black_box(&inputs));
            criterion.bench_function(&format!("{strategy:?}, {case}"), |bencher| bencher.iter(&mut step));
        }
    }
}

criterion_group!(benches, hundred_backends);
criterion_main!(benches);
