//! Adaptive with miss curves, and with a total that may fall.

use super::*;
use crate::model::curve::{Estimate, MissModel};

/// All its hits are in this much of its memory, and it has no others to gain.
pub fn needing(mib: u64, input: BackendInput) -> BackendInput {
    let (size, needed) = (input.share, Bytes::mib(mib));
    let point = |index: usize| {
        let memory = size.scale((index as f64 / 2.0 - 3.0).exp2());
        let ratio = if memory < needed.scale(0.8) { 0.9 } else { 0.0 };
        (memory, Estimate { low: ratio, likely: ratio, high: ratio })
    };
    BackendInput {
        model: Some(MissModel { points: std::array::from_fn(point), measured_up_to: size, needed }),
        ..input
    }
}

fn at(pressure: f64, backends: impl IntoIterator<Item = (BackendInput, f64)>) -> Service {
    Service { pressure, ..Service::new(Strategy::Adaptive, backends) }
}

#[test]
fn idle_keys_go_before_any_that_are_read_even_from_a_full_cache() {
    let mut service = at(1.2, [(filling(100, 5), 1.0), (needing(40, filling(200, 1)), 0.0), (using(100, 100), 0.0)]);
    assert_eq!(service.moves()[..2], [(Grows, Blame), (Shrinks, MissCurve)]);
    assert_eq!(service.shares_after(20)[2], "100Mi");
    assert!(service.inputs[0].share > Bytes::mib(190));
}

#[test]
fn blame_for_misses_that_memory_cannot_save_earns_none() {
    let mut service = at(1.2, [(needing(40, full(100)), 1.0), (using(200, 50), 0.0)]);
    assert_eq!(service.shares_after(20), ["100Mi", "200Mi"]);
    assert_eq!(service.moves()[0], (Stays, MissCurve));
}

#[test]
fn curve_is_not_believed_once_the_backend_misses_more_than_it_allows() {
    let mut changed = needing(40, filling(100, 5));
    changed.shards[0].sample.flow.as_mut().unwrap().misses = 50.0;
    let mut service = at(1.2, [(changed, 1.0), (using(200, 50), 0.0)]);
    service.shares_after(10);
    assert!(service.inputs[0].share > Bytes::mib(140));
}

#[test]
fn other_strategies_go_by_no_curve() {
    let shares =
        |input| Service::new(Strategy::RobinHood, [(input, 1.0), (full(100), 0.0)]).within(150).shares_after(9);
    assert_eq!(shares(needing(40, full(100))), shares(full(100)));
}

#[test]
fn memory_that_buys_no_hits_goes_to_nobody_in_the_calm_and_is_handed_out_again_under_strain() {
    let backends = [(filling(100, 5), 1.0), (needing(40, filling(200, 1)), 0.0), (using(100, 40), 0.0)];
    let mut service = Service { least: Some(Bytes::mib(100)), ..at(0.2, backends) };
    assert_eq!(service.shares_after(50), ["100Mi", "40Mi", "42Mi"]);

    service.pressure = 0.8;
    service.shares_after(50);
    assert!(service.inputs[0].share > Bytes::mib(280));
}

#[test]
fn total_falls_no_further_than_the_least() {
    let backends = [(needing(40, filling(200, 1)), 0.0), (needing(40, filling(200, 1)), 0.0)];
    assert_eq!(Service { least: Some(Bytes::mib(300)), ..at(0.2, backends) }.shares_after(50), ["150Mi", "150Mi"]);
}

#[test]
fn cache_that_finds_a_use_for_what_it_gave_up_gets_it_back_in_the_calm() {
    let backends = [(filling(100, 5), 0.0), (needing(40, filling(200, 4)), 0.0)];
    let mut service = Service { least: Some(Bytes::mib(100)), ..at(0.2, backends) };
    assert_eq!(service.shares_after(10), ["100Mi", "40Mi"]);

    service.inputs[1].model = None;
    assert_eq!(service.shares_after(60), ["100Mi", "200Mi"]);
}
