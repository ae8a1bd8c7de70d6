//! Miss curves as the operator gets them: from a sample of each cache's keys, by its estimator, at its pace.

use rand::rngs::SmallRng;
use tailcache::internal::curve::{
    Contents, DailyMost, MissCurve, Order, Reading, Round, Survey, Traffic, Watched, Worth,
};
use tailcache::internal::{Bytes, Counters};

use super::clock::{TICK, minutes};
use super::lru::{Caches, Drawn};

/// As in the operator, in ticks.
const WATCH: usize = 6;
const LONGEST_WATCH: usize = minutes(10);
const REST: usize = 9;
const KEYS_A_TICK: usize = 8000;
const MOST_KEYS: usize = 100_000;

/// For one backend.
#[derive(Clone, Default)]
pub struct Sampler {
    pub worth: Option<Worth>,
    needed: DailyMost,
    peak: Bytes,
    next_watch: usize,
    ticks_needed: usize,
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
    survey: Survey,
    began: Moment,
    ends: usize,
    /// The round under way. A real one draws for one gap and looks again for another, so the next begins a gap after it.
    keys: Vec<Drawn>,
    drawn: Moment,
    gap: usize,
}

impl Sampler {
    pub fn tick(&mut self, now: Moment, caches: &Caches, cache: usize, rng: &mut SmallRng) {
        self.peak = self.peak.max(now.counters.bytes);
        if self.watch.is_none() && now.tick >= self.next_watch {
            let ends = now.tick + self.ticks_needed.clamp(WATCH, LONGEST_WATCH);
            self.watch = Some(Watch {
                survey: Survey::new(Order::Recency),
                began: now,
                ends,
                keys: Vec::new(),
                drawn: now,
                gap: 0,
            });
        }
        let Some(watch) = &mut self.watch else { return };
        if watch.gap > 0 && now.tick == watch.drawn.tick + watch.gap {
            watch.look_again(now, caches, cache);
        }
        if now.tick == watch.drawn.tick + 2 * watch.gap && now.tick + 2 <= watch.ends {
            let longest = now.since(watch.began).seconds_to_sink(now.counters.keys) / TICK.as_secs_f64();
            watch.gap = (longest as usize).clamp(1, (watch.ends - now.tick) / 2);
            let count = (KEYS_A_TICK * watch.gap).min(MOST_KEYS).min(2 * now.counters.keys as usize);
            (watch.keys, watch.drawn) = (caches.draw(cache, count, rng), now);
        }
        if let Some(watch) = self.watch.take_if(|watch| now.tick >= watch.ends) {
            self.conclude(watch, now);
        }
    }

    fn conclude(&mut self, watch: Watch, now: Moment) {
        let (Counters { bytes, keys, .. }, ticks) = (now.counters, now.tick - watch.began.tick);
        let contents = Contents { limit: Some(now.limit), used: bytes, peak: self.peak, keys, ..Contents::default() };
        let (traffic, shortfall) = (now.since(watch.began), watch.survey.shortfall());
        let reading =
            Reading { contents, traffic, curve: MissCurve::new(watch.survey, &contents, traffic), is_fixed: false };
        self.ticks_needed =
            (ticks as f64 * shortfall.or(reading.shortfall()).map_or(1.0, |barely| barely * 1.5)).ceil() as usize;
        self.next_watch = now.tick + ticks * REST;
        self.worth = Worth::of(&reading, now.limit, &mut self.needed, TICK * now.tick as u32).or(self.worth);
    }
}

impl Watch {
    fn look_again(&mut self, now: Moment, caches: &Caches, cache: usize) {
        let watched = |key: &Drawn| {
            let uses = caches.was_used(cache, key)?.into();
            Some(Watched { coldness: key.uses_since, bytes: Bytes(key.item.size.into()), uses, time_to_live: None })
        };
        let Some(keys) = self.keys.iter().map(watched).collect::<Option<Vec<_>>>() else { return };
        let (traffic, population) = (now.since(self.drawn), self.drawn.counters.keys);
        let (lookups, new_keys) = (traffic.lookups() as f64, traffic.new_keys() as f64);
        let repeats = keys.len() as f64 / population.max(1) as f64;
        self.survey.add(Round { keys, lookups, new_keys, population, repeats });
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
