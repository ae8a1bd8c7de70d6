//! Days of a service's metrics, with incidents planted in them, for a Prometheus to be filled with.

use std::{
    f64::consts::TAU,
    io::{self, Write},
    ops::Range,
    time::{SystemTime, UNIX_EPOCH},
};

use crate::traffic::METRIC;
use crate::units::MIB;

const HOUR: i64 = 3600;
const DAY: i64 = 24 * HOUR;
/// A release on the last day changes the buckets from the first of these to the second.
const BOUNDS: [&[f64]; 2] = [
    &[0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, f64::INFINITY],
    &[0.005, 0.01, 0.02, 0.04, 0.08, 0.16, 0.32, 0.64, 1.28, 2.56, 5.12, f64::INFINITY],
];
/// Latencies in seconds, spread evenly between these.
const FAST: (f64, f64) = (0.002, 0.06);
const SLOW: (f64, f64) = (0.3, 0.9);
/// The part of all requests that an incident makes slow.
const SLOW_SHARE: f64 = 0.04;

/// A service whose requests each call one of the backends `db0`, `db1` and so on. Its load follows the time of day. It
/// restarts every 19 hours, and is not scraped for an hour on the first day. In calm, its P99 is under 100 ms.
///
/// It has `http_request_duration_seconds{blocking_backend}`, and `calls_seconds{callee}`. The cache of `db0` is at
/// `127.0.0.1:1000`, that of `db1` on the next port, and so on, and each has what redis_exporter would say of it.
#[derive(Clone)]
pub struct History {
    /// In Unix seconds.
    pub period: Range<i64>,
    pub scrape_seconds: i64,
    pub backends: usize,
    pub incidents: Vec<Incident>,
    /// The backends whose caches are half empty.
    pub roomy: Vec<usize>,
    /// From then on, the operator runs the policy `shop` and samples keys, and `db0` has 50Mi of the 100Mi of `db1`.
    pub applied: Option<i64>,
    /// Requests a second, by the seconds since the start.
    pub load: fn(i64) -> f64,
    /// Those that every series has, such as `job="shop"`.
    pub labels: String,
    /// Those of each backend's cache.
    pub cache_labels: fn(usize) -> String,
    /// Without it there are only the caches' series.
    pub has_service: bool,
    /// What else the same Prometheus has.
    pub neighbours: Vec<Self>,
}

#[derive(Clone)]
pub struct Incident {
    /// Without one, the service itself is slow.
    pub backend: Option<usize>,
    pub time: Range<i64>,
}

impl History {
    /// So many `days` up to now, with no incident.
    pub fn calm(days: i64, backends: usize, scrape_seconds: i64) -> Self {
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs() as i64;
        let period = now - days * DAY..now;
        Self {
            period,
            scrape_seconds,
            backends,
            incidents: Vec::new(),
            roomy: Vec::new(),
            applied: None,
            load: |time| 300.0 + 200.0 * (TAU * time as f64 / DAY as f64).sin(),
            labels: r#"job="shop""#.to_owned(),
            cache_labels: |backend| format!(r#"addr="redis://127.0.0.1:{}""#, 1000 + backend),
            has_service: true,
            neighbours: Vec::new(),
        }
    }

    /// It has 200 requests a second for the first 16 hours of each day, and then one in 20 seconds.
    pub fn with_quiet_nights(self) -> Self {
        Self { load: |time| if time % DAY < 16 * HOUR { 200.0 } else { 0.05 }, ..self }
    }

    /// Adds an incident that begins in this `hour` of the period.
    pub fn with(mut self, backend: Option<usize>, hour: i64, minutes: i64) -> Self {
        let start = self.period.start + hour * HOUR;
        self.incidents.push(Incident { backend, time: start..start + 60 * minutes });
        self
    }

    /// As OpenMetrics.
    pub(crate) fn write(&self, out: &mut impl Write) -> io::Result<()> {
        for history in self.neighbours.iter().chain([self]) {
            (0..history.backends).try_for_each(|backend| history.write_cache(out, backend))?;
            if history.has_service {
                history.write_service(out)?;
            }
        }
        writeln!(out, "# EOF")
    }

    fn write_service(&self, out: &mut impl Write) -> io::Result<()> {
        for backend in 0..self.backends {
            self.write_histogram(out, &format!("{METRIC}_bucket{{blocking_backend=\"db{backend}\""), Some(backend))?;
            self.write_histogram(out, &format!("calls_seconds_bucket{{callee=\"db{backend}\""), Some(backend))?;
        }
        self.write_histogram(out, &format!("{METRIC}_bucket{{blocking_backend=\"none\""), None)?;
        let ready = r#"tailcache_policy_condition{policy="shop",policy_namespace="shop",condition="Ready",reason="Rebalancing"}"#;
        self.write_series(out, ready, |time| self.is_applied(time).then_some(1.0))
    }

    fn write_histogram(&self, out: &mut impl Write, head: &str, backend: Option<usize>) -> io::Result<()> {
        let release = self.period.end - 7 * HOUR;
        for (bounds, is_new) in BOUNDS.into_iter().zip([false, true]) {
            // Of the fast and of the slow requests, the part that is in each bucket so far.
            let (mut parts, mut lower) = (Vec::new(), 0.0);
            for &bound in bounds {
                let part = |(low, high): (f64, f64)| (bound.min(high) - low.max(lower)).max(0.0) / (high - low);
                parts.push((if backend.is_some() { part(FAST) / self.backends as f64 } else { 0.0 }, part(SLOW)));
                lower = bound;
                let series = format!(
                    "{head},instance=\"new-{is_new}:80\",le=\"{}\"}}",
                    bound.to_string().replace("inf", "+Inf")
                );
                let (mut fast_count, mut slow_count) = (0.0, 0.0);
                self.write_series(out, &series, |time| {
                    if (time - self.period.start) % (19 * HOUR) < self.scrape_seconds {
                        (fast_count, slow_count) = (0.0, 0.0);
                    }
                    let is_slow =
                        self.incidents.iter().any(|it| it.backend == backend && it.time.contains(&(time - 1)));
                    let requests = (self.load)(time - 1 - self.period.start) * self.scrape_seconds as f64;
                    fast_count += requests;
                    slow_count += if is_slow { requests * SLOW_SHARE } else { 0.0 };
                    let in_bucket = |(fast, slow): &(f64, f64)| (fast_count * fast + slow_count * slow).round();
                    // During the rollout, both pods are scraped.
                    let is_scraped = if is_new { time >= release } else { time < release + 600 };
                    is_scraped.then(|| parts.iter().map(in_bucket).sum())
                })?;
            }
        }
        Ok(())
    }

    fn write_cache(&self, out: &mut impl Write, backend: usize) -> io::Result<()> {
        let series = |name: &str| format!("redis_{name}{{{}}}", (self.cache_labels)(backend));
        let limit = |time: i64| match backend {
            0 if self.is_applied(time) => 150.0,
            1 if self.is_applied(time) => 50.0,
            _ => 100.0,
        };
        let (fill, evictions) = if self.roomy.contains(&backend) { (0.5, 0.0) } else { (1.0, 10.0) };
        self.write_series(out, &series("memory_max_bytes"), |time| Some(limit(time) * MIB as f64))?;
        self.write_series(out, &series("memory_used_bytes"), |time| Some(fill * limit(time) * MIB as f64))?;
        let misses = |time: i64| 1500.0 / limit(time);
        let sampled = |time: i64| if self.is_applied(time) { 1.0 } else { 0.0 };
        let command = |name: &str| series("commands_total").replace('}', &format!(",cmd=\"{name}\"}}"));
        let rates: [(String, &dyn Fn(i64) -> f64); 7] = [
            (series("evicted_keys_total"), &|_| evictions),
            (series("keyspace_misses_total"), &misses),
            (series("keyspace_hits_total"), &|time| 100.0 - misses(time) + 10.0 * sampled(time)),
            (command("object|idletime"), &|time| 3.0 * sampled(time)),
            (command("touch"), &|time| 4.0 * sampled(time)),
            (command("memory|usage"), &|time| 3.0 * sampled(time)),
            (command("ttl"), &|time| 5.0 + 3.0 * sampled(time)),
        ];
        rates.into_iter().try_for_each(|(series, rate)| {
            let mut count = 0.0;
            self.write_series(out, &series, |time| {
                count += rate(time) * self.scrape_seconds as f64;
                Some(count)
            })
        })
    }

    fn write_series(
        &self,
        out: &mut impl Write,
        series: &str,
        mut value: impl FnMut(i64) -> Option<f64>,
    ) -> io::Result<()> {
        let series = series.replacen('{', &format!("{{{},", self.labels), 1);
        let gap = self.period.start + 2 * HOUR..self.period.start + 3 * HOUR;
        for time in self.period.clone().step_by(self.scrape_seconds as usize) {
            if let Some(value) = value(time).filter(|_| !gap.contains(&time)) {
                writeln!(out, "{series} {} {time}", value as u64)?;
            }
        }
        Ok(())
    }

    fn is_applied(&self, time: i64) -> bool {
        self.applied.is_some_and(|applied| time >= applied)
    }
}
