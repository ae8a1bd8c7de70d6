use std::time::Duration;

use proptest::prelude::*;

use super::{Bytes, Claim, Course, Outlook, Pace, Range, Rule, can_use_more, courses, decide, project};
use crate::api::Strategy::{Adaptive, HillClimb, RobinHood, Static};

const ONE_PERCENT: Rule = Rule { strategy: RobinHood, tax: 0.01, max_step: 0.05, steps_in_window: 12.0 };

fn full(mib: u64, blame: f64) -> Claim {
    let share = Bytes::mib(mib);
    let outlook = Outlook { blame, used: share, payoff: 1.0, fill_per_step: Some(share) };
    Claim {
        share,
        bounds: Range::up_to(Bytes::MAX),
        weight: 1,
        blame,
        can_use_more: true,
        latency: Duration::ZERO,
        outlook,
    }
}

fn bounded(claim: Claim, min_mib: f64, max_mib: f64) -> Claim {
    Claim { bounds: Range::new(Bytes::mib(1).scale(min_mib), Bytes::mib(1).scale(max_mib)), ..claim }
}

fn step(budget_mib: u64, claims: &[Claim], rule: Rule) -> Vec<String> {
    decide(Bytes::mib(budget_mib), claims, rule).iter().map(Bytes::to_string).collect()
}

#[test]
fn tax_is_handed_out_by_blame() {
    let claims = [full(100, 0.7), full(100, 0.3), full(100, 0.0)];
    assert_eq!(step(300, &claims, ONE_PERCENT), ["101.1Mi", "99.9Mi", "99Mi"]);
}

#[test]
fn nothing_moves_without_an_eligible_backend() {
    let claims = [Claim { can_use_more: false, ..full(100, 1.0) }, full(200, 0.0)];
    assert_eq!(decide(Bytes::mib(300), &claims, ONE_PERCENT), [Bytes::mib(100), Bytes::mib(200)]);
}

#[test]
fn cache_with_over_thirty_percent_unused_earns_nothing() {
    assert!(can_use_more(Bytes(130), Bytes(100)) && !can_use_more(Bytes(131), Bytes(100)));
    let claims = [Claim { can_use_more: false, ..full(100, 0.9) }, full(100, 0.1)];
    assert_eq!(step(200, &claims, ONE_PERCENT), ["99Mi", "101Mi"]);
}

#[test]
fn tax_stops_at_the_minimum() {
    let claims = [full(100, 1.0), bounded(full(100, 0.0), 99.5, 200.0)];
    assert_eq!(step(200, &claims, ONE_PERCENT), ["100.5Mi", "99.5Mi"]);
}

#[test]
fn what_nobody_can_take_goes_back_to_who_paid_it() {
    let claims = [bounded(full(100, 1.0), 0.0, 101.5), full(100, 0.0), full(200, 0.0)];
    assert_eq!(step(400, &claims, ONE_PERCENT), ["101.5Mi", "99.5Mi", "199Mi"]);
}

#[test]
fn correction_keeps_proportions() {
    assert_eq!(step(150, &[full(100, 0.0), full(200, 0.0)], ONE_PERCENT), ["50Mi", "100Mi"]);
}

#[test]
fn static_follows_the_weights() {
    let claims = [Claim { weight: 3, ..full(100, 0.0) }, full(300, 1.0)];
    assert_eq!(step(400, &claims, Rule { strategy: Static, ..ONE_PERCENT }), ["300Mi", "100Mi"]);
}

#[test]
fn hill_climb_moves_the_tax_from_the_fastest_to_the_slowest_within_bounds() {
    let at = |millis, claim| Claim { latency: Duration::from_millis(millis), ..claim };
    let rule = Rule { strategy: HillClimb, ..ONE_PERCENT };
    let free = [at(0, full(200, 0.0)), at(20, full(100, 0.0)), at(50, full(100, 0.0)), at(90, full(100, 0.0))];
    assert_eq!(step(500, &free, rule), ["198Mi", "100Mi", "100Mi", "102Mi"]);

    let at_bounds = [bounded(free[0], 200.0, 500.0), free[1], free[2], bounded(free[3], 0.0, 100.0)];
    assert_eq!(step(500, &at_bounds, rule), ["200Mi", "99Mi", "101Mi", "100Mi"]);
}

const ADAPTIVE: Rule = Rule { strategy: Adaptive, ..ONE_PERCENT };

fn adaptive(claims: &[Claim]) -> (Vec<String>, Vec<Course>) {
    let budget: Bytes = claims.iter().map(|claim| claim.share).sum();
    (step(budget.0 >> 20, claims, ADAPTIVE), courses(budget, claims, ADAPTIVE))
}

fn filling(mib_per_step: u64, claim: Claim) -> Claim {
    Claim { outlook: Outlook { fill_per_step: Some(Bytes::mib(mib_per_step)), ..claim.outlook }, ..claim }
}

#[test]
fn adaptive_ignores_small_differences_and_evicts_at_most_the_largest_step() {
    let (shares, courses) = adaptive(&[full(100, 0.52), full(100, 0.48)]);
    assert_eq!((shares, courses), (vec!["100Mi".to_owned(); 2], vec![Course::Stays; 2]));

    let (shares, courses) = adaptive(&[full(100, 1.0), full(100, 0.0)]);
    assert_eq!(shares, ["105Mi", "95Mi"]);
    assert_eq!(courses, [Course::Gains, Course::Gives]);
}

#[test]
fn adaptive_grows_a_cache_no_faster_than_it_fills() {
    let mut claims = [filling(1, full(100, 1.0)), full(100, 0.0)];
    assert_eq!(adaptive(&claims).0, ["101.2Mi", "98.8Mi"]);

    claims[0].outlook.used = Bytes::mib(90);
    let (shares, courses) = adaptive(&claims);
    assert_eq!((&*shares[0], courses[0]), ("100Mi", Course::Fills));
}

#[test]
fn adaptive_grows_a_large_cache_that_fills_slowly() {
    assert_eq!(adaptive(&[filling(1, full(8000, 1.0)), full(8000, 0.0)]).0, ["8001Mi", "7999Mi"]);
}

#[test]
fn adaptive_reaches_the_bounds_and_says_when_the_others_have_nothing_left() {
    let settled = |mut claims: Vec<Claim>| {
        for _ in 0..100 {
            claims = super::claim::with_shares(&claims, decide(Bytes::mib(200), &claims, ADAPTIVE));
        }
        (step(200, &claims, ADAPTIVE), courses(Bytes::mib(200), &claims, ADAPTIVE)[0])
    };
    assert_eq!(settled(vec![bounded(full(100, 1.0), 0.0, 120.0), full(100, 0.0)]).0, ["120Mi", "80Mi"]);
    let (shares, course) = settled(vec![full(100, 1.0), bounded(full(100, 0.0), 40.0, 200.0)]);
    assert_eq!((&*shares[1], course), ("40Mi", Course::FindsNothing));
}

#[test]
fn adaptive_gives_nothing_to_an_idle_cache() {
    let mut claims = [filling(0, full(100, 1.0)), full(100, 0.0), full(100, 0.0)];
    claims[1].outlook.fill_per_step = None;
    assert!(decide(Bytes::mib(300), &claims, ADAPTIVE)[1] <= Bytes::mib(100));
}

#[test]
fn adaptive_passes_over_a_blamed_backend_that_has_no_misses() {
    let (shares, _) = adaptive(&[filling(0, full(100, 0.98)), full(100, 0.02), full(100, 0.0)]);
    assert_eq!(shares, ["100Mi", "105Mi", "95Mi"]);
}

#[test]
fn adaptive_gives_to_the_backend_where_memory_buys_hits() {
    let mut claims = [full(100, 0.8), full(100, 0.2)];
    claims[0].outlook.payoff = 0.02;
    let (shares, courses) = adaptive(&claims);
    assert_eq!(shares, ["95Mi", "105Mi"]);
    assert_eq!(courses, [Course::Futile, Course::Gains]);
}

#[test]
fn adaptive_favours_the_cache_that_is_slow_to_fill() {
    assert_eq!(adaptive(&[filling(1, full(100, 0.5)), filling(30, full(100, 0.5))]).1, [Course::Gains, Course::Gives]);
}

#[test]
fn adaptive_holds_with_no_tax_and_slows_down_for_a_long_window() {
    let claims = [full(100, 1.0), full(100, 0.0)];
    assert_eq!(step(200, &claims, Rule { tax: 0.0, ..ADAPTIVE }), ["100Mi", "100Mi"]);
    assert_eq!(step(200, &claims, Rule { steps_in_window: 250.0, ..ADAPTIVE }), ["100.9Mi", "99.1Mi"]);
}

#[test]
fn projection_lands_where_the_steps_do() {
    let budget = Bytes::mib(300);
    let mut claims = vec![full(100, 0.7), full(100, 0.3), bounded(full(100, 0.0), 50.0, 300.0)];
    let projected = project(budget, &claims, ONE_PERCENT, 120.0);
    for _ in 0..120 {
        claims = super::claim::with_shares(&claims, decide(budget, &claims, ONE_PERCENT));
    }
    for (claim, projected) in claims.iter().zip(projected) {
        assert!(claim.share.0.abs_diff(projected.0) < 1 << 20, "{} against {projected}", claim.share);
    }
}

#[test]
fn pace_frees_unused_memory_at_once_and_evicts_slowly() {
    let (pace, mib) = (Pace { max_step: 0.05, tax: 0.01 }, Bytes::mib);
    assert_eq!(pace.lowest(mib(1000), mib(200), mib(200), mib(1)), mib(190));
    assert_eq!(Pace { max_step: 0.01, ..pace }.lowest(mib(40), mib(40), mib(40), mib(1)), mib(39));
}

fn amount() -> impl Strategy<Value = Bytes> {
    (0..=Bytes::MAX.0, 0..48_u32).prop_map(|(count, shift)| Bytes(count >> shift))
}

/// A budget that fits the minimums, claims on it, and a rule.
fn any_step() -> impl Strategy<Value = (Bytes, Vec<Claim>, Rule)> {
    let blame = prop_oneof![Just(0.0), 0.0..=1.0];
    let outlook = (blame.clone(), amount(), 0.02..=10.0, prop::option::of(amount()))
        .prop_map(|(blame, used, payoff, fill_per_step)| Outlook { blame, used, payoff, fill_per_step });
    let bounds = (amount(), amount()).prop_map(|(min, max)| Range::new(min / 64, max));
    let latency = (0..6_u64).prop_map(Duration::from_millis);
    let claim = (amount(), bounds, 1..=Bytes::MAX.0, blame, any::<bool>(), latency, outlook).prop_map(
        |(share, bounds, weight, blame, can_use_more, latency, outlook)| Claim {
            share,
            bounds,
            weight,
            blame,
            can_use_more,
            latency,
            outlook,
        },
    );
    let strategy = prop::sample::select(vec![RobinHood, HillClimb, Adaptive, Static]);
    let rule = (strategy, 0.0..=1.0, 0.0..=1.0, 0.0..100.0)
        .prop_map(|(strategy, tax, max_step, steps_in_window)| Rule { strategy, tax, max_step, steps_in_window });
    (amount(), prop::collection::vec(claim, 1..24), rule).prop_map(|(spare, claims, rule)| {
        (spare / 2 + claims.iter().map(|claim| claim.bounds.min()).sum(), claims, rule)
    })
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 2000, ..crate::testing::seeded() })]

    #[test]
    fn sum_never_exceeds_the_budget((budget, claims, rule) in any_step()) {
        prop_assert!(decide(budget, &claims, rule).into_iter().sum::<Bytes>() <= budget);
    }

    #[test]
    fn bounds_hold((budget, claims, rule) in any_step()) {
        for (claim, share) in claims.iter().zip(decide(budget, &claims, rule)) {
            prop_assert!(claim.bounds.contains(share));
        }
    }

    #[test]
    fn nothing_but_rounding_is_lost((budget, claims, rule) in any_step()) {
        let takeable = budget.min(claims.iter().map(|claim| claim.bounds.max()).sum());
        let lost = takeable - decide(budget, &claims, rule).into_iter().sum();
        prop_assert!(lost <= Bytes(2) * claims.len(), "lost {lost:?}");
    }

    #[test]
    fn order_of_backends_does_not_matter((budget, mut claims, rule) in any_step(), turn in any::<prop::sample::Index>()) {
        let mut expected = decide(budget, &claims, rule);
        let turn = turn.index(claims.len());
        claims[turn..].reverse();
        expected[turn..].reverse();
        prop_assert_eq!(decide(budget, &claims, rule), expected);
    }
}
