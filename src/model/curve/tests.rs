//! The estimator on made-up rounds, whose true curves are known.

use std::time::Duration;

use proptest::prelude::*;

use super::*;
use crate::api::Bytes;

const KEYS: u32 = 100_000;
const KEY: Bytes = Bytes::kib(1);
const LIMIT: Bytes = Bytes::kib(KEYS as u64);

/// A full cache with 30% misses, each of which evicts a key.
#[derive(Clone, Copy)]
struct Cache {
    contents: Contents,
    traffic: Traffic,
    /// Of all lookups, the part that hits in the whole memory if all of it is read as it is at this depth.
    density: fn(f64) -> f64,
    time_to_live: Option<u32>,
    /// How many lookups the sample stands for.
    seen: f64,
}

impl Cache {
    fn new(density: fn(f64) -> f64) -> Self {
        let contents =
            Contents { limit: Some(LIMIT), used: LIMIT, peak: LIMIT, keys: KEYS.into(), ..Contents::default() };
        let time = Duration::from_secs(30);
        let traffic = Traffic { time, hits: 70_000, misses: 30_000, evictions: 30_000, ..Traffic::default() };
        Self { contents, traffic, density, time_to_live: None, seen: 5000.0 }
    }

    fn not_evicting(self) -> Self {
        Self { traffic: Traffic { evictions: 0, ..self.traffic }, ..self }
    }

    fn curve(&self) -> Option<MissCurve> {
        let mut due = 0.0;
        let key = |coldness: u32| {
            due += (self.density)((f64::from(coldness) + 0.5) / f64::from(KEYS)) * self.seen / f64::from(KEYS);
            let uses = due.floor().min(1.0);
            due -= uses;
            Watched { coldness, bytes: KEY, uses: uses as f32, time_to_live: self.time_to_live }
        };
        let keys = (0..KEYS).map(key).collect();
        let mut survey = Survey::new(Order::Recency);
        survey.add(Round { keys, lookups: self.seen, new_keys: 0.0, population: KEYS.into(), repeats: 0.0 });
        MissCurve::new(survey, &self.contents, self.traffic)
    }

    fn misses_at(&self, times: f64) -> f64 {
        self.curve().unwrap().at(LIMIT.scale(times)).likely
    }

    fn reading(&self) -> Reading {
        Reading { contents: self.contents, traffic: self.traffic, curve: self.curve(), is_fixed: false }
    }
}

/// Each doubling saves 0.07.
fn zipf(depth: f64) -> f64 {
    0.1 / depth.max(0.05)
}

fn hot_top(depth: f64) -> f64 {
    if depth < 0.1 { 7.0 } else { 0.0 }
}

#[track_caller]
fn assert_near(found: f64, expected: f64) {
    assert!((found - expected).abs() < 0.015, "{found} is not {expected}");
}

#[test]
fn zipf_is_measured_and_carried_on() {
    for doublings in -2..=1 {
        assert_near(Cache::new(zipf).misses_at(2_f64.powi(doublings)), 0.3 - 0.069 * f64::from(doublings));
    }
}

#[test]
fn hits_that_do_not_thin_out_are_carried_on_until_no_miss_is_left_to_save() {
    let mut cache = Cache::new(|_| 0.7);
    cache.traffic.evictions = 25_000;
    assert_near(cache.misses_at(0.5), 0.65);
    assert_near(cache.misses_at(1.2), 0.16);
    assert_near(cache.misses_at(2.0), 0.05);
}

#[test]
fn keys_that_would_expire_first_gain_nothing() {
    assert_near(Cache { time_to_live: Some(5), ..Cache::new(zipf) }.misses_at(2.0), 0.3);
}

#[test]
fn overwrites_are_no_misses_but_the_range_allows_that_they_are_reads() {
    let mut cache = Cache::new(zipf);
    cache.traffic.sets = 30_000 + 70_000;
    let half = cache.curve().unwrap().at(LIMIT / 2);
    assert_near(half.likely, 0.335);
    assert!(half.high > 0.37);
}

#[test]
fn few_events_give_no_curve_and_no_advice() {
    let cache = Cache { seen: 25.0, ..Cache::new(hot_top) };
    assert_eq!(cache.curve(), None);
    assert_eq!(cache.reading().advice(), Advice { limit: Some(LIMIT), verdict: Verdict::CannotTell });
}

#[test]
fn sample_that_is_too_small_to_prove_a_shrink_harmless_asks_for_a_longer_watch() {
    let mut cache = Cache { seen: 500.0, ..Cache::new(hot_top) };
    cache.traffic.misses = 0;
    let reading = cache.reading();
    assert_eq!((reading.advice().verdict, reading.shortfall().map(f64::round)), (Verdict::CannotTell, Some(5.0)));
}

#[test]
fn such_a_sample_is_not_remembered_as_a_need_for_all_the_memory() {
    let mut cache = Cache { seen: 500.0, ..Cache::new(|depth| if depth < 0.5 { 2.0 } else { 0.0 }) };
    cache.traffic.misses = 0;
    assert_eq!(Worth::of(&cache.reading(), LIMIT, &mut DailyMost::default(), Duration::ZERO), None);
}

#[test]
fn advice_follows_the_curve() {
    let advice = |density| Cache::new(density).reading().advice();
    assert_eq!(advice(hot_top), Advice { limit: Some(Bytes::mib(19)), verdict: Verdict::Shrink });
    assert_eq!(advice(|depth| zipf(depth) / 2.0), Advice { limit: Some(LIMIT), verdict: Verdict::Keep });
    assert_eq!(advice(zipf).verdict, Verdict::Grow);
}

#[test]
fn keys_that_are_deleted_may_have_been_read_first() {
    let mut cache = Cache::new(hot_top);
    cache.traffic.deletes = 20_000;
    assert_eq!(cache.reading().advice().verdict, Verdict::Keep);
}

#[test]
fn unused_memory_goes_unless_it_has_been_used_or_will_be() {
    let mut cache = Cache::new(|_| 0.7).not_evicting();
    cache.contents.limit = Some(LIMIT * 4);
    assert_eq!(cache.reading().advice(), Advice { limit: Some(Bytes::mib(123)), verdict: Verdict::Shrink });

    let at_night = Cache { contents: Contents { peak: LIMIT * 3, ..cache.contents }, ..cache };
    assert_eq!(at_night.reading().advice().limit, Some(LIMIT * 4));
    let filling = Cache { traffic: Traffic { growth: 300, ..cache.traffic }, ..cache };
    assert_eq!(filling.reading().advice(), Advice { limit: Some(LIMIT * 4), verdict: Verdict::StillFilling });
}

#[test]
fn split_feeds_the_hungry_from_the_idle_and_leaves_a_store_alone() {
    let [idle, hungry] = [hot_top, zipf].map(|density| Cache::new(density).reading());
    let store = Reading { is_fixed: true, ..idle.clone() };

    let split = best_split(&[&idle, &hungry, &store]).unwrap();

    assert!(split[0] < LIMIT / 3 && split[1] > LIMIT.scale(1.6) && split[2] == LIMIT, "{split:?}");
    assert!(split.into_iter().sum::<Bytes>() <= LIMIT * 3);
    assert_eq!(best_split(&[&hungry, &hungry, &store]), None);
}

#[test]
fn forecast_starts_from_the_present_misses_and_scales_with_the_caches() {
    let worth = Worth::of(&Cache::new(zipf).reading(), LIMIT * 3, &mut DailyMost::default(), Duration::ZERO).unwrap();

    let halved = worth.forecast((LIMIT * 3, 0.1), LIMIT.scale(1.5));

    assert_near(halved.likely, 0.169);
    assert!(halved.low < halved.likely && halved.likely < halved.high && worth.needed > LIMIT * 3);
    assert_eq!(worth.forecast((LIMIT * 2, 0.1), LIMIT * 2), Estimate { low: 0.1, likely: 0.1, high: 0.1 });
    assert_eq!([LIMIT / 3, LIMIT * 3, LIMIT * 4].map(|memory| worth.is_extrapolated(memory)), [true, false, true]);
}

#[test]
fn memory_is_enough_only_if_more_would_not_help_and_a_quiet_hour_does_not_lower_it() {
    let mut earlier = DailyMost::default();
    let mut enough = |hour, cache: Cache| {
        Worth::of(&cache.reading(), LIMIT, &mut earlier, Duration::from_hours(hour)).unwrap().enough()
    };
    let (dead, hungry) = (Cache::new(hot_top), Cache::new(zipf));
    let just_grown = Cache { traffic: Traffic { growth: 300, ..hungry.not_evicting().traffic }, ..hungry };

    assert_eq!(enough(0, just_grown), None);
    assert!(enough(1, dead).is_some_and(|memory| memory < LIMIT / 4));
    assert_eq!(enough(2, hungry), None);
    assert!(enough(3, dead) > Some(LIMIT));
    assert!(enough(28, dead).is_some_and(|memory| memory < LIMIT / 4));
}

proptest! {
    #![proptest_config(crate::testing::seeded())]

    #[test]
    fn any_curve_falls_within_its_range_and_its_advice_is_in_bounds(
        keys in prop::collection::vec((0..50_u32, 1..5000_u64, 0..2_u8, prop::option::of(0..100_u32)), 1..60),
        (hits, misses, evictions, sets, deletes) in (1..9000_u64, 0..9000_u64, 0..3_u64, 0..9000_u64, 0..9_u64),
        used in 2..200_u64,
    ) {
        let watched = |(coldness, bytes, uses, time_to_live): (_, _, u8, _)| {
            Watched { coldness, bytes: Bytes(bytes), uses: uses.into(), time_to_live }
        };
        let mut survey = Survey::new(Order::Recency);
        let keys = keys.into_iter().map(watched).collect();
        survey.add(Round { keys, lookups: 1e7, new_keys: 100.0, population: 20_000, repeats: 0.0 });
        let (limit, used) = (Bytes::mib(128), Bytes::mib(used));
        let contents = Contents { limit: Some(limit), used, overhead: Bytes::mib(1), keys: 20_000, ..Contents::default() };
        let traffic = Traffic { hits, misses, evictions: evictions * 999, sets, deletes, ..Cache::new(zipf).traffic };
        let curve = MissCurve::new(survey, &contents, traffic).unwrap();
        let reading = Reading { contents, traffic, curve: Some(curve.clone()), is_fixed: false };

        let points: Vec<Estimate> = reading.limits().map(|limit| curve.at(limit)).collect();
        for point in &points {
            prop_assert!(0.0 <= point.low && point.low <= point.likely && point.likely <= point.high && point.high <= 1.0);
        }
        prop_assert!(points.is_sorted_by(|smaller, larger| smaller.likely >= larger.likely - 1e-6));
        prop_assert!((limit / 8..=limit * 2).contains(&reading.advice().limit.unwrap()));
    }
}
