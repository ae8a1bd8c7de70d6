//! What a step saw and decided, summed over budgets so that it stays small however many pods there are.

use std::time::Duration;

use super::decide::{Cap, Decision};
use super::holds::Known;
use super::ledger::{Initial, Ledger};
use super::pool::Pool;
use crate::api::{Backend, Bytes, Location, Mode, Policy, Problem, Reason, Strategy};
use crate::signal::{Measure, Signal};

#[derive(Clone, Debug)]
pub struct Report {
    /// The reason of the Ready condition, which need not be bad news.
    pub state: Problem,
    pub degraded: Option<Problem>,
    pub objectives: Vec<ObjectiveReport>,
    pub backends: Vec<BackendReport>,
    /// Summed over all budgets, as is `unallocated`.
    pub budget: Bytes,
    pub unallocated: Bytes,
    pub warnings: Vec<String>,
}

#[derive(Clone, Debug)]
pub struct ObjectiveReport {
    pub name: String,
    pub percentile: f64,
    pub target: Option<Duration>,
    pub measure: Measure,
}

#[derive(Clone, Debug, Default)]
pub struct BackendReport {
    pub name: String,
    pub blame: Option<f64>,
    pub initial: Option<Initial>,
    pub allocated: Bytes,
    pub target: Bytes,
    pub projected: Bytes,
    pub used: Bytes,
    /// Lookups in its caches since the last step.
    pub hits: u64,
    pub misses: u64,
    /// What this step added to the limits of its caches, and what it took from them.
    pub grown: Bytes,
    pub shrunk: Bytes,
    pub caches: Vec<CacheReport>,
    pub ready_caches: usize,
    /// One for each cache that is held by a problem.
    pub holds: Vec<Problem>,
    pub message: Option<String>,
}

#[derive(Clone, Debug)]
pub struct CacheReport {
    pub name: String,
    /// `None` for a cache that could not be read.
    pub memory: Option<CacheMemory>,
}

#[derive(Clone, Copy, Debug)]
pub struct CacheMemory {
    pub limit: Bytes,
    pub used: Bytes,
    pub resident: Bytes,
}

impl Report {
    pub(super) fn new(
        policy: &Policy,
        signal: &Signal,
        pools: &[Pool],
        decisions: &[Decision],
        ledger: &Ledger,
    ) -> Self {
        let backends: Vec<BackendReport> = (policy.backends.iter().enumerate())
            .map(|(index, backend)| BackendReport {
                blame: signal.blame.as_ref().ok().filter(|_| !policy.objectives.is_empty()).map(|blame| blame[index]),
                initial: ledger.initial(&backend.name),
                ..BackendReport::new(policy, index, pools, decisions)
            })
            .collect();
        let objectives = policy.objectives.iter().zip(&signal.measures).map(|(objective, &measure)| ObjectiveReport {
            name: objective.name.clone(),
            percentile: objective.percentile,
            target: objective.target,
            measure,
        });

        let of_pools = decisions.iter().filter_map(|decision| decision.problem.clone());
        let (stalls, unreleased): (Vec<_>, Vec<_>) = of_pools.partition(|problem| problem.reason.needs_a_person());
        let states =
            [stalls.into_iter().min(), no_caches(&backends, pools), signal.blame.clone().err(), suspended(policy)];
        let is_behind = pools.iter().any(|pool| ledger.is_behind(pool.id));
        let holds = backends.iter().flat_map(|backend| &backend.holds).chain(&unreleased);

        Self {
            state: states.into_iter().flatten().fold(running(policy, is_behind, pools), Problem::min),
            degraded: summarize(holds),
            objectives: objectives.collect(),
            budget: policy.budget.memory * pools.len(),
            unallocated: decisions.iter().map(|decision| unallocated(policy, decision)).sum(),
            warnings: signal.warnings.clone(),
            backends,
        }
    }

    pub fn bottleneck(&self) -> Option<&BackendReport> {
        let blame = |backend: &BackendReport| backend.blame.unwrap_or_default();
        self.backends.iter().rev().filter(|backend| blame(backend) > 0.0).max_by(|a, b| blame(a).total_cmp(&blame(b)))
    }
}

impl BackendReport {
    fn new(policy: &Policy, index: usize, pools: &[Pool], decisions: &[Decision]) -> Self {
        let backend = &policy.backends[index];
        let mut report = Self { name: backend.name.clone(), ..Self::default() };
        for (pool, decision) in pools.iter().zip(decisions) {
            let (holding, verdict) = (&pool.holdings[index], &decision.backends[index]);
            holding.caches().for_each(|cache| report.count(cache));
            report.allocated += verdict.unread;
            // What was written counts, where that differs from what was planned.
            let limits: Bytes = holding.caches().filter_map(|cache| cache.record.limit()).sum();
            report.target +=
                if policy.writes() && verdict.caches > 0 { limits + verdict.unread } else { verdict.target };
            report.projected += verdict.projected;
            report.ready_caches += holding.free().count();
            report.holds.extend(holding.held.iter().filter_map(|(_, problem)| problem.clone()));
        }
        let cap = decisions.iter().filter_map(|decision| decision.backends[index].cap).min();
        report.message = (summarize(report.holds.iter()).map(|problem| problem.message))
            .or_else(|| report.caches.is_empty().then(|| absence(backend)))
            .or_else(|| cap.map(|cap| explain(cap).to_owned()))
            .or_else(|| {
                (report.ready_caches < report.caches.len())
                    .then(|| "a terminating pod keeps its memory until it is gone".into())
            });
        report
    }

    fn count(&mut self, Known { target, record, .. }: Known) {
        let (before, limit) = (record.opening_limit.unwrap_or_default(), record.limit().unwrap_or_default());
        let memory = record.seen.as_ref().map(|seen| CacheMemory { limit, used: seen.used, resident: seen.resident });
        self.allocated += before;
        self.grown += limit - before;
        self.shrunk += before - limit;
        self.used += memory.map_or(Bytes::ZERO, |memory| memory.used);
        self.hits = self.hits.saturating_add(record.lookups.0);
        self.misses = self.misses.saturating_add(record.lookups.1);
        self.caches.push(CacheReport { name: target.name.clone(), memory: memory.filter(|_| record.is_readable()) });
    }
}

fn absence(backend: &Backend) -> String {
    let selector = match &backend.location {
        Location::Pods { selector, .. } => selector.to_string(),
        Location::Addresses(_) => String::new(),
    };
    format!("no running pod matches {selector}; it keeps its share for ten minutes; check the selector and the pods")
}

fn explain(cap: Cap) -> &'static str {
    match cap {
        Cap::Container => {
            "capped by its container's or pod's memory limit less headroom; raise that limit to let it grow"
        }
        Cap::Max => "capped at its max; raise max to let it grow",
        Cap::Futile => {
            "its blame is discounted, because more memory brought it few more hits; scale or fix the backend"
        }
        Cap::Unused => {
            "earns nothing while its unused memory is over 30% of its used memory; it grows again as it fills"
        }
    }
}

/// The first of several problems, with a count of the others.
fn summarize<'a>(problems: impl Iterator<Item = &'a Problem> + Clone) -> Option<Problem> {
    let first = problems.clone().min()?;
    Some(match problems.count() - 1 {
        0 => first.clone(),
        others => first.reason.because(format!("{first} (and {others} more held)")),
    })
}

fn no_caches(backends: &[BackendReport], pools: &[Pool]) -> Option<Problem> {
    if pools.iter().flat_map(Pool::caches).any(|cache| cache.record.is_readable()) {
        return None;
    }
    let detail =
        backends.iter().find_map(|backend| Some(format!("backend {}: {}", backend.name, backend.message.as_ref()?)));
    Some(Reason::NoCaches.because(format!("no cache can be read; {}", detail.unwrap_or_default())))
}

fn suspended(policy: &Policy) -> Option<Problem> {
    policy.suspend.then(|| Reason::Suspended.because("nothing is resized; set suspend to false to resume"))
}

fn running(policy: &Policy, is_behind: bool, pools: &[Pool]) -> Problem {
    match (policy.mode, policy.strategy) {
        (Mode::Recommend, _) => {
            Reason::Recommending.because("nothing is written; each target shows what Apply would do")
        }
        _ if pools.iter().any(|pool| pool.is_raise_withheld) => {
            Reason::Rebalancing.because("the raise of the budget waits until every cache has been read once")
        }
        _ if is_behind => Reason::Rebalancing.because("finishing a shrink that outlasted the last step"),
        (_, Strategy::Static) => Reason::Rebalancing.because("memory follows the weights"),
        (_, Strategy::HillClimb) => Reason::Rebalancing.because("memory moves from the fastest backend to the slowest"),
        (_, Strategy::Adaptive) => {
            Reason::Rebalancing.because("memory follows the blame while latency is near its target")
        }
        (_, Strategy::RobinHood) => Reason::Rebalancing.because("memory follows the blame"),
    }
}

fn unallocated(policy: &Policy, decision: &Decision) -> Bytes {
    let rest = policy.budget.memory - decision.backends.iter().map(|verdict| verdict.share).sum();
    // A few bytes are lost to rounding.
    rest.round_down(Bytes::kib(1))
}
