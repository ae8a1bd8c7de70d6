//! RobinHood, HillClimb and Static.

use super::*;
use crate::api::Strategy::{HillClimb, RobinHood, Static};

fn robin_hood<const N: usize>(backends: [(BackendInput, f64); N]) -> Vec<String> {
    Service::new(RobinHood, backends).shares_after(1)
}

#[test]
fn tax_is_handed_out_by_blame() {
    assert_eq!(robin_hood([(full(100), 0.7), (full(100), 0.3), (full(100), 0.0)]), ["101.1Mi", "99.9Mi", "99Mi"]);
}

#[test]
fn nothing_moves_without_an_eligible_backend() {
    let decisions = Service::new(RobinHood, [(using(100, 50), 1.0), (full(200), 0.0)]).step();
    assert_eq!([decisions[0].share, decisions[1].share], [Bytes::mib(100), Bytes::mib(200)]);
}

#[test]
fn cache_with_over_thirty_percent_unused_earns_nothing() {
    let earned = [130, 131].map(|limit| robin_hood([(using(limit, 100), 1.0), (full(100), 0.0)])[1].clone());
    assert_eq!(earned, ["99Mi", "100Mi"]);
    assert_eq!(robin_hood([(using(100, 50), 0.9), (full(100), 0.1)]), ["99Mi", "101Mi"]);
}

#[test]
fn cache_counts_as_full_while_it_evicts() {
    let mut evicting = using(100, 50);
    evicting.shards[0].sample.flow = Some(Flow { has_evicted: true, ..Flow::default() });
    assert_eq!(robin_hood([(evicting, 1.0), (full(100), 0.0)]), ["101Mi", "99Mi"]);
}

#[test]
fn tax_stops_at_the_minimum() {
    assert_eq!(robin_hood([(full(100), 1.0), (bounded(full(100), 99.5, 200.0), 0.0)]), ["100.5Mi", "99.5Mi"]);
}

#[test]
fn what_nobody_can_take_goes_back_to_who_paid_it() {
    let backends = [(bounded(full(100), 0.0, 101.5), 1.0), (full(100), 0.0), (full(200), 0.0)];
    assert_eq!(robin_hood(backends), ["101.5Mi", "99.5Mi", "199Mi"]);
}

#[test]
fn static_follows_the_weights_and_splits_evenly() {
    let uneven = BackendInput { weight: 3, ..backend([cache(80, 80, 1), cache(20, 5, 0)]) };
    let mut service = Service::new(Static, [(uneven, 0.0), (full(300), 1.0)]);
    assert_eq!(service.shares_after(1), ["300Mi", "100Mi"]);
    assert!(service.inputs[0].shards.iter().all(|shard| shard.sample.limit == Bytes::mib(150)));
}

#[test]
fn hill_climb_moves_the_tax_from_the_fastest_to_the_slowest_within_bounds() {
    let climb = |inputs: [BackendInput; 4]| {
        let latencies = [0, 20, 50, 90].map(Duration::from_millis).into();
        Service { latencies, ..Service::new(HillClimb, inputs.map(|input| (input, 0.25))) }.shares_after(1)
    };
    assert_eq!(climb([200, 100, 100, 100].map(full)), ["198Mi", "100Mi", "100Mi", "102Mi"]);

    let at_bounds = [bounded(full(200), 200.0, 500.0), full(100), full(100), bounded(full(100), 0.0, 100.0)];
    assert_eq!(climb(at_bounds), ["200Mi", "99Mi", "101Mi", "100Mi"]);
}

#[test]
fn projection_lands_where_the_steps_do() {
    let backends = [(full(100), 0.7), (full(100), 0.3), (bounded(full(100), 50.0, 300.0), 0.0)];
    let mut service = Service::new(RobinHood, backends);
    let first = service.step();
    service.shares_after(119);
    for (input, Decision { projected, .. }) in service.inputs.iter().zip(first) {
        assert!(input.share.0.abs_diff(projected.0) < 1 << 20, "{} against {projected}", input.share);
    }
}

#[test]
fn pace_frees_unused_memory_at_once_and_evicts_slowly() {
    let (rule, mib) = (Service::new(RobinHood, []).rule, Bytes::mib);
    assert_eq!(rule.min_limit(mib(1000), mib(200), mib(200), mib(1)), mib(190));
    assert_eq!(Rule { max_step: 0.01, ..rule }.min_limit(mib(40), mib(40), mib(40), mib(1)), mib(39));
}
