use super::Course::*;
use super::*;
use crate::api::Strategy::Adaptive;

const CALM: Option<f64> = Some(0.2);

fn adaptive<const N: usize>(backends: [(Claim, f64); N]) -> Service {
    Service::new(Adaptive, backends)
}

#[test]
fn small_differences_are_ignored_and_a_step_evicts_at_most_its_part() {
    let mut near = adaptive([(full(100), 0.52), (full(100), 0.48)]);
    assert_eq!((near.courses(), near.shares_after(1)), (vec![Stays; 2], vec!["100Mi".to_owned(); 2]));

    let mut far = adaptive([(full(100), 1.0), (full(100), 0.0)]);
    assert_eq!(far.courses(), [Gains, Gives]);
    assert_eq!(far.shares_after(1), ["105Mi", "95Mi"]);
}

#[test]
fn keys_are_evicted_no_faster_than_the_blamed_cache_fills() {
    assert_eq!(adaptive([(filling(100, 1), 1.0), (full(100), 0.0)]).shares_after(1), ["101.2Mi", "98.8Mi"]);
    assert_eq!(adaptive([(filling(8000, 1), 1.0), (full(8000), 0.0)]).shares_after(1), ["8001Mi", "7999Mi"]);

    let mut roomy = adaptive([(using(100, 90), 1.0), (full(100), 0.0)]);
    assert_eq!((roomy.courses()[0], &*roomy.shares_after(1)[0]), (Fits, "100Mi"));
}

#[test]
fn shares_reach_their_bounds_and_the_course_says_when_the_others_have_nothing_left() {
    let mut capped = adaptive([(bounded(full(100), 0.0, 120.0), 1.0), (full(100), 0.0)]);
    assert_eq!(capped.shares_after(100), ["120Mi", "80Mi"]);

    let mut floored = adaptive([(full(100), 1.0), (bounded(full(100), 40.0, 200.0), 0.0)]);
    assert_eq!(floored.shares_after(100)[1], "40Mi");
    assert_eq!(floored.courses()[0], FindsNothing);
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
    never_hits.places[0].sample.flow =
        Some(Flow { misses: 9.0, new_keys: 9.0, fill: Bytes::mib(20), ..Flow::default() });
    let mut service = adaptive([(never_hits, 0.5), (full(100), 0.5)]);
    service.shares_after(11);
    service.blame = vec![0.8, 0.2];
    assert_eq!(service.courses(), [Futile, Gains]);
    assert_eq!(service.shares_after(1), ["95Mi", "105Mi"]);
}

#[test]
fn cache_that_is_slow_to_fill_is_favoured() {
    assert_eq!(adaptive([(filling(100, 1), 0.5), (filling(100, 30), 0.5)]).courses(), [Gains, Gives]);
}

#[test]
fn long_window_makes_steps_smaller() {
    let mut service = adaptive([(full(100), 1.0), (full(100), 0.0)]);
    service.rule.window = STEP * 250;
    assert_eq!(service.shares_after(1), ["100.9Mi", "99.1Mi"]);
}

#[test]
fn nothing_moves_without_findings() {
    let Service { mut allocator, rule, budget, claims, .. } = adaptive([(full(100), 1.0), (using(100, 10), 0.0)]);
    let decisions = allocator.step(Round { rule, budget, least: None, findings: None, is_behind: false }, &claims);
    assert!(decisions.iter().all(|decision| decision.share == Bytes::mib(100) && decision.course.is_none()));
}

#[test]
fn no_key_is_evicted_while_memory_is_unused() {
    let mut service = adaptive([(filling(64, 4), 1.0), (using(64, 50), 0.0), (using(256, 58), 0.0)]);
    assert_eq!(service.courses(), [GainsUnused, GivesUnused, GivesUnused]);
    service.shares_after(48);
    assert_eq!(service.used(), [255, 50, 58]);
    service.shares_after(20);
    assert!(service.used()[1] < 50, "keys go once nothing else is left");
}

#[test]
fn calm_takes_only_unused_memory() {
    let backends = [(filling(64, 4), 1.0), (using(64, 63), 0.0), (full(64), 0.0), (using(100, 40), 0.0)];
    let mut service = Service { strain: CALM, ..adaptive(backends) };
    assert_eq!(service.shares_after(100), ["122Mi", "64Mi", "64Mi", "42Mi"]);
    assert_eq!(service.courses(), [Rests, Fits, Rests, Fits]);
}

#[test]
fn the_nearer_the_target_the_more_keys_may_go() {
    let left = [0.49, 0.6, 0.7, 1.0].map(|strain| {
        let mut service = Service { strain: Some(strain), ..adaptive([(full(100), 1.0), (full(100), 0.0)]) };
        service.shares_after(100);
        service.used()[1]
    });
    assert!(left[0] == 100 && left.is_sorted_by(|more, less| more > less) && left[3] < 10, "{left:?}");
}

#[test]
fn calm_returns_what_an_incident_took_as_fast_as_it_fills() {
    let mut service = adaptive([(full(100), 1.0), (bounded(filling(100, 2), 40.0, 200.0), 0.0)]);
    assert_eq!(service.shares_after(50)[1], "40Mi");

    service.strain = CALM;
    assert_eq!(service.shares_after(11)[1], "40Mi", "it waits for a whole window of calm");
    assert_eq!(service.courses(), [Returns, Regains]);
    service.shares_after(10);
    assert_eq!(service.used()[1], 60);
    assert_eq!(service.shares_after(40), ["100Mi", "100Mi"]);
}

#[test]
fn calm_returns_an_idle_caches_keys_worth_but_not_what_it_never_used() {
    let mut service = adaptive([(full(100), 1.0), (bounded(idle(using(200, 80)), 40.0, 200.0), 0.0)]);
    assert_eq!(service.shares_after(50)[1], "40Mi");
    service.strain = CALM;
    assert_eq!(service.shares_after(50)[1], "80Mi");
}

#[test]
fn memory_that_was_lent_unused_comes_back_when_it_is_needed() {
    let mut service = Service { strain: CALM, ..adaptive([(full(100), 1.0), (using(100, 20), 0.0)]) };
    assert_eq!(service.shares_after(10)[1], "21Mi");
    service.claims[1].places[0] = cache(21, 20, 5);
    assert_eq!(service.shares_after(30), ["100Mi", "100Mi"]);
}

#[test]
fn steered_shares_rest_in_calm_and_return_after_an_incident() {
    let steered = || Claim { is_steered: true, ..using(100, 10) };
    let mut service = Service { strain: CALM, ..adaptive([(steered(), 1.0), (steered(), 0.0)]) };
    assert_eq!(service.shares_after(10), ["100Mi", "100Mi"]);
    service.strain = Some(2.0);
    assert_eq!(service.shares_after(1), ["105Mi", "95Mi"]);
    service.strain = CALM;
    assert_eq!(service.shares_after(40), ["100Mi", "100Mi"]);
}

#[test]
fn runners_up_keep_some_memory_but_never_outweigh_the_blame() {
    let settled = |blame: f64, runners_up: f64| {
        let mut service = adaptive([(full(100), 1.0 - blame), (full(100), blame)]);
        service.runners_up = vec![1.0 - runners_up, runners_up];
        service.shares_after(200);
        service.used()[1]
    };
    assert_eq!(settled(0.0, 1.0), settled(0.0, 0.0));
    assert!(settled(0.05, 1.0) > 2 * settled(0.05, 0.0));
    assert!(settled(0.3, 1.0) < 80);
}

#[test]
fn return_that_brings_the_incident_back_is_tried_ever_more_seldom() {
    let mut service = adaptive([(filling(50, 2), 1.0), (filling(150, 2), 0.0)]);
    let mut relapses = Vec::new();
    for step in 0..1200 {
        let strain = if service.used()[0] < 70 { Some(2.0) } else { CALM };
        if service.strain == CALM && strain != CALM {
            relapses.push(step);
        }
        service.strain = strain;
        service.step();
    }
    assert!(
        matches!(relapses[..], [first, second, third] if second > first + 90 && third > second + 700),
        "{relapses:?}"
    );
}

#[test]
fn room_that_a_burst_has_lately_needed_is_not_lent_in_calm() {
    let mut service = Service { strain: CALM, ..adaptive([(full(100), 1.0), (using(100, 98), 0.0)]) };
    service.step();
    service.claims[1].places[0].sample.used = Bytes::mib(40);
    service.shares_after(10);
    assert!(service.claims[1].share > Bytes::mib(96));
    assert_eq!(service.shares_after(1000)[1], "42Mi");
}

#[test]
fn in_calm_no_shard_takes_its_siblings_keys() {
    let shards = backend([cache(120, 111, 0), cache(40, 40, 2)]);
    let mut service = Service { strain: CALM, ..adaptive([(shards, 0.0), (using(64, 63), 1.0)]) };
    service.shares_after(50);
    assert_eq!(service.used(), [111, 46, 63]);
}

#[test]
fn backend_that_memory_has_just_cured_keeps_it_for_ten_minutes() {
    let mut service = Service { strain: Some(2.0), ..adaptive([(full(100), 1.0), (full(100), 0.0)]) };
    let cured = service.shares_after(10);
    (service.strain, service.blame) = (Some(0.8), vec![0.0, 1.0]);
    assert_eq!(service.shares_after(119), cured);
    assert_ne!(service.shares_after(2), cured);
}
