//! Each stage on plain values. Amounts are in MiB.

use std::time::Duration;

use super::past::{BackendPast, Start};
use super::{Blocker, CurrentShare, blockers, current_share, inputs, limits};
use crate::allocate::{Growth, Range, Rule, SMALLEST_CACHE, StepInput, grants};
use crate::api::{Budget, Bytes, Scope, Strategy};
use crate::control::snapshot::*;

const STEP: Duration = Duration::from_secs(5);
const NO_PACE: Rule =
    Rule { strategy: Strategy::Static, max_step: 1.0, tax: 0.0, interval: STEP, window: STEP, steps: 1.0 };

type Backend = (BackendSnapshot, Start);

struct Opened {
    snapshot: Snapshot,
    pasts: Vec<BackendPast>,
    current_shares: Vec<CurrentShare>,
}

impl Opened {
    fn unread(&self) -> Bytes {
        self.snapshot.backends.iter().zip(&self.current_shares).map(|(backend, current)| current.unread(backend)).sum()
    }
}

fn full(mib: u64) -> CacheSnapshot {
    let size = Bytes::mib(mib);
    let seen = CacheStats { limit: size, size, footprint: size, used: size, ..CacheStats::default() };
    CacheSnapshot { seen: Some(seen), has_problem: false, ..unread() }
}

fn unread() -> CacheSnapshot {
    CacheSnapshot {
        index: 0,
        name: "cache".into(),
        is_terminating: false,
        has_problem: true,
        least: SMALLEST_CACHE,
        found: Bytes::ZERO,
        is_unlimited: false,
        seen: None,
        last_share: None,
    }
}

fn guessed(mib: u64, cache: CacheSnapshot) -> CacheSnapshot {
    CacheSnapshot { last_share: Some(Size::Guessed(Bytes::mib(mib))), ..cache }
}

fn backend<const M: usize, const H: usize>(movable: [CacheSnapshot; M], held: [CacheSnapshot; H]) -> Backend {
    let (page_size, bounds) = (Bytes(1), Range::new(SMALLEST_CACHE, Bytes::MAX));
    let alone =
        |cache| ShardSnapshot { members: vec![cache], reservations: 0, page_size, bounds, max_for_now: Bytes::MAX };
    let snapshot =
        BackendSnapshot { movable: movable.map(alone).into(), held: held.into(), ..BackendSnapshot::default() };
    (snapshot, Start::Limits { earlier: None })
}

fn starting(start: Start, (snapshot, _): Backend) -> Backend {
    (snapshot, start)
}

fn with_min(mib: u64, (snapshot, start): Backend) -> Backend {
    (BackendSnapshot { min: Some(Bytes::mib(mib)), ..snapshot }, start)
}

fn share(mib: u64) -> Start {
    Start::Share(Bytes::mib(mib))
}

fn earlier(mib: u64) -> Start {
    Start::Limits { earlier: Some(Bytes::mib(mib)) }
}

fn started<const N: usize>(mib: u64, backends: [Backend; N]) -> Opened {
    let memory = Bytes::mib(mib);
    let with_past = |(snapshot, start)| {
        (snapshot, BackendPast { start, weight: 1, initial: None, model: None, is_curve_awaited: false })
    };
    let (backends, pasts): (Vec<_>, Vec<_>) = backends.into_iter().map(with_past).unzip();
    let spec = Budget { memory: Some(memory), min: None, per: Scope::Policy, headroom: 0.25, slack: 0.25 };
    let snapshot = Snapshot { id: String::new(), spec, memory, room: memory, backends };
    Opened { current_shares: current_share::of_all(&snapshot, &pasts, memory), snapshot, pasts }
}

fn mib(amounts: impl Iterator<Item = Bytes>) -> Vec<u64> {
    amounts.map(|amount| (amount + Bytes::kib(1)).0 >> 20).collect()
}

fn shares(budget: &Opened) -> Vec<u64> {
    mib(budget.current_shares.iter().map(|current| current.share))
}

fn minimums(Opened { snapshot, pasts, current_shares }: Opened) -> Vec<u64> {
    let (inputs, _) = inputs::make(&snapshot, &pasts, &current_shares, snapshot.room, 0.25);
    mib(inputs.iter().map(|input| input.bounds.min()))
}

fn limits(Opened { snapshot, pasts, current_shares }: Opened, pace: Rule, may_grow: bool) -> Vec<u64> {
    let (inputs, movable_memory) = inputs::make(&snapshot, &pasts, &current_shares, snapshot.room, 0.25);
    let step = StepInput { rule: pace, budget: movable_memory, least: None, signal: None, is_behind: false };
    let shares = limits::Shares { current: &current_shares, inputs: &inputs, decisions: &[] };
    let limits = limits::toward(&snapshot, shares, step, movable_memory, may_grow, true);
    mib(limits.iter().flatten().map(|next| next.limit))
}

#[test]
fn remembered_share_outlasts_a_lost_limit() {
    let backends = [starting(share(300), backend([full(64)], [])), backend([full(100)], [])];
    assert_eq!(shares(&started(400, backends)), [300, 100]);
}

#[test]
fn unread_cache_is_taken_to_hold_what_is_left_over() {
    let budget = started(400, [backend([full(100)], []), backend([], [unread()])]);
    assert_eq!((shares(&budget), budget.unread()), (vec![100, 300], Bytes::mib(300)));
}

#[test]
fn guesses_leave_no_byte_to_rounding() {
    let budget = started(400, [backend([full(300)], []), backend([], [unread(), unread(), unread()])]);
    assert_eq!(budget.unread(), Bytes::mib(100));
}

#[test]
fn guess_that_was_too_high_goes_to_the_caches_that_are_still_unread() {
    let shares_after_reading = |cache| {
        let read = starting(share(200), backend([guessed(200, cache)], []));
        shares(&started(400, [read, starting(share(200), backend([], [guessed(200, unread())]))]))
    };
    let mut restarted = full(50);
    restarted.seen.as_mut().unwrap().started_unseen = true;
    assert_eq!([full(50), full(250), restarted].map(shares_after_reading), [[50, 350], [250, 200], [50, 400]]);
}

#[test]
fn memory_that_no_limit_has_goes_back_to_who_had_it() {
    let backends = [starting(earlier(300), backend([full(64)], [])), starting(earlier(100), backend([full(100)], []))];
    assert_eq!(shares(&started(400, backends)), [300, 100]);
}

#[test]
fn absent_backend_is_kept_its_share_by_weight_and_takes_its_part_of_a_cut() {
    assert_eq!(shares(&started(400, [backend([full(100)], []), backend([], [])])), [100, 200]);
    let backends = [starting(share(400), backend([full(400)], [])), starting(share(400), backend([], []))];
    assert_eq!(shares(&started(400, backends)), [400, 200]);
}

#[test]
fn reserved_replica_counts_as_its_primary_does() {
    let mut awaiting = starting(share(200), backend([full(100)], []));
    awaiting.0.movable[0].reservations = 1;
    assert_eq!(limits(started(300, [awaiting, backend([full(100)], [])]), NO_PACE, true), [100, 100]);
}

#[test]
fn default_minimums_give_way_to_explicit_ones() {
    let with_min = |mib| with_min(mib, backend([full(400)], []));
    assert_eq!(minimums(started(800, [with_min(200), backend([full(400)], [])])), [200, 100]);
    assert_eq!(minimums(started(800, [with_min(750), backend([full(400)], [])])), [750, 50]);
}

#[test]
fn held_cache_counts_toward_its_backends_minimum() {
    let partly_held = with_min(300, backend([full(200)], [full(200)]));
    assert_eq!(minimums(started(800, [partly_held, backend([full(400)], [])])), [100, 100]);
}

#[test]
fn share_is_split_evenly_at_the_pace_of_a_step() {
    let uneven = || started(400, [backend([full(300), full(100)], [])]);
    assert_eq!(limits(uneven(), NO_PACE, true), [200, 200]);
    assert_eq!(limits(uneven(), Rule { max_step: 0.1, ..NO_PACE }, true), [270, 200]);
}

#[test]
fn others_lend_to_a_held_cache_that_is_larger_than_its_share() {
    let large = CacheSnapshot { last_share: Some(Size::Read(Bytes::mib(200))), ..full(300) };
    let backends = [starting(share(200), backend([], [large])), starting(share(200), backend([full(200)], []))];
    assert_eq!(limits(started(400, backends), NO_PACE, true), [100]);
}

#[test]
fn without_growth_nothing_is_evicted_for_a_cache_that_has_no_pages_to_take_it() {
    let budget = || started(400, [300, 100].map(|mib| starting(share(mib), backend([full(200)], []))));
    assert_eq!(limits(budget(), NO_PACE, true), [300, 100]);
    assert_eq!(limits(budget(), NO_PACE, false), [200, 200]);
}

#[test]
fn growth_gets_only_what_is_spare_and_replicas_count_each() {
    let growth =
        |copies| Growth { sizes: vec![Bytes::mib(100); copies], limit: Bytes::mib(200), page_size: Bytes::mib(1) };
    assert_eq!(mib(grants(Bytes::mib(400), &[growth(1), growth(2)]).into_iter()), [133, 133]);
}

#[test]
fn blockers_name_a_budget_that_is_too_small_and_memory_that_stays_resident() {
    let held = CacheSnapshot { has_problem: true, ..full(390) };
    let crowded = started(400, [backend([full(100)], []), backend([], [held])]);
    assert!(matches!(blockers::too_small(&crowded.snapshot), Some(Blocker::CrowdedOut { .. })));

    let mut unshrinkable = full(390);
    unshrinkable.seen.as_mut().unwrap().smallest = Bytes::mib(390);
    let crowded = started(400, [backend([full(32)], []), backend([unshrinkable], [])]);
    assert!(matches!(blockers::too_small(&crowded.snapshot), Some(Blocker::CrowdedOut { .. })));

    let is_stopped_by = |mib| {
        let mut cache = full(400);
        cache.seen.as_mut().unwrap().unreleased = Bytes::mib(mib);
        blockers::not_released(&started(400, [backend([cache], [])]).snapshot).is_some()
    };
    assert_eq!([100, 101].map(is_stopped_by), [false, true]);
}
