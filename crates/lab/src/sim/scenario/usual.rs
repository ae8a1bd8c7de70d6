//! The papers' experiments, and variations on them. Each backend is one queue, and its keys' popularity lasts.

use std::f64::consts::TAU;

use rand::Rng;
use rand::rngs::SmallRng;
use tailcache::internal::Bytes;

use super::script::{LENGTH, SPIKY, Scenario, WARM_UP, backend, spike};
use crate::sim::clock::minutes;
use crate::sim::setup::Backend;
use crate::sim::traffic::{Class, Demand, Traffic};
use crate::sim::{model, onerf};

pub fn spikes() -> Scenario {
    Scenario::at_rest(onerf::traffic()).with_spikes(SPIKY)
}

/// In the paper's quick ramp the shared cache fails after twenty of the fifty minutes.
pub fn ramp() -> Scenario {
    let mut scenario = Scenario::at_rest(onerf::traffic());
    scenario.setup.ticks = WARM_UP + minutes(50);
    scenario.strain(6, |minute| minute / 28.0);
    scenario
}

pub fn walk(mut rng: SmallRng) -> Scenario {
    let mut scenario = Scenario::at_rest(onerf::traffic());
    for backend in SPIKY {
        let step = |level: &mut f64, _| {
            *level = (*level + if rng.random() { 0.04 } else { -0.04 }).clamp(0.0, 1.0);
            Some(*level)
        };
        let levels: Vec<f64> = (0..=LENGTH / 4).scan(0.5, step).collect();
        scenario.throttle(backend, |minute| levels[(minute * 3.0) as usize] * (minute / 5.0).min(1.0));
    }
    scenario
}

pub fn daily() -> Scenario {
    let mut scenario = Scenario::at_rest(onerf::traffic());
    for (turn, backend) in [0, 4, 5, 6].into_iter().enumerate() {
        let phase = |minute: f64| TAU * (minute / 30.0 - turn as f64 / 4.0).max(0.0);
        scenario.throttle(backend, |minute| 0.45 * (1.0 - phase(minute).cos()));
    }
    scenario
}

pub fn random(mut rng: SmallRng) -> Scenario {
    let mut scenario = Scenario::at_rest(onerf::traffic());
    for _ in 0..rng.random_range(3..=6) {
        let (start, depth) = (rng.random_range(0.0..75.0), rng.random_range(0.7..1.3));
        let (rise, hold) = (rng.random_range(2.0..12.0), rng.random_range(1.0..10.0));
        scenario.strain(rng.random_range(0..9), |minute| depth * spike(minute - start, rise, hold));
    }
    scenario
}

/// Most of backend 4's queries loop over far more keys than any cache here holds, and its misses are slow enough to
/// keep P99 near the target.
pub fn uncacheable() -> Scenario {
    let mut traffic = onerf::traffic();
    traffic.demands[3] = Demand { keys: 1000, looping: 0.6, loop_keys: 2_000_000, ..traffic.demands[3] };
    let mut scenario = Scenario::at_rest(traffic);
    scenario.setup.backends[3].delay *= 2.5;
    scenario.with_spikes(SPIKY)
}

/// An even split gives both classes one P99 at first. A third more text requests then make theirs four times as high,
/// as in the poster.
pub fn wikipedia() -> Scenario {
    let memory = Bytes::mib(4096);
    let growth = |tick: usize| (tick.saturating_sub(WARM_UP + minutes(15)) as f64 / minutes(15) as f64).min(1.0);
    let classes = vec![
        Class {
            rates: (0..WARM_UP + LENGTH).map(|tick| 1500.0 * (1.0 + 0.33 * growth(tick))).collect(),
            chances: vec![1.0, 0.0],
        },
        Class { rates: vec![500.0], chances: vec![0.0, 1.0] },
    ];
    let traffic = Traffic { classes, demands: vec![Demand::steady(1.0, 1_000_000, 1.1); 2], idle_rate: 0.0 };
    let miss_ratio = model::miss_ratio(&traffic, 0, memory / 2);
    // The time in an M/M/1 queue depends only on the capacity that is to spare.
    let spare = 1500.0 * miss_ratio * 0.43;
    let backends = [("text", 1500.0), ("upload", 500.0)]
        .map(|(name, rate)| Backend { delay: 0.002, ..backend(name, rate * miss_ratio + spare) });
    Scenario::of(backends.into(), memory, traffic)
}
