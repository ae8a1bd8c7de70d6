use super::*;
use crate::api::Strategy::Adaptive;

const CALM: f64 = 0.2;

fn adaptive<const N: usize>(backends: [(BackendInput, f64); N]) -> Service {
    Service::new(Adaptive, backends)
}

#[test]
fn shares_settle_in_proportion_to_blame_and_a_step_evicts_at_most_its_part() {
    let mut near = adaptive([(full(100), 0.6), (full(100), 0.4)]);
    near.shares_after(100);
    assert_eq!(near.used(), [118, 81]);

    let mut far = adaptive([(full(100), 1.0), (full(100), 0.0)]);
    assert_eq!(far.moves(), [(Grows, Blame), (Shrinks, Blame)]);
    assert_eq!(far.shares_after(1), ["105Mi", "95Mi"]);
}

#[test]
fn keys_are_evicted_no_faster_than_the_blamed_cache_fills() {
    assert_eq!(adaptive([(filling(100, 1), 1.0), (full(100), 0.0)]).shares_after(1), ["101.2Mi", "98.8Mi"]);
    assert_eq!(adaptive([(filling(8000, 1), 1.0), (full(8000), 0.0)]).shares_after(1), ["8001Mi", "7999Mi"]);

    let mut roomy = adaptive([(using(100, 90), 1.0), (full(100), 0.0)]);
    assert_eq!((roomy.moves()[0], &*roomy.shares_after(1)[0]), ((Stays, Unused), "100Mi"));
}

#[test]
fn shares_reach_their_bounds_and_the_reason_says_when_the_others_have_nothing_left() {
    let mut capped = adaptive([(bounded(full(100), 0.0, 120.0), 1.0), (full(100), 0.0)]);
    assert_eq!(capped.shares_after(100), ["120Mi", "80Mi"]);

    let mut floored = adaptive([(full(100), 1.0), (bounded(full(100), 40.0, 200.0), 0.0)]);
    assert_eq!(floored.shares_after(100)[1], "40Mi");
    assert_eq!(floored.moves()[0], (Stays, Blame));
}

#[test]
fn backend_with_no_blame_gains_nothing() {
    let mut service = adaptive([(using(100, 100), 1.0), (idle(full(100)), 0.0), (full(100), 0.0)]);
    assert_eq!(service.shares_after(20), ["100Mi"; 3]);
}

#[test]
fn blamed_backend_into_which_nothing_comes_is_passed_over() {
    let mut service = adaptive([(using(100, 100), 0.98), (full(100), 0.02), (full(100), 0.0)]);
    assert_eq!(service.shares_after(1), ["100Mi", "105Mi", "95Mi"]);
}

#[test]
fn memory_goes_to_the_backend_where_it_buys_hits() {
    let mut never_hits = full(100);
    never_hits.shards[0].sample.flow =
        Some(Flow { misses: 9.0, new_keys: 9.0, fill: Bytes::mib(20), ..Flow::default() });
    let mut service = adaptive([(never_hits, 0.5), (full(100), 0.5)]);
    service.shares_after(11);
    service.blame = vec![0.8, 0.2];
    assert_eq!(service.moves(), [(Shrinks, LowPayoff), (Grows, Blame)]);
    assert_eq!(service.shares_after(1), ["95Mi", "105Mi"]);
}

#[test]
fn cache_that_is_slow_to_fill_is_favoured() {
    assert_eq!(adaptive([(filling(100, 1), 0.5), (filling(100, 30), 0.5)]).moves(), [(Grows, Blame), (Shrinks, Blame)]);
}

#[test]
fn lower_tax_makes_steps_smaller() {
    let mut service = adaptive([(full(100), 1.0), (full(100), 0.0)]);
    service.rule.tax = 0.002;
    assert_eq!(service.shares_after(1), ["101Mi", "99Mi"]);
}

#[test]
fn nothing_moves_without_a_signal() {
    let Service { mut allocator, rule, budget, inputs, .. } = adaptive([(full(100), 1.0), (using(100, 10), 0.0)]);
    let decisions = allocator.step(StepInput { rule, budget, least: None, signal: None, is_behind: false }, &inputs);
    assert!(decisions.iter().all(|decision| decision.share == Bytes::mib(100) && decision.explanation.is_none()));
}

#[test]
fn no_key_is_evicted_while_memory_is_unused() {
    let mut service = adaptive([(filling(64, 4), 1.0), (using(64, 50), 0.0), (using(256, 58), 0.0)]);
    assert_eq!(service.moves(), [(Grows, Blame), (Shrinks, Unused), (Shrinks, Unused)]);
    service.shares_after(48);
    assert_eq!(service.used(), [255, 50, 58]);
    service.shares_after(20);
    assert!(service.used()[1] < 50, "keys go once nothing else is left");
}

#[test]
fn calm_takes_only_unused_memory() {
    let backends = [(filling(64, 4), 1.0), (using(64, 63), 0.0), (full(64), 0.0), (using(100, 40), 0.0)];
    let mut service = Service { pressure: CALM, ..adaptive(backends) };
    assert_eq!(service.shares_after(100), ["122Mi", "64Mi", "64Mi", "42Mi"]);
    assert_eq!(service.moves(), [(Stays, Calm), (Stays, Unused), (Stays, Calm), (Stays, Unused)]);
}

#[test]
fn the_nearer_the_target_the_more_keys_may_go() {
    let left = [0.49, 0.6, 0.7, 1.0].map(|pressure| {
        let mut service = Service { pressure, ..adaptive([(filling(100, 2), 1.0), (filling(100, 2), 0.0)]) };
        service.shares_after(100);
        service.used()[1]
    });
    assert!(left[0] == 100 && left.is_sorted_by(|more, less| more > less) && left[3] < 10, "{left:?}");
}

/// The first backend has had ten minutes of trouble, and has taken 60Mi of the second's keys.
fn after_trouble() -> Service {
    let mut service = adaptive([(filling(100, 2), 1.0), (bounded(filling(100, 2), 40.0, 200.0), 0.0)]);
    assert_eq!(service.shares_after(120)[1], "40Mi");
    Service { pressure: CALM, ..service }
}

#[test]
fn what_an_incident_took_drifts_back_as_the_gainer_misses_with_no_trouble() {
    let mut service = after_trouble();
    let [soon, later] = [100, 5000].map(|steps| {
        service.shares_after(steps);
        service.used()[1]
    });
    assert!(soon < 50 && (60..95).contains(&later), "{soon}, then {later}");
    service.shares_after(15_000);
    assert_eq!(service.used(), [100, 99]);
}

#[test]
fn gain_of_a_brief_incident_drifts_back_as_slowly() {
    let mut service = adaptive([(filling(100, 4), 1.0), (filling(100, 4), 0.0)]);
    assert_eq!(service.shares_after(10)[0], "138.7Mi");
    service.pressure = CALM;
    service.shares_after(120);
    assert!(service.used()[0] > 133, "{:?}", service.used());
}

#[test]
fn memory_in_which_the_keys_have_come_to_fit_is_never_taken_back() {
    let mut service = after_trouble();
    service.inputs[0].shards[0] = cache(160, 160, 0);
    assert_eq!(service.shares_after(20_000), ["160Mi", "40Mi"]);
    assert_eq!(service.moves(), [(Stays, Unused), (Stays, Return)]);
}

#[test]
fn restart_of_the_cache_that_lost_keys_does_not_turn_them_into_a_loan() {
    let mut service = after_trouble();
    service.inputs[0].shards[0] = cache(160, 160, 0);
    service.inputs[1].shards[0] = cache(40, 0, 2);
    assert_eq!(service.shares_after(100), ["160Mi", "40Mi"]);
}

#[test]
fn long_memory_is_all_that_a_new_leader_needs() {
    let mut service = after_trouble();
    service.shares_after(100);
    let resumed = |long_term: [LongTerm; 2]| {
        let mut service = Service { allocator: Allocator::resume(long_term.into_iter()), ..service.clone() };
        service.shares_after(50);
        service.used()[1]
    };
    assert!(resumed([0, 1].map(|backend| service.allocator.long_term(backend))) < 50);
    assert_eq!(resumed(Default::default()), 100);
}

#[test]
fn backend_that_has_been_in_trouble_gives_after_one_that_has_not() {
    let mut service = adaptive([1.0, 0.0, 0.0].map(|blame| (filling(100, 2), blame)));
    let troubled = LongTerm { trouble: 0.05, taken: Bytes::ZERO };
    service.allocator = Allocator::resume([LongTerm::default(), troubled, LongTerm::default()].into_iter());
    service.shares_after(100);
    assert!(service.used()[1] > 2 * service.used()[2], "{:?}", service.used());
}

#[test]
fn memory_that_was_lent_unused_comes_back_when_it_is_needed() {
    let mut service = Service { pressure: CALM, ..adaptive([(full(100), 1.0), (using(100, 20), 0.0)]) };
    assert_eq!(service.shares_after(10)[1], "21Mi");
    service.inputs[1].shards[0] = cache(21, 20, 5);
    assert_eq!(service.shares_after(30), ["100Mi", "100Mi"]);
}

#[test]
fn steered_shares_rest_in_calm_and_drift_back_after_an_incident() {
    let steered = || BackendInput { is_steered: true, ..filling(100, 20) };
    let mut service = Service { pressure: CALM, ..adaptive([(steered(), 1.0), (steered(), 0.0)]) };
    assert_eq!(service.shares_after(10), ["100Mi", "100Mi"]);
    service.pressure = 2.0;
    assert_eq!(service.shares_after(1), ["105Mi", "95Mi"]);
    service.pressure = CALM;
    assert_eq!(service.shares_after(2000), ["100Mi", "100Mi"]);
}

#[test]
fn runners_up_keep_some_memory_but_never_outweigh_the_blame() {
    let settled = |blame: f64, runners_up: f64| {
        let mut service = adaptive([(filling(100, 2), 1.0 - blame), (filling(100, 2), blame)]);
        service.runners_up = vec![1.0 - runners_up, runners_up];
        service.shares_after(200);
        service.used()[1]
    };
    assert_eq!(settled(0.0, 1.0), settled(0.0, 0.0));
    assert!(settled(0.05, 1.0) > 2 * settled(0.05, 0.0));
    assert!(settled(0.3, 1.0) < 80);
}

#[test]
fn lasting_cause_misses_the_target_only_once() {
    let mut service = adaptive([(filling(50, 2), 1.0), (filling(150, 2), 0.0)]);
    let mut is_missed = Vec::new();
    for _ in 0..20_000 {
        // Latency is at the target with 70Mi, and at half of it with 83Mi.
        service.pressure = (70.0 / service.used()[0] as f64).powi(4);
        is_missed.push(service.pressure > 1.0);
        service.step();
    }
    is_missed.dedup();
    assert_eq!(is_missed, [true, false]);
}

#[test]
fn room_that_a_burst_has_lately_needed_is_not_lent_in_calm() {
    let mut service = Service { pressure: CALM, ..adaptive([(full(100), 1.0), (using(100, 98), 0.0)]) };
    service.step();
    service.inputs[1].shards[0].sample.used = Bytes::mib(40);
    service.shares_after(10);
    assert!(service.inputs[1].share > Bytes::mib(96));
    assert_eq!(service.shares_after(1000)[1], "42Mi");
}

#[test]
fn in_calm_no_shard_takes_its_siblings_keys() {
    let shards = backend([cache(120, 111, 0), cache(40, 40, 2)]);
    let mut service = Service { pressure: CALM, ..adaptive([(shards, 0.0), (using(64, 63), 1.0)]) };
    service.shares_after(50);
    assert_eq!(service.used(), [111, 46, 63]);
}
