//! Scenarios in which trouble comes back, or never leaves.

use std::time::Duration;

use rand::Rng;
use rand::rngs::SmallRng;
use tailcache::internal::Bytes;

use super::script::{Scenario, spike};
use super::shop::{database, resize};
use crate::shop::TARGET;
use crate::sim::clock::minutes;
use crate::sim::onerf;
use crate::sim::setup::Backend;
use crate::sim::traffic::{Class, Demand, Traffic};

/// The caches fill during this time. tailcache is installed at its end.
const HISTORY: usize = minutes(60);

pub fn spikes() -> Scenario {
    Scenario::at_rest(onerf::traffic()).with_spikes([5, 4, 5, 4])
}

pub fn roaming(mut rng: SmallRng) -> Scenario {
    let mut scenario = four_alike(minutes(170));
    for turn in 0..8 {
        let level = |minute: f64| spike(minute - 10.0 - 20.0 * f64::from(turn), 3.0, 10.0);
        scenario.strain_at_its_starting_size(rng.random_range(0..4), level);
    }
    scenario
}

pub fn lasting() -> Scenario {
    let mut scenario = four_alike(minutes(360));
    scenario.strain_at_its_starting_size(0, |minute| if minute < 10.0 { 0.0 } else { 1.0 });
    scenario
}

/// Nothing queues. P99 is the 400 ms of a miss at `search` while over 1% of the requests have one, and otherwise 20 ms.
pub fn outgrown() -> Scenario {
    let demand = |keys, skew| Demand { mean_size: 14_000.0, ..Demand::steady(1.0, keys, skew) };
    let traffic = Traffic {
        classes: vec![Class { rates: vec![100.0], chances: vec![0.5, 1.0, 1.0] }],
        demands: vec![demand(10_000, 0.8), demand(20_000, 0.9), demand(6_000, 0.9)],
        idle_rate: 0.0,
    };
    let backends = vec![database("search", 64, 0.4), database("catalog", 64, 0.012), database("profile", 64, 0.012)];
    let mut scenario = installed(backends, traffic, &[90, 120, 100], minutes(360));
    scenario.setup.target = Duration::from_millis(100);
    scenario
}

fn four_alike(length: usize) -> Scenario {
    let traffic = Traffic {
        classes: vec![Class { rates: vec![160.0], chances: vec![0.6; 4] }],
        demands: vec![Demand { mean_size: 14_000.0, ..Demand::steady(1.0, 16_000, 0.9) }; 4],
        idle_rate: 0.0,
    };
    installed(["a", "b", "c", "d"].map(|name| database(name, 2, 0.03)).into(), traffic, &[96; 4], length)
}

fn installed(backends: Vec<Backend>, traffic: Traffic, mib: &[u64], length: usize) -> Scenario {
    let mut scenario = Scenario::of(backends, Bytes::ZERO, traffic);
    resize(&mut scenario, mib);
    let setup = &mut scenario.setup;
    (setup.warm_up, setup.strategy_begins) = (HISTORY, HISTORY);
    setup.ticks = HISTORY + length;
    setup.target = TARGET;
    scenario
}
