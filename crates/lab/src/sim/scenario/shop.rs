//! Small services as people run them: every request waits for a backend, and some caches are far from full.

use std::time::Duration;

use tailcache::internal::Bytes;

use super::script::{Scenario, in_turn};
use crate::shop::{self, BACKENDS, INCIDENTS};
use crate::sim::clock::{TICK, minutes};
use crate::sim::setup::{Backend, Work};
use crate::sim::traffic::{Class, Demand, Traffic};

/// Long enough for the rarest backend's cache to have seen its keys. tailcache is installed at its end.
const HISTORY: usize = minutes(180);
const CALM_BEFORE: usize = minutes(15);
const CALM_AFTER: usize = minutes(30);

pub fn shop(rounds: u32) -> Scenario {
    let mut scenario = at_rest();
    let ticks = |time: Duration| time.div_duration_f64(TICK) as usize;
    let (start, setup) = (HISTORY + CALM_BEFORE, &mut scenario.setup);
    setup.periods.push(("before", HISTORY..start));
    for round in 0..rounds {
        for incident in INCIDENTS {
            let span = incident.span_in(round);
            let span = start + ticks(span.start)..start + ticks(span.end);
            let slowness = &mut setup.backends[incident.backend].slowness;
            slowness.resize(span.start, 1.0);
            slowness.resize(span.end, incident.slowness());
            slowness.push(1.0);
            setup.ticks = span.end + CALM_AFTER;
            setup.periods.push((BACKENDS[incident.backend].name, span));
        }
    }
    setup.periods.push(("after", setup.ticks - CALM_AFTER..setup.ticks));
    scenario
}

pub fn tight(rounds: u32) -> Scenario {
    let mut scenario = shop(rounds);
    scenario.setup.earlier_sizes = scenario.setup.shares_by_weight();
    resize(&mut scenario, &shop::TIGHT_SPLIT_MIB);
    scenario
}

/// Over three hours they have filled the 200Mi that `profile` would otherwise leave unused.
pub fn dead_keys() -> Scenario {
    let mut scenario = shop(1);
    let profile = &mut scenario.traffic.demands[2];
    (profile.looping, profile.loop_keys) = (0.03, 1_000_000);
    scenario.setup.keys = scenario.traffic.keys();
    scenario
}

pub fn calm() -> Scenario {
    let mut scenario = at_rest();
    scenario.setup.ticks = HISTORY + minutes(360);
    scenario
}

/// Most requests wait about 80 ms for `feed`, which has capacity to spare. At its slowest, each of the others can
/// serve just the misses that its starting size leaves it.
pub fn all_wait() -> Scenario {
    let backends = [("feed", 64, 0.08), ("search", 2, 0.04), ("prices", 2, 0.04)];
    let demand = |keys, skew| Demand { mean_size: 14_000.0, ..Demand::steady(1.0, keys, skew) };
    let traffic = Traffic {
        classes: vec![Class { rates: vec![200.0], chances: vec![1.0, 0.4, 0.4] }],
        demands: vec![demand(400_000, 0.6), demand(20_000, 0.8), demand(20_000, 0.8)],
        idle_rate: 0.0,
    };
    let backends = backends.map(|(name, workers, median)| database(name, workers, median));
    let mut scenario = Scenario::of(backends.into(), Bytes::mib(480), traffic);
    scenario.setup.target = shop::TARGET;
    for (turn, backend) in [1, 2, 1, 2].into_iter().enumerate() {
        scenario.strain_at_its_starting_size(backend, |minute| in_turn(turn, minute));
    }
    scenario
}

fn at_rest() -> Scenario {
    let demand = |backend: &shop::Backend| Demand {
        calls: backend.calls,
        mean_size: backend.mean_size.into(),
        ttl: Some(backend.ttl.as_secs_f64()),
        ..Demand::steady(1.0, backend.keys, backend.skew)
    };
    let chances = BACKENDS.iter().map(|backend| backend.chance).collect();
    let traffic = Traffic {
        classes: vec![Class { rates: vec![shop::REQUESTS_PER_SECOND], chances }],
        demands: BACKENDS.iter().map(demand).collect(),
        idle_rate: 0.0,
    };
    let backends = BACKENDS.map(|backend| database(backend.name, backend.pool, backend.query_time.as_secs_f64()));
    let mut scenario = Scenario::of(backends.into(), Bytes::ZERO, traffic);
    resize(&mut scenario, &BACKENDS.map(|backend| backend.first_mib));
    scenario.setup.target = shop::TARGET;
    (scenario.setup.warm_up, scenario.setup.strategy_begins) = (HISTORY, HISTORY);
    scenario
}

pub fn database(name: &str, workers: usize, median: f64) -> Backend {
    Backend { workers, ..Backend::new(name, Work::LogNormal { median, spread: shop::QUERY_TIME_SPREAD }, 0.0) }
}

pub fn resize(scenario: &mut Scenario, mib: &[u64]) {
    scenario.setup.memory = Bytes::mib(mib.iter().sum());
    scenario.setup.backends.iter_mut().zip(mib).for_each(|(backend, &mib)| backend.weight = mib as usize);
}
