//! The shop's load, and when things happen in it.

use std::{ops::Range, time::Duration};

use crate::live::workload::{Backend, Slowdown, Workload};
use crate::shop::{self, BACKENDS, INCIDENTS, Incident, REQUESTS_PER_SECOND};

/// The calm before the incidents. tailcache starts with it.
pub const CALM: Range<Duration> = Duration::ZERO..Duration::from_mins(8);
/// What counts: all but the first minute, in which no window is whole.
pub const MEASURED: Range<Duration> = Duration::from_mins(1)..Duration::from_mins(21);

pub fn span(incident: &Incident) -> Range<Duration> {
    CALM.end + incident.span.start..CALM.end + incident.span.end
}

pub fn workload(seed: u64) -> Workload {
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
    let slowdowns = INCIDENTS.iter().flat_map(|incident| {
        let backend = BACKENDS[incident.backend].name;
        let change = |at, factor| Slowdown { backend, at, over: Duration::ZERO, factor };
        [change(span(incident).start, incident.slowness()), change(span(incident).end, 1.0)]
    });
    Workload {
        seed,
        requests_per_second: REQUESTS_PER_SECOND,
        history: Duration::from_hours(3),
        duration: MEASURED.end,
        backends: BACKENDS.map(backend).into(),
        slowdowns: slowdowns.collect(),
    }
}
