//! Each backend's size and misses before a policy was applied, and since.

use std::collections::BTreeMap;
use std::ops::Range;

use super::exporters::{Exporters, LEAST_WINDOW};
use super::subject::Subject;
use crate::api::{Backend, Bytes, Problem, REBALANCING};
use crate::signal::reply::Sample;
use crate::signal::{Grid, promql};

const MOMENTS: usize = 400;

pub struct After {
    /// When the policy was first applied. That may be the start of the period, or before it.
    pub applied: i64,
    /// By backend, for those that have any figures.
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
    pub async fn read(subject: &Subject, period: &Range<i64>, applied: Option<i64>) -> Result<Option<Self>, Problem> {
        let applied = match applied {
            Some(applied) => applied,
            None if let Some(applied) = first_applied(subject, period).await? => applied,
            None => return Ok(None),
        };
        let grid = Grid::of_about(MOMENTS, period, 1);
        // The exporters know of the time before the operator came, and two sources would count differently.
        let mut usages = vec![BTreeMap::<i64, Usage>::new(); subject.policy.backends.len()];
        let mut exporters = Exporters::new(subject);
        let add = |time, backend: usize, mark: &str, value| usages[backend].entry(time).or_default().add(mark, value);
        exporters.each_value(&exporters.usage(grid), grid, add).await?;
        let ours = operators_usages(subject, grid).await?;

        let course = |((backend, exported), ours): ((&Backend, BTreeMap<_, _>), _)| {
            BeforeAndSince::new(&backend.name, if exported.is_empty() { ours } else { exported }, applied)
        };
        let backends = subject.policy.backends.iter().zip(usages).zip(ours).filter_map(course).collect();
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

/// The label matchers of the operator's series for the policy.
fn of_policy(Subject { name, namespace, .. }: &Subject) -> String {
    let namespace = namespace.as_ref().map(|namespace| format!(",policy_namespace={}", promql::quoted(namespace)));
    format!("policy={}{}", promql::quoted(name), namespace.unwrap_or_default())
}

async fn first_applied(subject: &Subject, period: &Range<i64>) -> Result<Option<i64>, Problem> {
    let grid = Grid::of_about(10_000, period, 1);
    let writes = format!(r#"tailcache_policy_condition{{{},reason="{REBALANCING}"}}"#, of_policy(subject));
    let mut first = None;
    let query = format!("max(max_over_time({writes}[{}s]))", grid.step);
    subject.prometheus.each_moment(&query, grid, 2500, |time, _| first = first.or(Some(time - grid.step))).await?;
    Ok(first)
}

async fn operators_usages(subject: &Subject, grid: Grid) -> Result<Vec<BTreeMap<i64, Usage>>, Problem> {
    let (policy, backends) = (of_policy(subject), &subject.policy.backends);
    let limits = promql::marked("limit", &format!("max by (backend) (tailcache_backend_allocated_bytes{{{policy}}})"));
    let range = grid.step.max(LEAST_WINDOW);
    let query =
        format!("{limits} or sum by (backend, result) (rate(tailcache_backend_lookups_total{{{policy}}}[{range}s]))");
    let mut usages = vec![BTreeMap::<i64, Usage>::new(); backends.len()];
    let visit = |time, samples: &[Sample]| {
        for sample in samples {
            let backend = backends.iter().position(|backend| sample.label("backend") == Some(&backend.name));
            let mark = sample.label(promql::CHECK).or(sample.label("result"));
            if let (Some(backend), Some(mark), Some(value)) = (backend, mark, sample.number()) {
                usages[backend].entry(time).or_default().add(mark, value);
            }
        }
    };
    subject.prometheus.each_moment(&query, grid, 100, visit).await?;
    Ok(usages)
}
