//! The same requests through the simulator, one tick for each live step.
//!
//! The simulator's queues go by the requests' own times and its controller by ticks, so latencies need no scaling.

use std::{
    iter::{self, Peekable},
    time::Duration,
};

use anyhow::Result;
use tailcache::internal::Bytes;
use tailcache_harness::MIB;

use super::{clock::Clock, setup::Setup};
use crate::{
    live::demo::{Engine, Policy},
    live::workload::{Request, SERVICE_TIME_SPREAD, Stored, Workload},
    sim::{self, Batch, Settings, Source, Work},
};

/// By backend. `None` for a set-up that the simulator does not have.
pub fn hit_ratios(
    setup: Setup,
    policy: &Policy,
    workload: &Workload,
    clock: Clock,
    warm_up: Duration,
) -> Result<Option<Vec<f64>>> {
    let Some(strategy) = setup.simulated() else { return Ok(None) };
    let mut keys = 0;
    let mut items = Vec::new();
    for (backend, cache) in iter::zip(&workload.backends, &policy.backends) {
        let engine = if setup.shared_eviction().is_some() { Engine::Redis } else { cache.engine };
        items.push(Items { first_key: keys, size: footprint(engine, backend.value_size.try_into()?).try_into()? });
        keys += backend.keys;
    }

    // Tick 0 stores the recent keys, and its misses take no time.
    let steps = |time: Duration| time.div_duration_f64(clock.step) as u32;
    let middles = || (0..steps(workload.duration)).map(|step| step * clock.step + clock.step / 2);
    let backends = workload.backends.iter().map(|backend| {
        let work = Work::LogNormal { median: backend.service_time.as_secs_f64(), spread: SERVICE_TIME_SPREAD };
        let slowness = iter::once(0.0).chain(middles().map(|at| workload.slowness(backend, at))).collect();
        sim::Backend { workers: backend.workers, slowness, ..sim::Backend::new(backend.name, work, 0.0) }
    });
    let simulation = sim::Setup {
        backends: backends.collect(),
        memory: Bytes::mib(policy.budget_mib),
        keys,
        target: policy.target,
        call_buckets: None,
        ticks: 1 + steps(workload.duration) as usize,
        warm_up: 1 + steps(warm_up) as usize,
        scrape_interval: steps(clock.scrape_interval).max(1) as usize,
        buckets: sim::Setup::fine_buckets(),
        strategy_begins: 0,
        earlier_sizes: Vec::new(),
        periods: Vec::new(),
    };
    let mut replay = Replay {
        step: clock.step,
        items,
        recent_keys: workload.recent_keys()?,
        requests: workload.requests()?.peekable(),
    };
    let settings = Settings { tax: clock.tax_percent / 100.0, floor: policy.floor, ..Settings::new(strategy) };
    let outcome = sim::run(&simulation, &mut replay, settings, workload.seed, &|| ());
    Ok(Some(outcome.backends.iter().map(|backend| backend.hit_ratio).collect()))
}

struct Replay<I: Iterator> {
    step: Duration,
    /// By backend.
    items: Vec<Items>,
    recent_keys: Vec<Stored>,
    requests: Peekable<I>,
}

struct Items {
    first_key: u32,
    size: u32,
}

impl<I: Iterator<Item = Request>> Source for Replay<I> {
    fn fill(&mut self, tick: usize, batch: &mut Batch) {
        let query = |backend: usize, key: u32| {
            let Items { first_key, size } = self.items[backend];
            sim::Query { key: Some(first_key + key - 1), size, backend: backend as u16, stage: 0 }
        };
        if tick == 0 {
            // As a single request, they hardly show in the signal.
            batch.queries.extend(self.recent_keys.iter().map(|stored| query(stored.backend, stored.key)));
            batch.requests.push((0.0, 0..batch.queries.len()));
        }
        while let Some(request) = self.requests.next_if(|request| request.arrival < tick as u32 * self.step) {
            let first = batch.queries.len();
            batch.queries.extend(request.queries.iter().map(|asked| query(asked.backend, asked.key)));
            batch.requests.push((request.arrival.as_secs_f64(), first..batch.queries.len()));
        }
    }
}

/// The bytes of a cache's limit that one value takes up, by its allocator's size classes.
fn footprint(engine: Engine, value_size: u64) -> u64 {
    match engine {
        Engine::Redis => {
            const STRING_HEADER: u64 = 6;
            /// The key, the object, and the entry and its slot in the table.
            const BESIDE_VALUE: u64 = 16 + 16 + 32 + 8;
            // jemalloc has four classes to each doubling.
            let size = value_size + STRING_HEADER;
            size.next_multiple_of((size.next_power_of_two() / 8).max(16)) + BESIDE_VALUE
        }
        Engine::Memcached => {
            /// The header, the key and the line ending.
            const BESIDE_VALUE: u64 = 56 + 16 + 2;
            // Chunks grow from 96 bytes by a quarter, and a page holds a whole number of them.
            let mut chunk: u64 = 96;
            while chunk < value_size + BESIDE_VALUE {
                chunk = (chunk + chunk / 4).next_multiple_of(8);
            }
            MIB / (MIB / chunk).max(1)
        }
    }
}

#[cfg(test)]
mod tests {
    use tailcache_harness::{Memcached, Redis};

    use super::*;

    const VALUE_SIZE: u64 = 64_000;

    #[tokio::test]
    async fn footprints_tell_how_many_values_real_servers_hold() -> Result<()> {
        let (redis, memcached) = tokio::try_join!(Redis::start(64), Memcached::start(64))?;
        tokio::try_join!(redis.fill(VALUE_SIZE as usize), memcached.fill(VALUE_SIZE as usize))?;
        let held: [u64; 2] = [redis.command(&["DBSIZE"]).await?, memcached.stat("curr_items").await?];
        for (engine, held) in iter::zip([Engine::Redis, Engine::Memcached], held) {
            let expected = 64 * MIB / footprint(engine, VALUE_SIZE);
            assert!(held.abs_diff(expected) < expected / 30, "{held} values, not {expected}");
        }
        Ok(())
    }
}
