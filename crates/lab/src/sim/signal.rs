//! What Prometheus would tell the operator: a bucketed histogram, scraped now and then, over a window.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use tailcache::internal::{Bucket, Calls, Estimator, Histogram, Resolution};

use super::clock::WINDOW;
use super::setup::Setup;

const PERCENTILE: f64 = 99.0;

#[derive(Clone, Debug)]
pub struct Signal {
    /// By backend.
    pub blame: Vec<f64>,
    pub runners_up: Vec<f64>,
    /// By backend: P99 of the requests that it blocked.
    pub latencies: Vec<Duration>,
    /// By backend: how near latency is to the target, where 1 is at it.
    pub pressures: Vec<f64>,
    /// The buckets cannot tell the blame, so the operator would hold.
    pub is_held: bool,
    /// The backend that really blocks over two thirds of the band. No strategy sees it.
    pub true_bottleneck: Option<usize>,
}

/// Which histograms the service publishes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Published {
    /// Requests by blocking backend
    Blocking,
    /// Plain requests, and calls by callee, from which blame is estimated
    Calls,
}

pub struct Scraper {
    /// Both by backend. Last come the requests that no backend blocked, and the calls to the caches.
    requests: Counters,
    calls: Option<(Counters, Estimator)>,
    /// The requests as a service would publish them that has the label and fine buckets.
    truth: Counters,
    /// In ticks.
    interval: usize,
    target: f64,
    signal: Signal,
}

/// A histogram's counts since the start, now and at each scrape of the window.
struct Counters {
    bounds: Vec<f64>,
    now: Vec<Series>,
    scrapes: VecDeque<Vec<Series>>,
}

#[derive(Clone)]
struct Series {
    /// By bucket.
    counts: Vec<u32>,
    seconds: f64,
}

impl Counters {
    fn new(setup: &Setup, bounds: &[f64]) -> Self {
        let now = vec![Series { counts: vec![0; bounds.len()], seconds: 0.0 }; setup.backends.len() + 1];
        Self { bounds: bounds.to_vec(), scrapes: VecDeque::from([now.clone()]), now }
    }

    fn record(&mut self, backend: Option<usize>, seconds: f64, count: u32) {
        let series = backend.unwrap_or(self.now.len() - 1);
        let bucket = self.bounds.partition_point(|bound| *bound < seconds).min(self.bounds.len() - 1);
        self.now[series].counts[bucket] += count;
        self.now[series].seconds += seconds * f64::from(count);
    }

    /// By series, in the window of the last scrape.
    fn totals(&self) -> BTreeMap<String, f64> {
        let total = |series: usize| (series.to_string(), self.now[series].seconds - self.scrapes[0][series].seconds);
        (0..self.now.len()).map(total).collect()
    }

    /// The increases in a window of so many `scrapes`.
    fn scrape(&mut self, scrapes: usize) -> Histogram {
        self.scrapes.push_back(self.now.clone());
        self.scrapes.drain(..self.scrapes.len().saturating_sub(scrapes + 1));
        let increase = |series: usize| {
            let bucket = |index: usize| Bucket {
                lower: index.checked_sub(1).map_or(0.0, |below| self.bounds[below]),
                upper: self.bounds[index],
                count: f64::from(self.now[series].counts[index] - self.scrapes[0][series].counts[index]),
            };
            (series.to_string(), (0..self.bounds.len()).map(bucket).collect())
        };
        Histogram::new((0..self.now.len()).map(increase).collect())
    }
}

impl Scraper {
    pub fn new(setup: &Setup, published: Published) -> Self {
        let backends = setup.backends.len();
        Self {
            requests: Counters::new(setup, &setup.buckets),
            calls: (published == Published::Calls).then(|| {
                (Counters::new(setup, setup.call_buckets.as_ref().unwrap_or(&setup.buckets)), Estimator::default())
            }),
            truth: Counters::new(setup, &Setup::fine_buckets()),
            interval: setup.scrape_interval,
            target: setup.target.as_secs_f64(),
            signal: Signal {
                blame: vec![0.0; backends],
                runners_up: vec![0.0; backends],
                latencies: vec![Duration::ZERO; backends],
                pressures: vec![0.0; backends],
                is_held: false,
                true_bottleneck: None,
            },
        }
    }

    pub fn record(&mut self, blocking: Option<usize>, seconds: f64, count: u32) {
        self.requests.record(blocking.filter(|_| self.calls.is_none()), seconds, count);
        self.truth.record(blocking, seconds, count);
    }

    /// A call to a backend, or else to a cache.
    pub fn record_call(&mut self, callee: Option<usize>, seconds: f64, count: u32) {
        if let Some((calls, _)) = &mut self.calls {
            calls.record(callee, seconds, count);
        }
    }

    /// The signal at the end of `tick`, which is as old as the last scrape.
    pub fn read(&mut self, tick: usize) -> &Signal {
        if (tick + 1).is_multiple_of(self.interval) {
            self.scrape();
        }
        &self.signal
    }

    fn scrape(&mut self) {
        let requests = self.requests.scrape(WINDOW / self.interval);
        let estimated = self.calls.as_mut().map(|(calls, estimator)| {
            let histogram = calls.scrape(WINDOW / self.interval);
            Calls { histogram, totals: calls.totals() }.attribute(estimator, &requests, PERCENTILE)
        });
        let histogram = estimated.as_ref().map_or(&requests, |estimated| &estimated.requests);
        let truth = self.truth.scrape(WINDOW / self.interval).blocking_counts(PERCENTILE);
        let pressure = requests.pressure(histogram, PERCENTILE, self.target);

        let names = || (0..self.requests.now.len() - 1).map(|backend| backend.to_string());
        let parts = |counts: BTreeMap<String, f64>| -> Vec<f64> {
            let requests = counts.values().sum::<f64>().max(f64::MIN_POSITIVE);
            names().map(|name| counts.get(&name).map_or(0.0, |count| count / requests)).collect()
        };
        let latencies = histogram.latencies(PERCENTILE);
        self.signal = Signal {
            is_held: estimated
                .as_ref()
                .is_some_and(|it| !matches!(it.resolution, Resolution::Enough | Resolution::Means)),
            true_bottleneck: parts(truth).into_iter().position(|part| part > 2.0 / 3.0),
            blame: parts(histogram.blocking_counts(PERCENTILE)),
            runners_up: parts(histogram.runner_up_counts(PERCENTILE)),
            pressures: names()
                .map(|name| pressure.of_latency.max(*pressure.by_backend.get(&name).unwrap_or(&0.0)))
                .collect(),
            latencies: names().map(|name| Duration::from_secs_f64(*latencies.get(&name).unwrap_or(&0.0))).collect(),
        };
    }
}
