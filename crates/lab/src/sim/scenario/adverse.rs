//! Scenarios that each break one thing which a model of queues and smooth miss curves takes for granted.

use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;

use super::script::{SPIKY, Scenario, WARM_UP, in_turn};
use super::usual::spikes;
use crate::sim::clock::minutes;
use crate::sim::engine::DELAY_SPREAD;
use crate::sim::onerf;
use crate::sim::setup::{Backend, Work};
use crate::sim::traffic::Demand;

/// At its slowest, each of the four holds up a little over 1% of the requests past the target under a shared cache.
pub fn no_queue() -> Scenario {
    let mut scenario = Scenario::at_rest(onerf::traffic());
    for backend in &mut scenario.setup.backends {
        hold_workers_throughout(backend);
        backend.workers = 1000;
    }
    for (turn, (backend, peak)) in [(5, 3.6), (6, 5.2), (0, 3.8), (4, 4.2)].into_iter().enumerate() {
        scenario.slow(backend, |minute| 1.0 + (peak - 1.0) * in_turn(turn, minute));
    }
    scenario
}

/// Each backend has the capacity that it has in `spikes`, from 5 to over 30 workers. So a miss does not wait until
/// its backend is nearly full.
pub fn workers() -> Scenario {
    let mut scenario = Scenario::at_rest(onerf::traffic());
    for backend in &mut scenario.setup.backends {
        let pace = backend.pace();
        hold_workers_throughout(backend);
        backend.workers = (backend.pace() / pace).ceil() as usize;
    }
    scenario.with_spikes(SPIKY)
}

/// Backend 5's loop takes about eight minutes. None of it hits until its cache has a sixth of all the memory, and then
/// all of it does.
pub fn cliff() -> Scenario {
    let mut traffic = onerf::traffic();
    traffic.demands[4] = Demand { looping: 0.6, loop_keys: 100_000, ..traffic.demands[4] };
    Scenario::at_rest(traffic).with_spikes([4, 5, 4, 0])
}

pub fn expiry() -> Scenario {
    let mut traffic = onerf::traffic();
    traffic.demands.iter_mut().for_each(|demand| demand.ttl = Some(600.0));
    Scenario::at_rest(traffic).with_spikes(SPIKY)
}

/// The backends have no capacity to spare for the misses that follow a shift.
pub fn shift() -> Scenario {
    let mut scenario = spikes();
    scenario.traffic.demands.iter_mut().for_each(|demand| demand.shift_interval = Some(minutes(7)));
    scenario
}

pub fn coarse() -> Scenario {
    let mut scenario = spikes();
    scenario.setup.buckets = vec![0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0];
    scenario.setup.scrape_interval = 6;
    scenario
}

/// The busy backends have the larger caches, but each size is a guess that may be out by a factor of two.
pub fn uneven(mut rng: SmallRng) -> Scenario {
    let mut scenario = spikes();
    for (index, backend) in scenario.setup.backends.iter_mut().enumerate() {
        let sizes = if index < 7 { [4, 8, 16] } else { [1, 2, 4] };
        backend.weight = *sizes.choose(&mut rng).expect("there are sizes");
    }
    scenario.setup.strategy_begins = WARM_UP;
    scenario
}

fn hold_workers_throughout(backend: &mut Backend) {
    (backend.work, backend.delay) = (Work::LogNormal { median: backend.delay, spread: DELAY_SPREAD }, 0.0);
}
