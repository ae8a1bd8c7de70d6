//! What Prometheus would tell the operator: a bucketed histogram, scraped now and then, over a window.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use tailcache::internal::{Bucket, Histogram};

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
    /// P99 of them all.
    pub latency: Option<Duration>,
}

pub struct Scraper {
    bounds: Vec<f64>,
    /// Counts since the start, by backend, and last for requests that no backend blocked.
    counters: Vec<Vec<u32>>,
    scrapes: VecDeque<Vec<Vec<u32>>>,
    /// In ticks.
    interval: usize,
    signal: Signal,
}

impl Scraper {
    pub fn new(setup: &Setup) -> Self {
        let backends = setup.backends.len();
        let counters = vec![vec![0; setup.buckets.len()]; backends + 1];
        Self {
            bounds: setup.buckets.clone(),
            scrapes: VecDeque::from([counters.clone()]),
            counters,
            interval: setup.scrape_interval,
            signal: Signal {
                blame: vec![0.0; backends],
                runners_up: vec![0.0; backends],
                latencies: vec![Duration::ZERO; backends],
                latency: None,
            },
        }
    }

    pub fn record(&mut self, blocking: Option<usize>, seconds: f64, count: u32) {
        let series = blocking.unwrap_or(self.counters.len() - 1);
        let bucket = self.bounds.partition_point(|bound| *bound < seconds).min(self.bounds.len() - 1);
        self.counters[series][bucket] += count;
    }

    /// The signal at the end of `tick`, which is as old as the last scrape.
    pub fn read(&mut self, tick: usize) -> &Signal {
        if (tick + 1).is_multiple_of(self.interval) {
            self.scrapes.push_back(self.counters.clone());
            self.scrapes.drain(..self.scrapes.len().saturating_sub(WINDOW / self.interval + 1));
            self.evaluate();
        }
        &self.signal
    }

    fn evaluate(&mut self) {
        let increase = |series: usize| {
            let bucket = |index: usize| Bucket {
                lower: index.checked_sub(1).map_or(0.0, |below| self.bounds[below]),
                upper: self.bounds[index],
                count: f64::from(self.counters[series][index] - self.scrapes[0][series][index]),
            };
            (series.to_string(), (0..self.bounds.len()).map(bucket).collect())
        };
        let histogram = Histogram::new((0..self.counters.len()).map(increase).collect());

        let names = || (0..self.counters.len() - 1).map(|backend| backend.to_string());
        let parts = |counts: BTreeMap<String, f64>| {
            let requests = counts.values().sum::<f64>().max(f64::MIN_POSITIVE);
            names().map(|name| counts.get(&name).map_or(0.0, |count| count / requests)).collect()
        };
        let latencies = histogram.latencies(PERCENTILE);
        self.signal = Signal {
            blame: parts(histogram.blocking_counts(PERCENTILE)),
            runners_up: parts(histogram.runner_up_counts(PERCENTILE)),
            latency: histogram.latency(PERCENTILE).map(Duration::from_secs_f64),
            latencies: names().map(|name| Duration::from_secs_f64(*latencies.get(&name).unwrap_or(&0.0))).collect(),
        };
    }
}
