//! The estimator on made-up rounds, whose true curves are known.

use std::time::Duration;

use proptest::prelude::*;

use super::census::{Census, Counted, DAY};
use super::survey::{Round, Watched};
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
    time_to_live: Option<Duration>,
    /// Of the deepest keys. It falls evenly to zero at the top.
    longest_idle: Duration,
    /// How many lookups the sample stands for.
    seen: f64,
}

impl Cache {
    fn new(density: fn(f64) -> f64) -> Self {
        let contents =
            Contents { limit: Some(LIMIT), used: LIMIT, peak: LIMIT, keys: KEYS.into(), ..Contents::default() };
        let time = Duration::from_secs(30);
        let traffic = Traffic { time, hits: 700_000, misses: 300_000, evictions: 300_000, ..Traffic::default() };
        Self { contents, traffic, density, time_to_live: None, longest_idle: Duration::from_secs(20), seen: 5000.0 }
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
            Watched { coldness, bytes: KEY, uses: uses as f32, earlier_uses: 0, time_to_live: self.time_to_live }
        };
        let keys = (0..KEYS).map(key).collect();
        let mut survey = Survey::new(Order::Recency);
        let traffic = Traffic { time: self.traffic.time, hits: self.seen as u64, ..Traffic::default() };
        survey.add(Round { keys, traffic, blind: 0.0, population: KEYS.into(), keys_held: KEYS.into() });
        let counted = |rank: u32| {
            let (idle, is_recent) = (self.longest_idle * rank / KEYS, rank < KEYS / 100);
            Counted { bytes: KEY, idle, is_recent, is_busy: is_recent, was_used: is_recent, may_hide_reads: false }
        };
        survey.take_census(Census::of((0..KEYS).map(counted).collect(), &self.contents), 0);
        MissCurve::new(&survey, &self.contents, self.traffic)
    }

    fn model(&self) -> MissModel {
        <MissModel>::measured(&self.reading()).unwrap()
    }

    fn misses_at(&self, times: f64) -> f64 {
        self.curve().unwrap().at(LIMIT.scale(times)).likely
    }

    fn reading(&self) -> Reading {
        Reading { contents: self.contents, traffic: self.traffic, curve: self.curve(), obstacle: None }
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
    cache.traffic.evictions = 250_000;
    assert_near(cache.misses_at(0.5), 0.65);
    assert_near(cache.misses_at(1.2), 0.16);
    assert_near(cache.misses_at(2.0), 0.05);
}

#[test]
fn keys_that_would_expire_first_gain_nothing() {
    assert_near(Cache { time_to_live: Some(Duration::ZERO), ..Cache::new(zipf) }.misses_at(2.0), 0.3);
}

#[test]
fn overwrites_are_no_misses_but_the_range_allows_that_they_are_reads() {
    let mut cache = Cache::new(zipf);
    cache.traffic.sets = 300_000 + 700_000;
    let half = cache.curve().unwrap().at(LIMIT / 2);
    assert_near(half.likely, 0.335);
    assert!(half.high > 0.37);
}

fn verdict(cache: Cache) -> (Verdict, Option<Cause>) {
    let advice = cache.reading().advice();
    (advice.verdict, advice.cause)
}

#[test]
fn few_events_give_no_curve_and_no_advice() {
    let cache = Cache { seen: 25.0, ..Cache::new(hot_top) };
    assert_eq!((cache.curve(), verdict(cache)), (None, (Verdict::CannotTell, None)));
}

#[test]
fn sample_that_is_too_small_to_prove_a_shrink_harmless_asks_for_a_longer_watch() {
    let mut cache = Cache { seen: 500.0, ..Cache::new(hot_top) };
    cache.traffic.misses = 0;
    assert_eq!(verdict(cache), (Verdict::CannotTell, Some(Cause::TooFewEvents)));
    assert_eq!(cache.reading().time_needed().map(|time| time.as_secs()), Some(187));
}

#[test]
fn advice_follows_the_curve() {
    let advice = Cache::new(hot_top).reading().advice();
    assert_eq!((advice.limit, advice.verdict), (Some(Bytes::mib(19)), Verdict::Shrink));
    assert_eq!(verdict(Cache::new(zipf)), (Verdict::Grow, None));
    assert_eq!(verdict(Cache::new(zipf).not_evicting()), (Verdict::Keep, None));
    assert_eq!(verdict(Cache::new(|depth| zipf(depth) / 2.0)), (Verdict::CannotTell, Some(Cause::GainNotMeasured)));
}

#[test]
fn keys_are_dead_only_after_a_turnover_or_a_day() {
    let slow = Cache { longest_idle: Duration::from_hours(2), ..Cache::new(hot_top) };
    assert_eq!(verdict(slow), (Verdict::CannotTell, Some(Cause::ShortWatch)));
    assert_eq!(slow.reading().time_needed().map(|time| time.as_secs().div_ceil(3600)), Some(3));

    // Half of the keys have been idle for over a day.
    let advice = Cache { longest_idle: DAY * 2, ..slow }.reading().advice();
    assert_eq!((advice.limit, advice.verdict), (Some(Bytes::mib(77)), Verdict::Shrink));
}

#[test]
fn keys_that_are_deleted_may_have_been_read_first() {
    let mut cache = Cache::new(hot_top);
    cache.traffic.deletes = 200_000;
    assert_eq!(verdict(cache).0, Verdict::CannotTell);
}

#[test]
fn unused_memory_goes_unless_it_has_been_used_or_will_be() {
    let advice = |cache: Cache| (cache.reading().advice().limit, verdict(cache).0);
    let mut cache = Cache::new(|_| 0.7).not_evicting();
    cache.contents.limit = Some(LIMIT * 4);
    assert_eq!(advice(cache), (Some(Bytes::mib(123)), Verdict::Shrink));

    let at_night = Cache { contents: Contents { peak: LIMIT * 3, ..cache.contents }, ..cache };
    assert_eq!(advice(at_night).0, Some(LIMIT * 4));
    let between_batches = Contents { limit: Some(LIMIT * 32), peak: LIMIT * 8, ..cache.contents };
    assert!((LIMIT * 10..=LIMIT * 16).contains(&advice(Cache { contents: between_batches, ..cache }).0.unwrap()));
    let filling = Cache { traffic: Traffic { growth: 300, ..cache.traffic }, ..cache };
    assert_eq!(advice(filling), (Some(LIMIT * 4), Verdict::StillFilling));
}

#[test]
fn split_feeds_the_hungry_from_the_idle_and_leaves_a_store_alone() {
    let [idle, hungry] = [hot_top, zipf].map(|density| Cache::new(density).reading());
    let store = Reading { obstacle: Some(Cause::MayBeAStore), ..idle.clone() };

    let split = best_split(&[&idle, &hungry, &store]).unwrap();

    assert!(split[0] < LIMIT / 3 && split[1] > LIMIT.scale(1.6) && split[2] == LIMIT, "{split:?}");
    assert!(split.into_iter().sum::<Bytes>() <= LIMIT * 3);
    assert_eq!(best_split(&[&hungry, &hungry, &store]), None);
}

#[test]
fn forecast_starts_from_the_present_misses_and_scales_with_the_caches() {
    let model = Cache::new(zipf).model().times(3.0);

    let halved = model.forecast((LIMIT * 3, 0.1), LIMIT.scale(1.5));

    assert_near(halved.likely, 0.169);
    assert!(halved.low < halved.likely && halved.likely < halved.high && model.needed > LIMIT * 3);
    assert_eq!([LIMIT / 3, LIMIT * 3, LIMIT * 4].map(|memory| model.is_extrapolated(memory)), [true, false, true]);
    // Beyond its last point, the curve rules nothing out.
    assert!(model.forecast((LIMIT * 7, 0.15), LIMIT * 8).low < 0.01);
}

#[test]
fn memory_is_enough_only_if_more_would_not_help_and_a_quiet_hour_does_not_lower_it() {
    let mut valuation = Valuation::default();
    let mut enough = |hour, cache: Cache| {
        valuation.add(&cache.reading(), LIMIT, Duration::from_hours(hour));
        valuation.model().unwrap().enough()
    };
    let (dead, hungry) = (Cache::new(hot_top), Cache::new(zipf));
    let just_grown = Cache { traffic: Traffic { growth: 300_000, ..hungry.not_evicting().traffic }, ..hungry };
    let unproven = Cache { longest_idle: Duration::from_hours(2), ..dead };

    assert_eq!([enough(0, just_grown), enough(26, unproven)], [None; 2]);
    assert!(enough(27, dead).is_some_and(|memory| memory < LIMIT / 4));
    assert_eq!([enough(28, hungry), enough(29, dead)], [None; 2]);
    assert!(enough(54, dead).is_some_and(|memory| memory < LIMIT / 4));
}

#[test]
fn early_reading_of_the_next_watch_does_not_replace_a_curve_that_still_holds() {
    let mut dead = Cache::new(hot_top);
    dead.traffic.misses = 0;
    let mut early = Cache { longest_idle: Duration::from_hours(2), ..dead };
    let mut valuation = Valuation::default();
    let mut is_taken = |cache: Cache| valuation.add(&cache.reading(), LIMIT, Duration::ZERO);

    assert_eq!([is_taken(early), is_taken(dead), is_taken(early)], [true, true, false]);
    early.traffic.misses = 300_000;
    assert!(is_taken(early));
}

proptest! {
    #![proptest_config(crate::testing::seeded())]

    #[test]
    fn any_curve_falls_within_its_range_and_its_advice_is_in_bounds(
        looks in prop::collection::vec(
            prop::collection::btree_map(0..150_u64, (0..9_u32, 1..5000_u64, prop::option::of(0..30_u64)), 1..150),
            2..8,
        ),
        (hits, misses, evictions, sets, deletes) in (1..9000_u64, 0..9000_u64, 0..3_u64, 0..9000_u64, 0..9_u64),
        used in 2..200_u64,
    ) {
        let (limit, used) = (Bytes::mib(128), Bytes::mib(used));
        let contents = Contents { limit: Some(limit), used, overhead: Bytes::mib(1), keys: 20_000, ..Contents::default() };
        let traffic = Traffic { hits, misses, evictions: evictions * 9999, sets, deletes, ..Cache::new(zipf).traffic };
        let mut slice = Slice::new(Order::Recency);
        for (index, keys) in (1..).zip(looks) {
            let seen = |(id, (idle, bytes, expires)): (u64, (u32, u64, Option<u64>))| {
                let details = Details { bytes: Bytes(bytes), expires: expires.map(Duration::from_secs) };
                Seen { id, mark: Mark::Idle(idle), details }
            };
            let (at, keys) = (Duration::from_secs(2 * index), keys.into_iter().map(seen).collect());
            slice.add(&Look { at, keys, fraction: 0.01, contents, traffic: Traffic { hits: 10_000_000, ..traffic }, blind: 0.0 });
        }
        let curve = MissCurve::new(slice.survey(), &contents, traffic).unwrap();
        let reading = Reading { contents, traffic, curve: Some(curve.clone()), obstacle: None };

        let points: Vec<Estimate> = reading.limits().map(|limit| curve.at(limit)).collect();
        for point in &points {
            prop_assert!(0.0 <= point.low && point.low <= point.likely && point.likely <= point.high && point.high <= 1.0);
        }
        prop_assert!(points.is_sorted_by(|smaller, larger| smaller.likely >= larger.likely - 1e-6));
        prop_assert!((limit / 8..=limit * 2).contains(&reading.advice().limit.unwrap()));
    }
}
