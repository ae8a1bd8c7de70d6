//! What caches have a use for, and how a backend's share is split among them.

use std::iter::Sum;
use std::time::Duration;

use super::divide::{Range, Tiers, divide_in_tiers};
use crate::api::Bytes;
use crate::model::Sample;

/// No cache is made smaller than this unless its backend's `min` says so, since a server's own overhead would leave little
/// room for keys.
pub const SMALLEST_CACHE: Bytes = Bytes::mib(32);
/// A cache that can grow by less than this part of itself will not be helped by growing.
pub const LITTLE_ROOM: f64 = 0.15;
/// The least room that a cache is given beyond its keys, as a fraction of them. It keeps twice as much once it has it.
const MARGIN: f64 = 0.025;

/// A primary with its replicas, or one cache alone. They take one limit.
#[derive(Clone, Copy, Debug)]
pub struct Shard {
    /// Of the primary, with the lookups of them all.
    pub sample: Sample,
    pub copies: usize,
    /// For each copy.
    pub bounds: Range,
    /// A limit is a whole number of these.
    pub page_size: Bytes,
}

/// What some caches have a use for.
#[derive(Clone, Copy, Debug, Default)]
pub struct Demand {
    /// Any less would evict keys.
    pub live: Bytes,
    /// With room for what comes in by the next step, and no more. It is worth evicting another cache's keys for.
    pub next: Bytes,
    /// With room to spare. It is worth unused memory.
    pub wants: Bytes,
    /// What they have beyond this is unused.
    pub keeps: Bytes,
    /// A second. `None` if they are idle, or have yet to be measured.
    pub fill: Option<Bytes>,
    pub has_evicted: bool,
    /// They hold more than `live`, which buys no hits.
    pub has_idle_keys: bool,
}

impl Shard {
    /// For a step that lasts `stride`, where one usually lasts `interval`.
    pub(super) fn demand(&self, stride: Duration, interval: Duration) -> Demand {
        let (live, limit) = (self.sample.live(), self.sample.limit);
        let fill = self.sample.flow.map(|flow| flow.fill);
        let filled_in = |time: Duration| fill.unwrap_or_default().scale(time.as_secs_f64());
        let fastest = self.sample.flow.map_or(Bytes::ZERO, |flow| flow.fill.max(flow.latest_fill));
        let could_fill_in = |time: Duration| fastest.scale(time.as_secs_f64());
        let has_evicted = self.sample.flow.is_some_and(|flow| flow.has_evicted);
        let margin = live.scale(MARGIN);

        let mut demand =
            Demand { live, next: live, wants: live, keeps: live + margin * 2 + self.page_size, ..Demand::default() };
        if fill > Some(Bytes::ZERO) {
            // Less than a page of room is none to a memcached.
            let full = live + self.page_size;
            demand.wants = full + could_fill_in(stride + interval).max(margin);
            // Room that one shard needs is none to its siblings.
            demand.next = (full + filled_in(stride + interval / 5)).max(demand.wants.min(limit));
            demand.keeps = full + could_fill_in(stride + interval * 3).max(margin * 2);
        }
        let for_all = |each: Bytes| self.bounds.clamp(each) * self.copies;
        Demand {
            live: for_all(demand.live),
            next: for_all(demand.next),
            wants: for_all(demand.wants),
            keeps: for_all(demand.keeps),
            fill: fill.map(|each| each * self.copies),
            has_evicted,
            has_idle_keys: false,
        }
    }

    /// Each copy's keys, with the margin as far as it has that.
    fn holds(&self) -> Bytes {
        self.bounds.clamp(self.sample.live().scale(1.0 + MARGIN).min(self.sample.limit))
    }

    pub(super) fn limits(&self) -> Bytes {
        self.sample.limit * self.copies
    }
}

impl Demand {
    /// Keys beyond what is `enough` count as unused memory.
    pub(super) fn within(self, enough: Bytes) -> Self {
        let [live, next, wants, keeps] = [self.live, self.next, self.wants, self.keeps].map(|level| level.min(enough));
        Self { live, next, wants, keeps, has_idle_keys: self.live > enough, ..self }
    }
}

impl Sum for Demand {
    fn sum<I: Iterator<Item = Self>>(demands: I) -> Self {
        demands.fold(Self::default(), |sum, demand| Self {
            live: sum.live + demand.live,
            next: sum.next + demand.next,
            wants: sum.wants + demand.wants,
            keeps: sum.keeps + demand.keeps,
            fill: sum.fill.into_iter().chain(demand.fill).reduce(|one, other| one + other),
            has_evicted: sum.has_evicted || demand.has_evicted,
            has_idle_keys: sum.has_idle_keys || demand.has_idle_keys,
        })
    }
}

/// How a backend's share is divided among its shards.
#[derive(Clone, Copy)]
pub(super) enum Split {
    Evenly,
    /// A shard that fills takes what the others leave unused, and then keys from those that are larger.
    ByDemand,
    /// It takes only what they leave unused.
    KeepingKeys,
}

impl Split {
    /// For each of a shard's copies.
    pub fn of(self, share: Bytes, shards: &[Shard], interval: Duration) -> Vec<Bytes> {
        let tiers = |shard: &Shard| {
            let (min, max) = (shard.bounds.min() * shard.copies, shard.bounds.max() * shard.copies);
            let demand = shard.demand(interval, interval);
            let needs = demand.wants.max(shard.holds() * shard.copies);
            let keeps = demand.keeps.min(shard.limits()).max(needs);
            let levels = match self {
                Self::Evenly => [min, min, min, max],
                Self::ByDemand => [min, needs, keeps, max],
                Self::KeepingKeys => [min, shard.holds() * shard.copies, keeps, max],
            };
            Tiers { levels, weights: [shard.copies as u64; 3] }
        };
        let parts = divide_in_tiers(share, &shards.iter().map(tiers).collect::<Vec<_>>());
        parts.into_iter().zip(shards).map(|(part, shard)| part / shard.copies).collect()
    }
}

/// The least share whose split evicts nothing, though a small cache that fills, as a new pod's does, takes from the largest.
pub(super) fn least_to_split(shards: &[Shard], interval: Duration) -> Bytes {
    if let [only] = shards {
        return only.demand(interval, interval).live;
    }
    let largest = shards.iter().map(Shard::holds).max().unwrap_or_default();
    let needs = |shard: &Shard| {
        shard.demand(interval, interval).wants.clamp(shard.holds() * shard.copies, largest * shard.copies)
    };
    shards.iter().map(needs).sum()
}
