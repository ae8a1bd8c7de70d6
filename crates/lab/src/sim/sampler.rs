//! Miss curves as the operator gets them: from a slice of each cache's keys, by its estimator, at its pace.

use std::collections::BTreeMap;
use std::time::Duration;

use tailcache::internal::curve::{
    Allowance, Conditions, Contents, Costs, Details, Look, Mark, MissCurve, MissModel, Order, Pace, Reading, Schedule,
    Seen, Slice, Traffic, Valuation,
};
use tailcache::internal::{Bytes, Counters};

use super::clock::TICK;
use super::lru::{Caches, Item};

/// The part of the keys whose last uses are noted. No slice is larger.
const NOTED: f64 = 1.0 / 16.0;
const COSTS: Costs =
    Costs { lookups: 1.0, first_lookups: 0.0, keys_a_second: 2000.0, overhead: Duration::ZERO, expires_keys: false };

/// For one backend.
#[derive(Clone, Default)]
pub struct Sampler {
    /// By the hash of its key: an item, and the second of its last use.
    noted: BTreeMap<u64, (Item, f64)>,
    valuation: Valuation,
    peak: Bytes,
    next_watch: usize,
    watch: Option<Watch>,
}

/// A cache when a tick has ended.
#[derive(Clone, Copy)]
pub struct Moment {
    pub tick: usize,
    pub counters: Counters,
    pub limit: Bytes,
}

#[derive(Clone)]
struct Watch {
    slice: Slice,
    pace: Pace,
    began: Moment,
    /// The slice's fraction of the keys, and the last look at it.
    looked: Option<(f64, Moment)>,
    schedule: Schedule,
}

impl Sampler {
    pub fn model(&self) -> Option<MissModel> {
        self.valuation.model()
    }

    pub fn note_use(&mut self, item: Item, second: f64) {
        let hash = u64::from(item.key).wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        if hash <= highest_hash(NOTED) {
            self.noted.insert(hash, (item, second));
        }
    }

    pub fn tick(&mut self, now: Moment, caches: &Caches) {
        self.peak = self.peak.max(now.counters.bytes);
        let Counters { bytes, keys, .. } = now.counters;
        let contents = Contents { limit: Some(now.limit), used: bytes, peak: self.peak, keys, ..Contents::default() };
        let Some(watch) = &mut self.watch else {
            self.watch = (now.tick >= self.next_watch).then(|| Watch::new(now));
            return;
        };
        if let Some((fraction, traffic)) = watch.due_look(now) {
            self.noted.retain(|_, (item, _)| caches.contains(item.key));
            let second = TICK.as_secs_f64() * (now.tick + 1) as f64;
            let seen = |(&id, &(item, used)): (&u64, &(Item, f64))| {
                let details = Details { bytes: Bytes(item.size.into()), expires: None };
                Seen { id, mark: Mark::Idle((second - used.floor()) as u32), details }
            };
            let keys = self.noted.range(..=highest_hash(fraction)).map(seen).collect();
            watch.slice.add(&Look { at: now.since(watch.began).time, keys, fraction, contents, traffic, blind: 0.0 });
            watch.looked = Some((fraction, now));
        }

        let traffic = now.since(watch.began);
        let is_resized = Schedule::has_changed_size(watch.began.limit, now.limit);
        if !watch.schedule.is_result_due(traffic.time) && !is_resized {
            return;
        }
        let curve = MissCurve::new(watch.slice.survey(), &contents, traffic);
        let reading = Reading { contents, traffic, curve, obstacle: None };
        self.valuation.add(&reading, now.limit, TICK * now.tick as u32);
        if is_resized || !reading.has_more_to_learn() {
            (self.watch, self.next_watch) = (None, now.tick + Schedule::STEPS_TO_REST as usize);
        }
    }
}

impl Watch {
    fn new(began: Moment) -> Self {
        let pace = Pace::new(Allowance::STEADY, Schedule::LONGEST_WATCH);
        Self { slice: Slice::new(Order::Recency), pace, began, looked: None, schedule: Schedule::new(TICK) }
    }

    /// The fraction of the keys to look at, and the traffic since the last look.
    fn due_look(&mut self, now: Moment) -> Option<(f64, Traffic)> {
        let (keys, traffic) = (now.counters.keys, now.since(self.looked.map_or(self.began, |(_, moment)| moment)));
        let conditions = Conditions { order: Order::Recency, keys, costs: COSTS, traffic };
        let fraction = match self.looked {
            None => (self.pace.keys(&conditions) as f64 / keys as f64).min(NOTED),
            Some((fraction, _)) => {
                let listed = fraction * keys as f64;
                let gap = self.pace.gap(&conditions, listed, listed, Schedule::LONGEST_WATCH)?;
                (traffic.time + TICK / 2 >= gap).then_some(fraction)?
            }
        };
        self.pace.note(&conditions);
        Some((fraction, traffic))
    }
}

impl Moment {
    fn since(self, earlier: Self) -> Traffic {
        let count = |of: fn(Counters) -> u64| of(self.counters) - of(earlier.counters);
        Traffic {
            time: TICK * (self.tick - earlier.tick) as u32,
            hits: count(|it| it.hits),
            misses: count(|it| it.misses),
            evictions: count(|it| it.evictions),
            expirations: count(|it| it.expirations),
            growth: self.counters.keys.cast_signed() - earlier.counters.keys.cast_signed(),
            ..Traffic::default()
        }
    }
}

fn highest_hash(fraction: f64) -> u64 {
    (u64::MAX as f64 * fraction) as u64
}
