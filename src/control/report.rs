//! What a step saw and decided, summed over budgets so that it stays small however many pods there are.

use std::time::Duration;

use super::decide::{Cap, Decision};
use super::ledger::Ledger;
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
    pub initial: Option<Bytes>,
    pub allocated: Bytes,
    pub target: Bytes,
    pub projected: Bytes,
    pub used: Bytes,
    pub caches: usize,
    pub ready_caches: usize,
    /// One for each cache that is held by a problem.
    pub holds: Vec<Problem>,
    pub message: Option<String>,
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
                ..BackendReport::new(backend, index, pools, decisions)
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
            state: states.into_iter().flatten().fold(running(policy, is_behind), Problem::min),
            degraded: summarize(holds),
            objectives: objectives.collect(),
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
    fn new(backend: &Backend, index: usize, pools: &[Pool], decisions: &[Decision]) -> Self {
        let mut report = Self { name: backend.name.clone(), ..Self::default() };
        for (pool, decision) in pools.iter().zip(decisions) {
            let (holding, verdict) = (&pool.holdings[index], &decision.backends[index]);
            report.allocated +=
                holding.caches().filter_map(|cache| cache.record.limit()).sum::<Bytes>() + verdict.unread;
            report.used += holding.caches().filter_map(|cache| Some(cache.record.seen.as_ref()?.used)).sum();
            report.target += verdict.target;
            report.projected += verdict.projected;
            report.caches += holding.len();
            report.ready_caches += holding.free().count();
            report.holds.extend(holding.held.iter().filter_map(|(_, problem)| problem.clone()));
        }
        let cap = decisions.iter().filter_map(|decision| decision.backends[index].cap).min();
        report.message = (summarize(report.holds.iter()).map(|problem| problem.message))
            .or_else(|| (report.caches == 0).then(|| absence(backend)))
            .or_else(|| cap.map(|cap| explain(cap).to_owned()))
            .or_else(|| {
                (report.ready_caches < report.caches)
                    .then(|| "a terminating pod keeps its memory until it is gone".into())
            });
        report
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

fn running(policy: &Policy, is_behind: bool) -> Problem {
    match (policy.mode, policy.strategy) {
        (Mode::Recommend, _) => {
            Reason::Recommending.because("nothing is written; each target shows what Apply would do")
        }
        _ if is_behind => Reason::Rebalancing.because("finishing a shrink that outlasted the last step"),
        (_, Strategy::Static) => Reason::Rebalancing.because("memory follows the weights"),
        _ => Reason::Rebalancing.because("memory follows the blame"),
    }
}

fn unallocated(policy: &Policy, decision: &Decision) -> Bytes {
    let rest = policy.budget.memory - decision.backends.iter().map(|verdict| verdict.share).sum();
    // A few bytes are lost to rounding.
    rest.round_down(Bytes::kib(1))
}
