//! What theory says about a scenario. It sizes the backends, and tells `oracle` and `best-static` the best sizes.
//!
//! Miss ratios follow Che's approximation of LRU. A backend is an M/M/1 queue whose jobs are one request's misses.

use tailcache::internal::Bytes;

use super::setup::Setup;
use super::traffic::{Demand, Traffic};

/// The memory beyond the floors is planned in this many equal parts.
const PARTS: usize = 200;

/// One backend's keys in bands of about equal popularity.
struct Popularity {
    /// Each band's keys, and its fraction of the queries.
    bands: Vec<(f64, f64)>,
    looping: f64,
    loop_keys: f64,
    /// The queries after which a key expires.
    lifetime: f64,
    mean_size: f64,
}

impl Popularity {
    fn new(demand: &Demand, queries_per_second: f64) -> Self {
        const BANDS: i32 = 120;
        let edge = |band: i32| (f64::from(demand.keys) + 1.0).powf(f64::from(band) / f64::from(BANDS)).round() - 1.0;
        let queries = |keys: f64| demand.popularity_of_first(keys) * (1.0 - demand.looping);
        let bands = (0..BANDS).map(|band| (edge(band), edge(band + 1))).filter(|(from, to)| to > from);
        Self {
            bands: bands.map(|(from, to)| (to - from, queries(to) - queries(from))).collect(),
            looping: demand.looping,
            loop_keys: demand.loop_keys.into(),
            lifetime: demand.ttl.map_or(f64::INFINITY, |ttl| ttl * queries_per_second),
            mean_size: demand.mean_size,
        }
    }

    /// The miss ratio and the bytes of an LRU cache from which a key drops after `horizon` queries.
    fn che(&self, horizon: f64) -> (f64, f64) {
        let mut objects = (horizon * self.looping).min(self.loop_keys);
        let mut hits = if objects == self.loop_keys { self.looping } else { 0.0 };
        for (keys, queries) in &self.bands {
            let cached = 1.0 - (-horizon * queries / keys).exp();
            // Each lifetime of a key begins with a miss.
            let fresh = 1.0 - 1.0 / (1.0 + self.lifetime * queries / keys);
            (hits, objects) = (hits + queries * cached.min(fresh), objects + keys * cached);
        }
        (1.0 - hits, objects * self.mean_size)
    }

    fn miss_ratio(&self, memory: Bytes) -> f64 {
        self.che(solve(memory.0 as f64, |horizon| self.che(horizon).1)).0
    }
}

/// The value at which a rising function reaches `goal`.
fn solve(goal: f64, function: impl Fn(f64) -> f64) -> f64 {
    let (mut low, mut high) = (1e-3_f64, 1e12);
    for _ in 0..24 {
        let middle = (low * high).sqrt();
        *(if function(middle) < goal { &mut low } else { &mut high }) = middle;
    }
    low
}

/// Of a cache that has only this backend's keys.
pub fn miss_ratio(traffic: &Traffic, backend: usize, memory: Bytes) -> f64 {
    Popularity::new(&traffic.demands[backend], traffic.query_rate(backend, 0)).miss_ratio(memory)
}

/// Each backend's misses a second, at the start, when all share one LRU cache.
pub fn shared_miss_rates(traffic: &Traffic, memory: Bytes) -> Vec<f64> {
    let backends: Vec<(Popularity, f64)> = (traffic.demands.iter().enumerate())
        .map(|(backend, demand)| (demand, traffic.query_rate(backend, 0)))
        .map(|(demand, rate)| (Popularity::new(demand, rate), rate))
        .collect();
    let seconds =
        solve(memory.0 as f64, |seconds| backends.iter().map(|(keys, rate)| keys.che(rate * seconds).1).sum());
    backends.iter().map(|(keys, rate)| rate * keys.che(rate * seconds).0).collect()
}

pub struct Planner<'a> {
    setup: &'a Setup,
    traffic: &'a Traffic,
    floors: Vec<Bytes>,
    part: Bytes,
    /// By backend, then by number of parts.
    miss_ratios: Vec<Vec<f64>>,
}

impl<'a> Planner<'a> {
    pub fn new(setup: &'a Setup, traffic: &'a Traffic, floors: Vec<Bytes>) -> Self {
        let part = (setup.memory - floors.iter().copied().sum()) / PARTS;
        let curve = |(backend, demand)| {
            let popularity = Popularity::new(demand, traffic.query_rate(backend, 0));
            (0..=PARTS).map(|parts| popularity.miss_ratio(floors[backend] + part * parts)).collect()
        };
        let miss_ratios = traffic.demands.iter().enumerate().map(curve).collect();
        Self { setup, traffic, floors, part, miss_ratios }
    }

    /// The split with the fewest requests over the target during `ticks`, once the caches have filled.
    pub fn best_sizes(&self, ticks: impl Iterator<Item = usize> + Clone) -> Vec<Bytes> {
        // For each number of parts: the least cost of the backends so far, and each one's parts in that split.
        let mut best: Vec<(f64, Vec<usize>)> = (0..=PARTS).map(|_| (0.0, Vec::new())).collect();
        for backend in 0..self.miss_ratios.len() {
            let cost = |parts| ticks.clone().map(|tick| self.slow_requests(backend, parts, tick)).sum::<f64>();
            let costs: Vec<f64> = (0..=PARTS).map(cost).collect();
            let choose = |total: usize| {
                let options = (0..=total).map(|own| (best[total - own].0 + costs[own], own));
                let (cost, own) = options.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or((f64::INFINITY, 0));
                (cost, [best[total - own].1.as_slice(), &[own]].concat())
            };
            best = (0..=PARTS).map(choose).collect();
        }
        best[PARTS].1.iter().zip(&self.floors).map(|(&parts, &floor)| floor + self.part * parts).collect()
    }

    /// Requests a second that `backend` holds up past the target. Beyond overload it keeps rising, to show the way out.
    fn slow_requests(&self, backend: usize, parts: usize, tick: usize) -> f64 {
        let (spec, batch) = (&self.setup.backends[backend], self.traffic.demands[backend].batch);
        let miss_ratio = self.miss_ratios[backend][parts];
        let misses = self.traffic.query_rate(backend, tick) * miss_ratio;
        let misses_per_job = 1.0 + (batch - 1.0) * miss_ratio;
        let spare = (1.0 / (spec.pace() * spec.slowness_at(tick)) - misses) / misses_per_job;
        let exponent = spare * (self.setup.target.as_secs_f64() - 1.5 * spec.delay).max(0.01);
        misses / misses_per_job * if exponent > 0.0 { (-exponent).exp() } else { 1.0 - exponent }
    }
}
