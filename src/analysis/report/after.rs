//! Each backend's size and misses before a policy was applied, and since.

use std::collections::BTreeMap;
use std::ops::Range;

use super::exporters::{Exporters, LEAST_WINDOW};
use super::subject::Subject;
use crate::api::{Action, Backend, Bytes, Problem, REBALANCING, SteerBy};
use crate::signal::reply::Sample;
use crate::signal::{Grid, promql};

const MOMENTS: usize = 400;

pub struct After {
    /// When the policy was first applied. That may be the start of the period, or before it.
    pub applied: i64,
    /// For each backend, and each Redis that backends share, that has any figures.
    pub backends: Vec<BeforeAndSince>,
}

pub struct BeforeAndSince {
    pub name: String,
    pub moments: BTreeMap<i64, Usage>,
    /// Up to when the policy was applied. Where that is not known, its first moment stands in.
    pub before: Usage,
    pub since: Usage,
}

/// Of a stretch of time: the last limit, and the mean lookups a second.
#[derive(Clone, Copy, Default)]
pub struct Usage {
    pub limit: Option<Bytes>,
    pub hits: Option<f64>,
    pub misses: Option<f64>,
}

impl Usage {
    pub fn miss_ratio(self) -> Option<f64> {
        Some(self.misses? / (self.hits? + self.misses?)).filter(|ratio| ratio.is_finite())
    }

    fn add(&mut self, mark: &str, value: f64) {
        match mark {
            "limit" => self.limit = Some(self.limit.unwrap_or_default() + Bytes(value as u64).min(Bytes::MAX)),
            "hit" => *self.hits.get_or_insert_default() += value,
            _ => *self.misses.get_or_insert_default() += value,
        }
    }

    fn over<'a>(moments: impl DoubleEndedIterator<Item = &'a Self> + Clone) -> Self {
        let mean = |figure: fn(&Self) -> Option<f64>| {
            let known = moments.clone().filter_map(figure);
            Some(known.clone().sum::<f64>() / known.count() as f64).filter(|mean| mean.is_finite())
        };
        Self { hits: mean(|it| it.hits), misses: mean(|it| it.misses), limit: moments.rev().find_map(|it| it.limit) }
    }

    fn or(self, other: Self) -> Self {
        Self { limit: self.limit.or(other.limit), hits: self.hits.or(other.hits), misses: self.misses.or(other.misses) }
    }
}

impl After {
    /// `None` unless the time is given at which the policy was `applied`, or the operator's metrics show one.
    pub async fn read(
        subject: &Subject,
        cluster: Option<(&str, &str)>,
        exporters: &mut Exporters<'_>,
        period: &Range<i64>,
        applied: Option<i64>,
    ) -> Result<Option<Self>, Problem> {
        let policy = of_policy(subject, cluster);
        let applied = match applied {
            Some(applied) => applied,
            None if let Some(applied) = first_applied(subject, &policy, period).await? => applied,
            None => return Ok(None),
        };
        let grid = Grid::of_about(MOMENTS, period, 1);
        let mut exported = vec![BTreeMap::<i64, Usage>::new(); exporters.caches.groups.len()];
        let add = |time, group: usize, mark: &str, value| exported[group].entry(time).or_default().add(mark, value);
        exporters.each_value(&exporters.usage(grid), grid, add).await?;
        let mut ours = operators_usages(subject, &policy, grid).await?;

        let is_shared = matches!(subject.policy.action, Action::Steer(_));
        let mut backends = Vec::new();
        for (group, exported) in exporters.caches.groups.iter().zip(exported) {
            // The exporters know of the time before the operator came, and two sources would count differently.
            let own = ours.remove(if is_shared { "" } else { &group.name }).unwrap_or_default();
            backends.extend(BeforeAndSince::new(
                &group.name,
                if exported.is_empty() { own } else { exported },
                applied,
            ));
        }
        // Only the module tells the lookups of each backend in a shared Redis.
        if subject.policy.action == Action::Steer(SteerBy::Module) {
            let of_backend = |it: &Backend| BeforeAndSince::new(&it.name, ours.remove(&it.name)?, applied);
            backends.extend(subject.policy.backends.iter().filter_map(of_backend));
        }
        Ok(Some(Self { applied, backends }))
    }
}

impl BeforeAndSince {
    fn new(name: &str, moments: BTreeMap<i64, Usage>, applied: i64) -> Option<Self> {
        let first = moments.values().copied().reduce(Usage::or)?;
        let before = Usage::over(moments.range(..=applied).map(|(_, usage)| usage)).or(first);
        let since = Usage::over(moments.range(applied + 1..).map(|(_, usage)| usage));
        Some(Self { name: name.to_owned(), moments, before, since })
    }
}

/// The label matchers of the operator's series for the policy. Its `cluster` comes with the label that names that.
fn of_policy(Subject { name, namespace, .. }: &Subject, cluster: Option<(&str, &str)>) -> String {
    let mut matchers = format!("policy={}", promql::quoted(name));
    matchers.extend(namespace.as_ref().map(|namespace| format!(",policy_namespace={}", promql::quoted(namespace))));
    matchers.extend(cluster.map(|(label, name)| format!(",{label}=~{}", promql::quoted(&format!("|\\Q{name}\\E")))));
    matchers
}

async fn first_applied(subject: &Subject, policy: &str, period: &Range<i64>) -> Result<Option<i64>, Problem> {
    let grid = Grid::of_about(10_000, period, 1);
    let writes = format!(r#"tailcache_policy_condition{{{policy},reason="{REBALANCING}"}}"#);
    let mut first = None;
    let query = format!("max(max_over_time({writes}[{}s]))", grid.step);
    subject.prometheus.each_moment(&query, grid, 2500, |time, _| first = first.or(Some(time - grid.step))).await?;
    Ok(first)
}

/// By backend. A shared Redis as a whole has an empty name.
async fn operators_usages(
    subject: &Subject,
    policy: &str,
    grid: Grid,
) -> Result<BTreeMap<String, BTreeMap<i64, Usage>>, Problem> {
    let limits = promql::marked("limit", &format!("max by (backend) (tailcache_backend_allocated_bytes{{{policy}}})"));
    let rate = |counter: &str| {
        format!("rate(tailcache_{counter}_lookups_total{{{policy}}}[{}s])", grid.step.max(LEAST_WINDOW))
    };
    let lookups =
        promql::sum_once(&["backend".into(), "result".into()], &format!("{} or {}", rate("backend"), rate("shared")));
    let mut usages = BTreeMap::<String, BTreeMap<i64, Usage>>::new();
    let visit = |time, samples: &[Sample]| {
        for sample in samples {
            let (backend, mark) = (sample.label("backend"), sample.label(promql::CHECK).or(sample.label("result")));
            if let Some((mark, value)) = mark.zip(sample.number()) {
                usages
                    .entry(backend.unwrap_or_default().to_owned())
                    .or_default()
                    .entry(time)
                    .or_default()
                    .add(mark, value);
            }
        }
    };
    subject.prometheus.each_moment(&format!("{limits} or {lookups}"), grid, 100, visit).await?;
    Ok(usages)
}
