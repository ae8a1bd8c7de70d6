//! The shop's load, and when things happen in it.

use std::{ops::Range, time::Duration};

use crate::live::workload::{Backend, Slowdown, Stored, Workload};
use crate::shop::{self, BACKENDS, INCIDENTS, Incident, REQUESTS_PER_SECOND, ROUND};

pub const ROUNDS: u32 = 2;
/// A round's incidents, and a while after them.
const JUDGED: Duration = Duration::from_mins(13);
/// The part of the calm in which caches are taken to have settled.
const SETTLED: Duration = Duration::from_mins(3);

/// `profile`, as an index into [`BACKENDS`].
pub const HAS_DEAD_KEYS: usize = 2;

#[derive(Clone, Copy)]
pub struct Script {
    /// Before the incidents. tailcache starts with it.
    pub calm: Duration,
}

impl Script {
    /// All but the first minute, in which no window is whole.
    pub fn measured(self) -> Range<Duration> {
        Duration::from_mins(1)..self.round(ROUNDS - 1).end
    }

    /// Rounds count from zero. The first includes the calm before it.
    pub fn round(self, round: u32) -> Range<Duration> {
        let start = self.calm + ROUND * round;
        (if round == 0 { Duration::from_mins(1) } else { start })..start + JUDGED
    }

    pub fn first_calm(self) -> Range<Duration> {
        self.measured().start..self.calm
    }

    pub fn settled(self) -> Range<Duration> {
        self.calm.saturating_sub(SETTLED)..self.calm
    }

    pub fn span(self, incident: &Incident, round: u32) -> Range<Duration> {
        let span = incident.span_in(round);
        self.calm + span.start..self.calm + span.end
    }
}

/// More than fill the cache of `profile`, and are never asked for.
pub fn dead_keys() -> impl Iterator<Item = Stored> {
    let backend = BACKENDS[HAS_DEAD_KEYS];
    let count = (backend.first_mib << 20) as u32 / backend.mean_size;
    (1..=count).map(move |index| Stored { backend: HAS_DEAD_KEYS, key: backend.keys + index, ttl: None })
}

pub fn workload(script: Script, seed: u64) -> Workload {
    let backend = |backend: shop::Backend| Backend {
        name: backend.name,
        share: backend.chance,
        calls: backend.calls,
        keys: backend.keys,
        skew: backend.skew,
        value_size: backend.mean_size as usize,
        size_spread: 1.0,
        ttl: Some(backend.ttl),
        workers: backend.pool,
        service_time: backend.query_time,
    };
    let incidents = (0..ROUNDS).flat_map(|round| INCIDENTS.iter().map(move |incident| (incident, round)));
    let slowdowns = incidents.flat_map(|(incident, round)| {
        let (backend, span) = (BACKENDS[incident.backend].name, script.span(incident, round));
        let change = |at, factor| Slowdown { backend, at, over: Duration::ZERO, factor };
        [change(span.start, incident.slowness()), change(span.end, 1.0)]
    });
    Workload {
        seed,
        requests_per_second: REQUESTS_PER_SECOND,
        history: Duration::from_hours(3),
        duration: script.measured().end,
        backends: BACKENDS.map(backend).into(),
        slowdowns: slowdowns.collect(),
    }
}
