//! What redis_exporter and memcached_exporter have recorded of a policy's caches.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::LabelSelector;

use super::subject::Subject;
use crate::api::{Backend, Engine, Location, Problem};
use crate::discover::likeness::closest;
use crate::hosts;
use crate::signal::reply::Sample;
use crate::signal::{Grid, promql};

/// A rate needs two samples, and exporters are often scraped once a minute.
pub const LEAST_WINDOW: i64 = 150;
/// Labels that may hold a cache's address,
const ADDRESSES: [&str; 4] = ["instance", "addr", "target", "server"];
/// and those that may be named after its backend.
const NAMES: [&str; 8] = ["backend", "cache", "alias", "service", "app", "job", "pod", "instance"];

/// The names of an exporter's metrics. The lookups' have labels to add.
struct Metrics {
    used: &'static str,
    limit: &'static str,
    evictions: &'static str,
    hits: (&'static str, &'static str),
    misses: (&'static str, &'static str),
    /// Calls by command, for a server that counts a sampler's as hits.
    commands: Option<&'static str>,
}

const REDIS: Metrics = Metrics {
    used: "redis_memory_used_bytes",
    limit: "redis_memory_max_bytes",
    evictions: "redis_evicted_keys_total",
    hits: ("redis_keyspace_hits_total", ""),
    misses: ("redis_keyspace_misses_total", ""),
    commands: Some("redis_commands_total"),
};
const MEMCACHED: Metrics = Metrics {
    used: "memcached_current_bytes",
    limit: "memcached_limit_bytes",
    evictions: "memcached_items_evicted_total",
    hits: ("memcached_commands_total", r#"command="get",status="hit","#),
    misses: ("memcached_commands_total", r#"command="get",status="miss","#),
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

pub struct Exporters<'a> {
    subject: &'a Subject,
    /// By the labels of a series.
    owners: HashMap<Arc<BTreeMap<String, String>>, Option<usize>>,
}

impl<'a> Exporters<'a> {
    pub fn new(subject: &'a Subject) -> Self {
        Self { subject, owners: HashMap::new() }
    }

    /// By backend, for those whose evictions were recorded.
    pub async fn pressures(&mut self, grid: Grid, window: i64) -> Result<BTreeMap<usize, Pressure>, Problem> {
        let query = self.query(grid.step.max(window), |Metrics { used, limit, evictions, .. }, labels, range| {
            let most = |name: &str| format!("max_over_time({name}{{{labels}}}{range})");
            let fill = format!("{} / ({} > 0)", most(used), most(limit));
            vec![("evictions", format!("rate({evictions}{{{labels}}}{range})")), ("fill", fill)]
        });
        let mut highest = BTreeMap::<(usize, bool), f64>::new();
        self.each_value(&query, grid, |_, backend, mark, value| {
            let known = highest.entry((backend, mark == "fill")).or_default();
            *known = known.max(value);
        })
        .await?;
        let evictions = highest.iter().filter(|((_, is_fill), _)| !is_fill);
        let pressure =
            |backend: usize, evictions: f64| Pressure { evictions, fill: highest.get(&(backend, true)).copied() };
        Ok(evictions.map(|(&(backend, _), &evictions)| (backend, pressure(backend, evictions))).collect())
    }

    /// A query for each cache's `limit`, and its `hit`s and `miss`es a second, with those marks.
    pub fn usage(&self, grid: Grid) -> String {
        self.query(grid.step, |Metrics { limit, hits, misses, commands, .. }, labels, range| {
            let rate = |(name, own): &(&str, &str)| format!("rate({name}{{{own}{labels}}}{range})");
            let hits = commands.map_or(rate(hits), |commands| without_samplers(&rate(hits), commands, labels, range));
            vec![("limit", format!("{limit}{{{labels}}}")), ("hit", hits), ("miss", rate(misses))]
        })
    }

    /// Shows `visit` the time, backend, mark and value of each sample that is of one of the policy's caches.
    pub async fn each_value(
        &mut self,
        query: &str,
        grid: Grid,
        mut visit: impl FnMut(i64, usize, &str, f64),
    ) -> Result<(), Problem> {
        let Self { subject, owners } = self;
        let visit = |time, samples: &[Sample]| {
            for sample in samples {
                let owner = *owners.entry(sample.labels.clone()).or_insert_with(|| owner(subject, sample));
                if let Some((owner, value)) = owner.zip(sample.number().filter(|value| value.is_finite())) {
                    visit(time, owner, sample.label(promql::CHECK).unwrap_or_default(), value);
                }
            }
        };
        subject.prometheus.each_moment(query, grid, 100, visit).await
    }

    /// `parts` takes an exporter's names, label matchers and a range, and gives queries with their marks.
    fn query(&self, window: i64, parts: impl Fn(&Metrics, &str, &str) -> Vec<(&'static str, String)>) -> String {
        let backends = &self.subject.policy.backends;
        let are_pods = backends.iter().all(|backend| matches!(backend.location, Location::Pods { .. }));
        let namespace = self.subject.namespace.as_ref().filter(|_| are_pods);
        let labels = namespace.map(|name| format!("namespace=~{}", promql::quoted(&format!("{name}|"))));
        let range = format!("[{}s]", window.max(LEAST_WINDOW));
        let exporters = [(Engine::Redis, REDIS), (Engine::Memcached, MEMCACHED)];
        let used = exporters.iter().filter(|(engine, _)| backends.iter().any(|it| it.server.engine == *engine));
        let parts = used.flat_map(|(_, metrics)| parts(metrics, labels.as_deref().unwrap_or_default(), &range));
        parts.map(|(mark, query)| promql::marked(mark, &query)).collect::<Vec<_>>().join(" or ")
    }
}

/// A sampler's lookups are its calls of `OBJECT`, and one of `TTL` for each of `MEMORY USAGE`.
fn without_samplers(hits: &str, commands: &str, labels: &str, range: &str) -> String {
    let calls = |names: &str| format!(r#"sum without (cmd) (rate({commands}{{cmd=~"{names}",{labels}}}{range}))"#);
    let (object, ttl, size) = (calls("object(.idletime|.freq)?"), calls("ttl"), calls("memory(.usage)?"));
    format!("clamp_min({hits} - ({object} or 0 * {hits}) - ({ttl} <= {size} or {size} <= {ttl} or 0 * {hits}), 0)")
}

/// The backend whose cache a series is of: by its address, by its pod's labels, or else by its name.
fn owner(subject: &Subject, series: &Sample) -> Option<usize> {
    let backends = &subject.policy.backends;
    let only = |is_it: &dyn Fn(&Backend) -> bool| {
        let mut found = (0..backends.len()).filter(|index| is_it(&backends[*index]));
        found.next().filter(|_| found.next().is_none())
    };
    let addresses =
        ADDRESSES.iter().filter_map(|label| Some(hosts::split_port(series.label(label)?.rsplit('/').next()?)));
    // An exporter beside its cache is scraped on another port.
    let is_at = |backend: &Backend, any_port: bool| {
        let Location::Addresses(own) = &backend.location else { return false };
        let is_same = |(host, port): (&str, Option<u16>)| {
            own.iter().any(|it| it.host == host.trim_matches(['[', ']']) && (any_port || port == Some(it.port)))
        };
        addresses.clone().any(is_same)
    };
    let has_labels = |backend: &Backend| {
        let Location::Pods { selector, .. } = &backend.location else { return false };
        let wanted = LabelSelector::from(selector.clone()).match_labels;
        let is_carried = |(key, value): (&String, &String)| {
            series.label(&key.replace(|c: char| !c.is_ascii_alphanumeric(), "_")) == Some(value)
        };
        wanted.is_some_and(|labels| !labels.is_empty() && labels.iter().all(is_carried))
    };
    let names: Vec<&str> = backends.iter().map(|backend| backend.name.as_str()).collect();
    let namespace = subject.namespace.as_deref().unwrap_or_default();
    let is_elsewhere = series.label("namespace").is_some_and(|theirs| !namespace.is_empty() && theirs != namespace);
    let labels = if is_elsewhere { &[][..] } else { &NAMES };
    let by_name = || labels.iter().find_map(|label| closest(&names, series.label(label)?, namespace));
    only(&|it| is_at(it, false)).or_else(|| only(&has_labels)).or_else(by_name).or_else(|| only(&|it| is_at(it, true)))
}
