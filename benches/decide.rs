//! How long a step's decision takes: `cargo bench --bench decide`.

use std::hint::black_box;
use std::time::Duration;

use criterion::{Criterion, criterion_group, criterion_main};
use tailcache::internal::{Bytes, Claim, Outlook, Range, Rule, Strategy, decide};

/// Backends of many sizes. Some sit at a bound, some have no blame and some cannot use more.
fn claims(count: u64) -> Vec<Claim> {
    let claim = |i: u64| {
        let share = Bytes::mib(64 + i * 37 % 1000);
        let min = if i.is_multiple_of(7) { share } else { Bytes::mib(32) };
        let max = if i.is_multiple_of(5) { share } else { share * 4 };
        let blame = (i % 4) as f64 / (1.5 * count as f64);
        Claim {
            share,
            bounds: Range::new(min, max),
            weight: 1,
            blame,
            can_use_more: !i.is_multiple_of(9),
            latency: Duration::from_millis(i * 13 % 200),
            outlook: Outlook { blame, used: share, payoff: 1.0, fill_per_step: Some(share / 100) },
        }
    };
    (0..count).map(claim).collect()
}

fn hundred_backends(criterion: &mut Criterion) {
    let claims = claims(100);
    let total: Bytes = claims.iter().map(|claim| claim.share).sum();
    for strategy in [Strategy::RobinHood, Strategy::HillClimb, Strategy::Adaptive] {
        let rule = Rule { strategy, tax: 0.01, max_step: 0.05, steps_in_window: 12.0 };
        for (case, budget) in [("100 backends", total), ("100 backends, budget halved", total / 2)] {
            let step = || decide(budget, black_box(&claims), rule);
            criterion.bench_function(&format!("{strategy:?}, {case}"), |bencher| bencher.iter(step));
        }
    }
}

criterion_group!(benches, hundred_backends);
criterion_main!(benches);
