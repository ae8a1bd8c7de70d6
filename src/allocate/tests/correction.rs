//! What costs nothing goes first: in a cut, for a new pod, and among one backend's shards.

use super::*;
use crate::api::Strategy::{Adaptive, HillClimb, RobinHood};

#[test]
fn cut_keeps_proportions_where_all_are_alike() {
    for inputs in [[full(100), full(200)], [using(100, 10), using(200, 10)]] {
        let mut service = Service::new(RobinHood, inputs.map(|input| (input, 0.0))).within(150);
        assert_eq!(service.shares_after(1), ["50Mi", "100Mi"]);
    }
}

#[test]
fn cut_takes_unused_memory_first() {
    for strategy in [Adaptive, RobinHood, HillClimb] {
        let backends = [using(64, 64), using(64, 50), using(256, 58)].map(|input| (input, 0.0));
        for budget in [256, 173] {
            let mut service = Service::new(strategy, backends.clone()).within(budget);
            service.shares_after(3);
            assert_eq!(service.used(), [64, 50, 58], "{strategy:?} within {budget}");
        }
    }
}

#[test]
fn raised_floor_takes_unused_memory_first() {
    let backends = [bounded(using(50, 50), 150.0, 400.0), using(100, 100), using(200, 20)];
    let mut service = Service::new(RobinHood, backends.map(|input| (input, 0.0)));
    assert_eq!(service.shares_after(1), ["150Mi", "100Mi", "100Mi"]);
}

#[test]
fn adaptive_takes_the_rest_of_a_cut_from_those_with_no_blame() {
    let backends = [(using(64, 64), 1.0), (using(64, 50), 0.0), (using(256, 58), 0.0)];
    let mut service = Service::new(Adaptive, backends).within(140);
    assert_eq!(service.moves()[1..], [(Shrinks, Correction); 2]);
    assert_eq!(service.shares_after(1)[0], "64Mi");
}

#[test]
fn new_pod_fills_unused_memory_before_its_siblings_keys() {
    for strategy in [Adaptive, RobinHood] {
        let scaled_out = BackendInput { share: Bytes::mib(100), ..backend([cache(100, 100, 0), cache(100, 0, 4)]) };
        let mut service = Service::new(strategy, [(scaled_out, 0.0), (using(300, 50), 0.0)]);
        assert_eq!(service.shares_after(60), ["200Mi", "200Mi"]);
        assert_eq!(service.used(), [100, 100, 50]);
    }
}

#[test]
fn new_pod_gets_an_even_part_where_nothing_is_unused() {
    let scaled_out = BackendInput { share: Bytes::mib(100), ..backend([cache(100, 100, 4), cache(100, 0, 4)]) };
    let mut service = Service::new(RobinHood, [(scaled_out, 0.0), (full(300), 0.0)]);
    service.shares_after(60);
    assert_eq!(service.used(), [50, 50, 300]);
}

#[test]
fn hot_shard_grows_into_what_its_siblings_leave_unused() {
    for (strategy, blame) in [(Adaptive, 1.0), (RobinHood, 0.9)] {
        let cluster = backend([cache(100, 100, 2), cache(100, 26, 0), cache(100, 26, 0)]);
        let mut service = Service::new(strategy, [(cluster, blame), (full(100), 1.0 - blame)]);
        let mut hot = 100;
        for _ in 0..60 {
            service.step();
            assert!(service.used()[0] >= hot, "{strategy:?} shrank it from {hot}");
            hot = service.used()[0];
        }
        assert!(hot > 200 && service.used()[1..3] == [26, 26], "{strategy:?} ended with {:?}", service.used());
    }
}
