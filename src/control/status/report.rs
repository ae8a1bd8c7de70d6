//! What a step saw and decided, summed over budgets so that it stays small however many pods there are.

use std::collections::HashMap;
use std::time::Duration;

use super::floor::{self, Floor};
use super::restart::Restart;
use crate::allocate::Course;
use crate::api::{Action, Backend, Bytes, Location, Mode, Policy, Problem, Reason, Strategy};
use crate::signal::{Measure, Signal};

#[derive(Clone, Debug)]
pub struct Report {
    /// The reason of the Ready condition, which need not be bad news.
    pub state: Problem,
    pub degraded: Option<Problem>,
    pub objectives: Vec<ObjectiveReport>,
    pub backends: Vec<BackendReport>,
    /// Summed over all budgets, as is `unallocated`. A policy that steers costs has neither.
    pub budget: Option<Bytes>,
    pub unallocated: Option<Bytes>,
    pub warnings: Vec<String>,
    /// For the caches of backends with `resizePods`, by id.
    pub needs: HashMap<String, Need>,
}

/// The room that one cache needs around it.
#[derive(Clone, Copy, Debug)]
pub struct Need {
    /// The memory that it has or is due, whichever is more, and what it copies while it saves a snapshot.
    pub memory: Bytes,
    /// `None` for a cache that is held, whose room must not be cut.
    pub resident: Option<Bytes>,
    pub restart: Restart,
    /// Its part of the limits first found, which stands in for a configured limit that is unknown.
    pub initial: Bytes,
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
    /// It has either limits or a class.
    pub limits: Option<LimitsReport>,
    pub class: Option<ClassReport>,
    /// `None` for keys that no server counts yet.
    pub used: Option<Bytes>,
    /// Lookups in its caches since the last step.
    pub hits: u64,
    pub misses: u64,
    pub caches: usize,
    pub ready_caches: usize,
    pub unreadable_caches: usize,
    /// One for each cache of its own that could be read.
    pub readings: Vec<CacheReport>,
    /// One for each cache that is held by a problem.
    pub holds: Vec<Problem>,
    pub message: Option<String>,
    /// If it is at its floor, in one budget or more, and the strategy would take it lower.
    pub floor: Option<Floor>,
}

/// Sums over a backend's caches.
#[derive(Clone, Copy, Debug, Default)]
pub struct LimitsReport {
    pub initial: Option<Initial>,
    pub restart: Restart,
    /// The most for any one memcached that keeps memory which it has freed.
    pub peak_resident: Option<Bytes>,
    pub allocated: Bytes,
    pub target: Bytes,
    pub projected: Bytes,
    /// What this step added to the limits, and what it took from them.
    pub grown: Bytes,
    pub shrunk: Bytes,
}

/// A backend when it was first found.
#[derive(Clone, Copy, Debug)]
pub struct Initial {
    pub limits: Bytes,
    /// How many budgets those were spread over.
    pub budgets: usize,
}

impl Initial {
    pub fn per_budget(self) -> Bytes {
        self.limits / self.budgets
    }
}

/// A backend's keys in a shared Redis.
#[derive(Clone, Copy, Debug)]
pub struct ClassReport {
    /// From 0 to 1, as is `projected`.
    pub share: f64,
    pub projected: f64,
    pub cost: f64,
    pub course: Option<Course>,
}

#[derive(Clone, Debug)]
pub struct CacheReport {
    pub name: String,
    pub limit: Bytes,
    pub used: Bytes,
    pub resident: Bytes,
}

impl Report {
    /// Adds what the signal and the policy say to what was found of the `backends`. `states` are further candidates
    /// for the Ready condition, and `holds` for the Degraded one.
    pub fn new(
        policy: &Policy,
        signal: &Signal,
        mut backends: Vec<BackendReport>,
        states: impl IntoIterator<Item = Problem>,
        holds: &[Problem],
    ) -> Self {
        let blame = signal.blame.as_ref().ok().filter(|_| !policy.objectives.is_empty());
        for (index, (report, backend)) in backends.iter_mut().zip(&policy.backends).enumerate() {
            report.name.clone_from(&backend.name);
            report.blame = blame.map(|blame| blame[index]);
            report.floor = report.floor.filter(|_| policy.strategy != Strategy::Static);
            report.message = (summarize(report.holds.iter()).map(|problem| problem.message))
                .or_else(|| (report.caches == 0).then(|| absence(backend)))
                .or(report.message.take());
        }
        let objectives = policy.objectives.iter().zip(&signal.measures).map(|(objective, &measure)| ObjectiveReport {
            name: objective.name.clone(),
            percentile: objective.percentile,
            target: objective.target,
            measure,
        });
        let general = [no_caches(&backends), signal.blame.clone().err(), suspended(policy), Some(running(policy))];
        let states = states.into_iter().chain(general.into_iter().flatten());

        Self {
            state: states.min_by_key(|state| state.reason).expect("a policy is at least running"),
            degraded: summarize(holds.iter()),
            objectives: objectives.collect(),
            budget: None,
            unallocated: None,
            warnings: signal.warnings.clone(),
            needs: HashMap::new(),
            backends,
        }
    }

    /// What floors keep from the backends that have the blame, and the cure.
    pub fn floor_advice(&self) -> Option<String> {
        self.bottleneck()?;
        floor::advice(self.backends.iter().filter_map(|backend| Some((&*backend.name, backend.blame?, backend.floor?))))
    }

    pub fn bottleneck(&self) -> Option<&BackendReport> {
        let blame = |backend: &BackendReport| backend.blame.unwrap_or_default();
        self.backends.iter().rev().filter(|backend| blame(backend) > 0.0).max_by(|a, b| blame(a).total_cmp(&blame(b)))
    }
}

impl BackendReport {
    /// Adds to its message what is no reason to be degraded.
    pub fn add_remarks(&mut self, remarks: &[Problem]) {
        let Some(remark) = summarize(remarks.iter()) else { return };
        self.message =
            Some(self.message.as_ref().map_or_else(|| remark.to_string(), |first| format!("{first}. {remark}")));
    }
}

fn absence(backend: &Backend) -> String {
    let selector = match &backend.location {
        Location::Pods { selector, .. } => selector.to_string(),
        Location::Addresses(_) => String::new(),
    };
    let grace = if backend.key_prefix.is_none() { "it keeps its share for ten minutes; " } else { "" };
    format!("no running pod matches {selector}; {grace}check the selector and the pods")
}

/// The first of several problems, with a count of the others.
pub fn summarize<'a>(problems: impl Iterator<Item = &'a Problem> + Clone) -> Option<Problem> {
    let first = problems.clone().min()?;
    Some(match problems.count() - 1 {
        0 => first.clone(),
        others => first.reason.because(format!("{first} (and {others} more)")),
    })
}

fn no_caches(backends: &[BackendReport]) -> Option<Problem> {
    if backends.iter().any(|backend| backend.unreadable_caches < backend.caches) {
        return None;
    }
    let detail =
        backends.iter().find_map(|backend| Some(format!("backend {}: {}", backend.name, backend.message.as_ref()?)));
    Some(Reason::NoCaches.because(format!("no cache can be read; {}", detail.unwrap_or_default())))
}

fn suspended(policy: &Policy) -> Option<Problem> {
    policy.suspend.then(|| Reason::Suspended.because("nothing is written; set suspend to false to resume"))
}

fn running(policy: &Policy) -> Problem {
    if policy.mode == Mode::Recommend {
        return Reason::Recommending.because("nothing is written; the figures show what Apply would do");
    }
    let subject = match policy.action {
        Action::Resize(_) => "memory",
        Action::Steer => "cost",
    };
    let course = match policy.strategy {
        Strategy::Static => "follows the weights",
        Strategy::HillClimb => "moves from the fastest backend to the slowest",
        Strategy::Adaptive => "follows the blame, weighted by the hits that it buys",
        Strategy::RobinHood => "follows the blame",
    };
    Reason::Rebalancing.because(format!("{subject} {course}"))
}
