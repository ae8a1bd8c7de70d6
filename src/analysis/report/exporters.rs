//! What redis_exporter and memcached_exporter have recorded of a policy's caches.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::ops::Range;
use std::sync::Arc;

use super::caches::{ADDRESSES, Caches, Site};
use super::subject::Subject;
use crate::api::{Engine, Problem};
use crate::signal::owner::SCRAPERS;
use crate::signal::reply::Sample;
use crate::signal::{Grid, promql};

/// A rate needs two samples, and exporters are often scraped once a minute.
pub const LEAST_WINDOW: i64 = 150;

/// The selectors of an exporter's metrics.
struct Metrics {
    used: &'static str,
    limit: &'static str,
    evictions: &'static str,
    hits: &'static str,
    misses: &'static str,
    /// Calls by command, for a server that counts tailcache's as hits.
    commands: Option<&'static str>,
}

const REDIS: Metrics = Metrics {
    used: "redis_memory_used_bytes",
    limit: "redis_memory_max_bytes",
    evictions: "redis_evicted_keys_total",
    hits: "redis_keyspace_hits_total",
    misses: "redis_keyspace_misses_total",
    commands: Some("redis_commands_total"),
};
const MEMCACHED: Metrics = Metrics {
    used: "memcached_current_bytes",
    limit: "memcached_limit_bytes",
    evictions: "memcached_items_evicted_total",
    hits: r#"memcached_commands_total{command="get",status="hit"}"#,
    misses: r#"memcached_commands_total{command="get",status="miss"}"#,
    commands: None,
};

/// A backend's caches during a stretch of time.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Pressure {
    /// At the most, and a second.
    pub evictions: f64,
    /// The most of its limit that one of them used.
    pub fill: Option<f64>,
}

impl Pressure {
    /// A cache that evicts nothing has no use for more memory.
    pub fn is_evicting(self) -> bool {
        self.evictions > 0.0
    }
}

type Labels = BTreeMap<String, String>;

pub struct Exporters<'a> {
    subject: &'a Subject,
    pub caches: Caches<'a>,
    /// By the labels of a series: its group of caches, and a number for its server.
    owners: HashMap<Arc<Labels>, Option<(usize, usize)>>,
    servers: HashMap<Vec<String>, usize>,
}

impl<'a> Exporters<'a> {
    /// Finds out whose the exporters' series of a `period` are, for a policy whose service is at `home`.
    pub async fn survey(subject: &'a Subject, home: Site, period: &Range<i64>) -> Result<Self, Problem> {
        let caches = Caches::new(&subject.policy, home);
        let mut exporters = Self { subject, caches, owners: HashMap::new(), servers: HashMap::new() };
        let query =
            exporters.query(0, |Metrics { limit, evictions, .. }, _| vec![("", format!("{limit} or {evictions}"))]);
        let mut seen = HashSet::new();
        let mut visit = |_, samples: &[Sample]| {
            samples.iter().filter(|it| seen.insert(it.labels.clone())).for_each(|it| exporters.caches.consider(it));
        };
        let grid = Grid::of_about(100, period, 1);
        // Its last moment may be in the future.
        for grid in [grid, Grid { first: period.end, last: period.end, step: 1 }] {
            subject.prometheus.each_moment(&query, grid, 100, &mut visit).await?;
        }
        Ok(exporters)
    }

    /// By backend, for those whose evictions were recorded.
    pub async fn pressures(&mut self, grid: Grid, window: i64) -> Result<BTreeMap<usize, Pressure>, Problem> {
        let query = self.query(grid.step.max(window), |Metrics { used, limit, evictions, .. }, range| {
            let fill = format!("max_over_time({used}{range}) / (max_over_time({limit}{range}) > 0)");
            vec![("evictions", format!("rate({evictions}{range})")), ("fill", fill)]
        });
        let mut highest = BTreeMap::<(usize, bool), f64>::new();
        self.each_value(&query, grid, |_, group, mark, value| {
            let known = highest.entry((group, mark == "fill")).or_default();
            *known = known.max(value);
        })
        .await?;
        let mut pressures = BTreeMap::new();
        for (index, group) in self.caches.groups.iter().enumerate() {
            let Some(&evictions) = highest.get(&(index, false)) else { continue };
            let pressure = Pressure { evictions, fill: highest.get(&(index, true)).copied() };
            pressures.extend(group.backends.iter().map(|backend| (*backend, pressure)));
        }
        Ok(pressures)
    }

    /// A query for each cache's `limit`, and its `hit`s and `miss`es a second, with those marks.
    pub fn usage(&self, grid: Grid) -> String {
        self.query(grid.step, |Metrics { limit, hits, misses, commands, .. }, range| {
            let rate = |counter: &str| format!("rate({counter}{range})");
            let hits = commands.map_or(rate(hits), |commands| without_our_own(&rate(hits), commands, range));
            vec![("limit", (*limit).to_owned()), ("hit", hits), ("miss", rate(misses))]
        })
    }

    /// Shows `visit` the time, group of caches, mark and value of each sample that is of one of the policy's caches. A server
    /// that is scraped twice is shown once.
    pub async fn each_value(
        &mut self,
        query: &str,
        grid: Grid,
        mut visit: impl FnMut(i64, usize, &str, f64),
    ) -> Result<(), Problem> {
        let subject = self.subject;
        let visit = |time, samples: &[Sample]| {
            let mut shown = HashSet::new();
            for sample in samples {
                let mark = sample.label(promql::CHECK).unwrap_or_default();
                if let Some(((group, server), value)) =
                    self.owner(sample).zip(sample.number().filter(|it| it.is_finite()))
                    && shown.insert((group, server, mark))
                {
                    visit(time, group, mark, value);
                }
            }
        };
        subject.prometheus.each_moment(query, grid, 100, visit).await
    }

    fn owner(&mut self, series: &Sample) -> Option<(usize, usize)> {
        *self.owners.entry(series.labels.clone()).or_insert_with(|| {
            let server = match (series.label("target"), series.label("instance")) {
                (Some(target), _) => vec![target.to_owned()],
                (None, Some(_)) => ADDRESSES.iter().filter_map(|it| series.label(it)).map(str::to_owned).collect(),
                // It was pushed, so any label may tell it from others.
                (None, None) => {
                    let is_own = |label: &str| !SCRAPERS.contains(&label) || label == "replica";
                    series.labels.iter().filter(|(label, _)| is_own(label)).map(|it| it.1.clone()).collect()
                }
            };
            let next = self.servers.len();
            Some((self.caches.owner(series)?, *self.servers.entry(server).or_insert(next)))
        })
    }

    /// `parts` takes an exporter's names and a range, and gives queries with their marks.
    fn query(&self, window: i64, parts: impl Fn(&Metrics, &str) -> Vec<(&'static str, String)>) -> String {
        let backends = &self.subject.policy.backends;
        let range = format!("[{}s]", window.max(LEAST_WINDOW));
        let exporters = [(Engine::Redis, REDIS), (Engine::Memcached, MEMCACHED)];
        let used = exporters.iter().filter(|(engine, _)| backends.iter().any(|it| it.server.engine == *engine));
        let parts = used.flat_map(|(_, metrics)| parts(metrics, &range));
        parts.map(|(mark, query)| promql::marked(mark, &query)).collect::<Vec<_>>().join(" or ")
    }
}

/// tailcache's lookups are its calls of `OBJECT` and `TOUCH`, and at most one of `TTL` for each of `MEMORY USAGE`.
fn without_our_own(hits: &str, commands: &str, range: &str) -> String {
    let calls = |names: &str| format!(r#"sum without (cmd) (rate({commands}{{cmd=~"{names}"}}{range}))"#);
    let (sure, ttl, size) = (calls("object(.idletime|.freq)?|touch"), calls("ttl"), calls("memory(.usage)?"));
    format!("clamp_min({hits} - ({sure} or 0 * {hits}) - ({ttl} <= {size} or {size} <= {ttl} or 0 * {hits}), 0)")
}
