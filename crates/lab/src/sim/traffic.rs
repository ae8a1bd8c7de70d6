//! Synthetic requests: which backends each one queries, how many times, and for which keys.

use std::sync::LazyLock;

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use rand_distr::{Exp1, StandardNormal};

use super::clock::TICK;
use super::setup::{Batch, Query, Source};

/// The mean size of an object in the paper.
const MEAN_SIZE: f64 = 23_000.0;
const QUANTILES: usize = 1 << 14;

/// Log-normal, as multiples of the mean: from a thirtieth of it to over ten times.
static SIZES: LazyLock<Vec<f64>> = LazyLock::new(|| {
    let raw: Vec<f64> = SmallRng::seed_from_u64(0).sample_iter(StandardNormal).take(1024).map(f64::exp).collect();
    let scale = raw.len() as f64 / raw.iter().sum::<f64>();
    raw.iter().map(|size| size * scale).collect()
});

#[derive(Clone, Debug)]
pub struct Traffic {
    pub classes: Vec<Class>,
    /// By backend.
    pub demands: Vec<Demand>,
    /// Requests a second that query no backend.
    pub idle_rate: f64,
}

/// A kind of request.
#[derive(Clone, Debug)]
pub struct Class {
    /// By tick: requests a second. The last one lasts.
    pub rates: Vec<f64>,
    /// By backend: how likely such a request is to query it.
    pub chances: Vec<f64>,
}

/// How one backend is queried.
#[derive(Clone, Copy, Debug)]
pub struct Demand {
    /// The mean number of parallel queries, which is geometric.
    pub batch: f64,
    /// How many such batches a request sends at once.
    pub calls: u32,
    pub keys: u32,
    /// Of an object, in bytes.
    pub mean_size: f64,
    /// The exponent of the power law of its keys' popularity. Not 1.
    pub skew: f64,
    /// The fraction of queries that go through `loop_keys` further keys in turn, over and over.
    pub looping: f64,
    pub loop_keys: u32,
    /// The seconds after which a key expires.
    pub ttl: Option<f64>,
    /// The ticks after which new keys take the places of a quarter of the old, popular or not.
    pub shift_interval: Option<usize>,
}

impl Class {
    pub fn rate_at(&self, tick: usize) -> f64 {
        self.rates[tick.min(self.rates.len() - 1)]
    }
}

impl Demand {
    /// Keys that last, and no loop.
    pub fn steady(batch: f64, keys: u32, skew: f64) -> Self {
        let (looping, loop_keys) = (0.0, 0);
        Self { batch, calls: 1, keys, mean_size: MEAN_SIZE, skew, looping, loop_keys, ttl: None, shift_interval: None }
    }

    /// The fraction of queries for the `count` most popular keys.
    pub fn popularity_of_first(&self, count: f64) -> f64 {
        let power = |count: f64| (count + 1.0).powf(1.0 - self.skew) - 1.0;
        power(count) / power(self.keys.into())
    }

    /// The inverse of [`Self::popularity_of_first`].
    fn rank_at(&self, fraction: f64) -> f64 {
        let whole = (f64::from(self.keys) + 1.0).powf(1.0 - self.skew) - 1.0;
        (fraction * whole + 1.0).powf(1.0 / (1.0 - self.skew)) - 1.0
    }

    fn key_count(&self) -> u32 {
        self.keys + self.loop_keys
    }
}

impl Traffic {
    pub fn keys(&self) -> u32 {
        self.demands.iter().map(Demand::key_count).sum()
    }

    /// Queries a second to `backend`.
    pub fn query_rate(&self, backend: usize, tick: usize) -> f64 {
        let requests: f64 = self.classes.iter().map(|class| class.rate_at(tick) * class.chances[backend]).sum();
        requests * self.demands[backend].batch * f64::from(self.demands[backend].calls)
    }

    pub fn generator(&self, seed: u64) -> Generator<'_> {
        let keyspaces = self.demands.iter().scan(0, |first, &demand| {
            let ranks = (0..=QUANTILES).map(|index| demand.rank_at(index as f64 / QUANTILES as f64) as f32).collect();
            let batch_scale = -1.0 / (1.0 - 1.0 / demand.batch).ln();
            let keyspace = Keyspace { demand, first: *first, ranks, batch_scale, place_in_loop: 0 };
            *first += demand.key_count();
            Some(keyspace)
        });
        Generator { traffic: self, keyspaces: keyspaces.collect(), rng: SmallRng::seed_from_u64(seed) }
    }
}

pub struct Generator<'a> {
    traffic: &'a Traffic,
    keyspaces: Vec<Keyspace>,
    rng: SmallRng,
}

struct Keyspace {
    demand: Demand,
    first: u32,
    /// The rank at each quantile of popularity. Interpolating is several times as fast as a power.
    ranks: Vec<f32>,
    /// Turns a standard exponential variate into a batch size.
    batch_scale: f64,
    place_in_loop: u32,
}

impl Keyspace {
    /// Of one request.
    fn queries(&self, rng: &mut SmallRng) -> u32 {
        (0..self.demand.calls).map(|_| 1 + (rng.sample::<f64, _>(Exp1) * self.batch_scale) as u32).sum()
    }

    fn size(&self, key: u32) -> u32 {
        (SIZES[(key.wrapping_mul(0x9e37_79b9) >> 22) as usize] * self.demand.mean_size) as u32
    }

    fn key(&mut self, tick: usize, rng: &mut SmallRng) -> u32 {
        let Demand { keys, looping, loop_keys, shift_interval, .. } = self.demand;
        if looping > 0.0 && rng.random_bool(looping) {
            self.place_in_loop = (self.place_in_loop + 1) % loop_keys;
            return self.first + keys + self.place_in_loop;
        }
        let position = rng.random::<f64>() * QUANTILES as f64;
        let index = position as usize;
        let (from, to) = (self.ranks[index], self.ranks[index + 1]);
        let rank = ((from + (to - from) * (position - index as f64) as f32) as u32).min(keys - 1);
        self.first + shift_interval.map_or(rank, |interval| shifted(rank, (tick / interval) as u32, keys))
    }
}

/// The key that has `rank` after this many `shifts`. The ranks take turns by their remainders.
fn shifted(rank: u32, shifts: u32, keys: u32) -> u32 {
    const QUARTERS: u32 = 4;
    let own_shifts = (shifts + rank % QUARTERS) / QUARTERS;
    // Backwards, so that the popular ranks get keys that were rare.
    let stride = keys - keys / 10 / QUARTERS * QUARTERS;
    (rank + own_shifts * stride) % keys
}

impl Source for Generator<'_> {
    fn fill(&mut self, tick: usize, batch: &mut Batch) {
        let Self { traffic, keyspaces, rng } = self;
        let (mut now, end) = (tick as f64 * TICK.as_secs_f64(), (tick + 1) as f64 * TICK.as_secs_f64());
        let rate: f64 = traffic.classes.iter().map(|class| class.rate_at(tick)).sum();
        batch.idle_requests = (traffic.idle_rate * TICK.as_secs_f64()) as u32;
        loop {
            now += rng.sample::<f64, _>(Exp1) / rate;
            if now >= end {
                return;
            }
            let mut pick = rng.random::<f64>() * rate;
            let is_picked = |class: &&Class| {
                pick -= class.rate_at(tick);
                pick < 0.0
            };
            let class = traffic.classes.iter().find(is_picked).unwrap_or(&traffic.classes[0]);

            let start = batch.queries.len();
            for (backend, (keyspace, chance)) in keyspaces.iter_mut().zip(&class.chances).enumerate() {
                if *chance > 0.0 && rng.random::<f64>() < *chance {
                    for _ in 0..keyspace.queries(rng) {
                        let key = keyspace.key(tick, rng);
                        let size = keyspace.size(key);
                        batch.queries.push(Query { key: Some(key), size, backend: backend as u16, stage: 0 });
                    }
                }
            }
            batch.requests.push((now, start..batch.queries.len()));
        }
    }
}
