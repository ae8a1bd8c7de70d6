//! What holds for any input.

use proptest::prelude::*;
use proptest::strategy::Strategy;

use super::curves::needing;
use super::{
    BackendInput, Bytes, Duration, Flow, Range, Rule, Sample, Service, Shard, backend, bounded, cache, filling,
};
use crate::api::Strategy::{Adaptive, HillClimb, RobinHood, Static};
use crate::signal::histogram::{Bucket, Histogram};

fn amount() -> impl Strategy<Value = Bytes> {
    (0..=Bytes::MAX.0, 0..48_u32).prop_map(|(count, shift)| Bytes(count >> shift))
}

fn any_shard() -> impl Strategy<Value = Shard> {
    let flow = (amount(), any::<bool>()).prop_map(|(fill, has_evicted)| Flow { fill, has_evicted, ..Flow::default() });
    (amount(), amount(), prop::option::of(flow), 1..3_usize).prop_map(|(limit, used, flow, copies)| Shard {
        sample: Sample { limit, used, flow },
        copies,
        bounds: Range::up_to(Bytes::MAX),
        page_size: Bytes(1),
    })
}

fn any_input() -> impl Strategy<Value = BackendInput> {
    let bounds = (amount(), amount()).prop_map(|(min, max)| Range::new(min / 64, max));
    let shards = prop::collection::vec(any_shard(), 0..3);
    let kind = (any::<bool>(), prop::bool::weighted(0.1), prop::option::of(0..4000_u64));
    (amount(), bounds, 1..=Bytes::MAX.0, amount(), shards, kind).prop_map(
        |(share, bounds, weight, start, shards, (is_whole, is_steered, needed))| {
            let input = BackendInput { share, bounds, weight, start, shards, is_whole, is_steered, model: None };
            needed.into_iter().fold(input, |input, mib| needing(mib, input))
        },
    )
}

/// Its budget fits the minimums.
fn any_service() -> impl Strategy<Value = Service> {
    // Sums of these fractions are exact in any order.
    let blame = prop_oneof![Just(0.0), (0..=1024).prop_map(|parts| f64::from(parts) / 1024.0)];
    let backends = prop::collection::vec(((any_input(), blame), (0..6_u64).prop_map(Duration::from_millis)), 1..12);
    let strategy = prop::sample::select(vec![RobinHood, HillClimb, Adaptive, Adaptive, Static]);
    let pace = (0.0..=1.0, 0.0..=1.0, 0..500_u64);
    let signal = (prop::bool::weighted(0.8), prop_oneof![Just(0.0), 0.0..2.0]);
    (backends, strategy, pace, amount(), prop::option::weighted(0.3, amount()), signal).prop_map(
        |(backends, strategy, pace, spare, least, (has_signal, pressure))| {
            let (backends, latencies): (Vec<_>, Vec<_>) = backends.into_iter().unzip();
            let (service, (tax, max_step, window)) = (Service::new(strategy, backends), pace);
            let budget = spare / 2 + service.inputs.iter().map(|input| input.bounds.min()).sum();
            let rule = Rule { tax, max_step, window: Duration::from_secs(window), ..service.rule };
            Service { rule, budget, least, latencies, pressure, has_signal, ..service }
        },
    )
}

/// Requests by latency, in a few humps that may be near each other or far apart, common or rare.
fn any_latencies() -> impl Strategy<Value = Vec<Bucket>> {
    let hump = (0.001..2.0_f64, 1.0..3.0, 0.0..5.0_f64).prop_map(|(lower, width, digits)| Bucket {
        lower,
        upper: lower * width,
        count: 10_f64.powf(digits),
    });
    prop::collection::vec(hump, 1..4)
}

/// Each backend's part of the band around `percentile`, and of the runners-up.
fn blame(latencies: impl Iterator<Item = Vec<Bucket>>, percentile: f64) -> [Vec<f64>; 2] {
    let histogram = Histogram::new(latencies.enumerate().map(|(index, own)| (index.to_string(), own)).collect());
    [histogram.blocking_counts(percentile), histogram.runner_up_counts(percentile)]
        .map(|counts| counts.values().map(|count| count / counts.values().sum::<f64>()).collect())
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 1000, ..crate::testing::seeded() })]

    #[test]
    fn shares_keep_to_the_budget_and_their_bounds(mut service in any_service()) {
        let decisions = service.step();
        prop_assert!(decisions.iter().map(|decision| decision.share).sum::<Bytes>() <= service.budget);
        prop_assert!(decisions.iter().map(|decision| decision.projected).sum::<Bytes>() <= service.budget);
        for (input, decision) in service.inputs.iter().zip(decisions) {
            prop_assert!(input.bounds.contains(decision.share));
        }
    }

    #[test]
    fn nothing_but_rounding_is_lost(mut service in any_service()) {
        service.least = None;
        let takeable = service.budget.min(service.inputs.iter().map(|input| input.bounds.max()).sum());
        let lost = takeable - service.step().iter().map(|decision| decision.share).sum();
        prop_assert!(lost <= Bytes(2) * service.inputs.len(), "lost {lost:?}");
    }

    #[test]
    fn order_of_backends_does_not_matter(mut service in any_service(), turn in any::<prop::sample::Index>()) {
        let mut expected = service.clone().step();
        let turn = turn.index(expected.len());
        expected[turn..].reverse();
        service.inputs[turn..].reverse();
        service.blame[turn..].reverse();
        service.latencies[turn..].reverse();
        prop_assert_eq!(service.step(), expected);
    }

    /// The latencies change shape halfway, so that what the allocator remembers of the first is wrong.
    #[test]
    fn backend_with_the_most_blame_never_gives_to_one_with_none(
        backends in prop::collection::vec((32..2000_u64, 1..50_u64, [any_latencies(), any_latencies()]), 2..6),
        percentile in prop_oneof![Just(99.0), 50.0..99.99],
        pressure in 0.51..3.0,
    ) {
        let inputs = backends.iter().map(|&(mib, fill, _)| (filling(mib, fill), 0.0));
        let mut service = Service { pressure, ..Service::new(Adaptive, inputs) };
        for step in 0..10 {
            let shapes = backends.iter().map(|(.., shapes)| shapes[step / 5].clone());
            [service.blame, service.runners_up] = blame(shapes, percentile);
            let most = (0..backends.len()).max_by(|&a, &b| service.blame[a].total_cmp(&service.blame[b])).unwrap();
            let before: Vec<Bytes> = service.inputs.iter().map(|input| input.share).collect();
            let after = service.step();

            let gives = after[most].share + Bytes::kib(1) < before[most];
            for other in (0..backends.len()).filter(|&other| service.blame[other] == 0.0) {
                prop_assert!(!gives || after[other].share <= before[other] + Bytes::kib(1), "step {step}: {after:?}");
            }
        }
    }

    /// Each backend is its first limit, its use of that, whether it is a store, and what a curve says that it needs.
    #[test]
    fn with_no_target_at_risk_only_borrowed_or_dead_keys_go_and_all_that_was_lent_comes_back(
        backends in prop::collection::vec(
            (32..500_u64, 0.1..1.0, prop::bool::weighted(0.2), prop::option::weighted(0.3, 8..500_u64)),
            2..5,
        ),
        steps in prop::collection::vec(([0.0..0.25, 0.0..0.25, 0.0..0.25, 0.0..0.25], [0..4_u64, 0..4, 0..2, 0..2], any::<bool>()), 30),
        least in prop::option::of(0.1..1.0),
    ) {
        let input = |&(mib, used, is_store, needed): &(u64, f64, bool, Option<u64>)| {
            let input = backend([cache(mib, (mib as f64 * used) as u64, 0)]);
            let input = if is_store { bounded(input, mib as f64, mib as f64) } else { input };
            (needed.into_iter().fold(input, |input, mib| needing(mib, input)), 0.0)
        };
        let mut service = Service { pressure: 0.0, ..Service::new(Adaptive, backends.iter().map(input)) };
        service.least = least.map(|part| service.budget.scale(part));
        let set_fill = |input: &mut BackendInput, mib| input.shards[0].sample.flow = cache(0, 0, mib).sample.flow;
        for (blame, fills, has_signal) in steps {
            (service.blame, service.has_signal) = (blame[..backends.len()].to_vec(), has_signal);
            service.inputs.iter_mut().zip(fills).for_each(|(input, mib)| set_fill(input, mib));
            let before = service.inputs.clone();
            for (input, decision) in before.iter().zip(service.step()) {
                let needed = input.model.map_or(Bytes::MAX, |model| model.needed);
                let its_own = input.shards[0].sample.used.min(input.start).min(needed);
                prop_assert!(decision.share + Bytes::kib(1) >= its_own, "{decision:?} for {input:?}");
            }
        }

        service.has_signal = false;
        for input in &mut service.inputs {
            input.model = None;
            set_fill(input, 5);
        }
        service.shares_after(150);
        for input in &service.inputs {
            prop_assert!(input.share + Bytes::kib(1) >= input.start, "{input:?}");
        }
    }

    #[test]
    fn explanation_agrees_with_the_share(
        backends in prop::collection::vec((32..500_u64, 0.1..1.5, 0..9_u64), 2..5),
        steps in prop::collection::vec(([0.0..0.25, 0.0..0.25, 0.0..0.25, 0.0..0.25], 0.0..1.2, 0.5..1.2), 12),
    ) {
        let input = |&(mib, used, fill): &(u64, f64, u64)| {
            (backend([cache(mib, mib.min((mib as f64 * used) as u64), fill)]), 0.0)
        };
        let mut service = Service::new(Adaptive, backends.iter().map(input));
        let budget = service.budget;
        for (blame, pressure, scale) in steps {
            (service.blame, service.pressure) = (blame[..backends.len()].to_vec(), pressure);
            service.budget = budget.scale(f64::min(scale, 1.0));
            let before: Vec<Bytes> = service.inputs.iter().map(|input| input.share).collect();
            for (decision, before) in service.step().into_iter().zip(before) {
                let is_rounding = decision.share.0.abs_diff(before.0) <= 1024;
                prop_assert!(is_rounding || decision.explanation.unwrap().direction.agrees_with(before, decision.share), "{decision:?}");
            }
        }
    }
}
