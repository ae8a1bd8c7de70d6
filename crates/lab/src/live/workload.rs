//! What the service is asked to do, as data, and the seeded requests that follow from it.

use std::{collections::HashMap, iter, time::Duration};

use anyhow::Result;
use rand::{
    Rng, SeedableRng,
    rngs::{SmallRng, StdRng},
};
use rand_distr::{Exp, LogNormal, StandardNormal, Zipf};

/// The standard deviation of the logarithm of a query's service time.
pub const SERVICE_TIME_SPREAD: f64 = 0.25;
/// memcached keeps a larger one in pieces.
pub const LARGEST_VALUE: usize = 500_000;

/// Open-loop load: requests arrive at random, whether or not the earlier ones have been answered.
#[derive(Clone, Debug)]
pub struct Workload {
    pub seed: u64,
    pub requests_per_second: f64,
    /// How much earlier traffic the caches have seen when the load begins.
    pub history: Duration,
    pub duration: Duration,
    pub backends: Vec<Backend>,
    /// In order of time.
    pub slowdowns: Vec<Slowdown>,
}

/// A database behind a cache.
#[derive(Clone, Debug)]
pub struct Backend {
    /// Its label in the histogram and the prefix of its keys, which lets backends share a cache.
    pub name: &'static str,
    /// The fraction of requests that query it.
    pub share: f64,
    /// How many queries such a request sends at once.
    pub calls: u32,
    pub keys: u32,
    /// The exponent of the Zipf distribution of its keys' popularity.
    pub skew: f64,
    /// The mean, and the standard deviation of its logarithm.
    pub value_size: usize,
    pub size_spread: f64,
    pub ttl: Option<Duration>,
    /// How many queries it serves at once. The rest wait in line.
    pub workers: usize,
    /// The median time that a worker spends on a query.
    pub service_time: Duration,
}

/// From `at` on, a backend's queries move steadily to `factor` times its usual service time, and stay there.
#[derive(Clone, Debug)]
pub struct Slowdown {
    pub backend: &'static str,
    pub at: Duration,
    /// How long the change takes.
    pub over: Duration,
    pub factor: f64,
}

#[derive(Debug, PartialEq)]
pub struct Request {
    /// Since the start of the load.
    pub arrival: Duration,
    pub queries: Vec<Query>,
}

#[derive(Debug, PartialEq)]
pub struct Query {
    /// An index into [`Workload::backends`].
    pub backend: usize,
    pub key: u32,
    /// What a miss would cost. It is drawn in advance, so that runs with one seed differ only in what they cache.
    pub service_time: Duration,
}

/// A key that a cache has when the load begins.
#[derive(Clone, Copy, Debug)]
pub struct Stored {
    pub backend: usize,
    pub key: u32,
    /// What is left of it.
    pub ttl: Option<Duration>,
}

impl Workload {
    /// Every request, in order of arrival.
    pub fn requests(&self) -> Result<impl Iterator<Item = Request>> {
        let gap = Exp::new(self.requests_per_second)?;
        let spread = LogNormal::new(0.0, SERVICE_TIME_SPREAD)?;
        let popularity = self.backends.iter().map(Backend::popularity).collect::<Result<Vec<_>>>()?;
        let mut rng = StdRng::seed_from_u64(self.seed);
        let mut arrival = Duration::ZERO;

        let requests = iter::repeat_with(move || {
            arrival += Duration::from_secs_f64(rng.sample(gap));
            let mut queries = Vec::new();
            for (index, backend) in self.backends.iter().enumerate() {
                for _ in 0..if rng.random_bool(backend.share) { backend.calls } else { 0 } {
                    let key = rng.sample(popularity[index]) as u32;
                    let service_time =
                        backend.service_time.mul_f64(self.slowness(backend, arrival) * rng.sample(spread));
                    queries.push(Query { backend: index, key, service_time });
                }
            }
            Request { arrival, queries }
        });
        Ok(requests.take_while(|request| request.arrival < self.duration))
    }

    /// The keys that earlier traffic would have stored, least recently used first. Storing them in this order leaves
    /// LRU caches, shared or not, as that traffic would have.
    pub fn recent_keys(&self) -> Result<Vec<Stored>> {
        let earlier = Self { seed: !self.seed, duration: self.history, ..self.clone() };
        let mut rng = StdRng::seed_from_u64(self.seed);
        // For each key: its last use, and when it expires.
        let mut keys = HashMap::<(usize, u32), (usize, Option<Duration>)>::new();
        let queries = earlier.requests()?.flat_map(|request| iter::repeat(request.arrival).zip(request.queries));
        for (turn, (now, Query { backend, key, .. })) in queries.enumerate() {
            let ttl = self.backends[backend].ttl;
            // Stored at some time before the history, so that keys do not all expire together.
            let first = || (turn, ttl.map(|ttl| ttl.mul_f64(rng.random())));
            let (last_use, expiry) = keys.entry((backend, key)).or_insert_with(first);
            *last_use = turn;
            if expiry.is_some_and(|expiry| expiry <= now) {
                *expiry = ttl.map(|ttl| now + ttl);
            }
        }
        let mut keys: Vec<_> = keys.into_iter().collect();
        keys.retain(|(_, (_, expiry))| expiry.is_none_or(|expiry| expiry > self.history));
        keys.sort_by_key(|(_, (last_use, _))| *last_use);
        let stored = |((backend, key), (_, expiry)): (_, (_, Option<Duration>))| Stored {
            backend,
            key,
            ttl: expiry.map(|expiry| expiry - self.history),
        };
        Ok(keys.into_iter().map(stored).collect())
    }

    /// The factor on a backend's service time.
    pub fn slowness(&self, backend: &Backend, now: Duration) -> f64 {
        let begun = self.slowdowns.iter().filter(|slowdown| slowdown.backend == backend.name && slowdown.at <= now);
        begun.fold(1.0, |before, &Slowdown { at, over, factor, .. }| {
            if now - at < over { before + (factor - before) * (now - at).div_duration_f64(over) } else { factor }
        })
    }
}

impl Backend {
    /// Every request queries it once, and all its values have one size and last for ever.
    pub const PLAIN: Self = Self {
        name: "",
        share: 1.0,
        calls: 1,
        keys: 1,
        skew: 0.0,
        value_size: 1,
        size_spread: 0.0,
        ttl: None,
        workers: 1,
        service_time: Duration::ZERO,
    };

    pub fn size_of(&self, key: u32) -> usize {
        let deviation: f64 = SmallRng::seed_from_u64(key.into()).sample(StandardNormal);
        let factor = (self.size_spread * deviation - self.size_spread.powi(2) / 2.0).exp();
        ((self.value_size as f64 * factor) as usize).min(LARGEST_VALUE)
    }

    fn popularity(&self) -> Result<Zipf<f64>> {
        Ok(Zipf::new(self.keys.into(), self.skew)?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SLOWS_AT: Duration = Duration::from_secs(5);

    fn workload(seed: u64) -> Workload {
        let backend = |name, share| Backend {
            name,
            share,
            keys: 100,
            skew: 0.8,
            service_time: Duration::from_millis(10),
            ..Backend::PLAIN
        };
        Workload {
            seed,
            requests_per_second: 200.0,
            history: Duration::from_secs(1),
            duration: Duration::from_secs(10),
            backends: vec![backend("always", 1.0), backend("sometimes", 0.25)],
            slowdowns: vec![Slowdown { backend: "always", at: SLOWS_AT, over: Duration::ZERO, factor: 100.0 }],
        }
    }

    fn requests(seed: u64) -> Vec<Request> {
        workload(seed).requests().unwrap().collect()
    }

    #[test]
    fn seed_decides_the_requests() {
        assert_eq!(requests(1), requests(1));
        assert_ne!(requests(1), requests(2));
    }

    #[test]
    fn load_has_the_rate_and_the_mix_asked_for() {
        let requests = requests(1);
        let fanned_out = requests.iter().filter(|request| request.queries.len() == 2).count();
        assert!((1850..2150).contains(&requests.len()), "{} requests", requests.len());
        assert!((420..580).contains(&fanned_out), "{fanned_out} fanned out");
    }

    #[test]
    fn gradual_change_starts_where_the_last_one_ended() {
        let seconds = Duration::from_secs;
        let change = |at, factor| Slowdown { backend: "always", at: seconds(at), over: seconds(2), factor };
        let workload = Workload { slowdowns: vec![change(1, 5.0), change(4, 1.0)], ..workload(1) };
        let slowness = [1, 2, 3, 4, 5, 6].map(|at| workload.slowness(&workload.backends[0], seconds(at)));
        assert_eq!(slowness, [1.0, 3.0, 5.0, 5.0, 3.0, 1.0]);
    }

    #[test]
    fn slowdown_touches_one_backend_from_its_time_on() {
        for request in requests(1) {
            for query in request.queries {
                let is_slow = query.service_time > Duration::from_millis(100);
                assert_eq!(is_slow, query.backend == 0 && request.arrival >= SLOWS_AT);
            }
        }
    }
}
