//! What a step saw and decided, summed over budgets so that it stays small however many pods there are.

use std::collections::HashMap;
use std::time::Duration;

use super::floor::{self, Floor};
use super::target;
use crate::api::{Action, Backend, Bytes, Location, Mode, Policy, Problem, Reason, SteerBy, Strategy};
use crate::cache::redis::keeper::Lookups;
use crate::control::handover::{Handover, Original, Restart};
use crate::model::curve::Estimate;
use crate::signal::{Measure, Signal};

#[derive(Clone, Debug)]
pub struct Report {
    pub state: State,
    pub degraded: Option<Problem>,
    pub objectives: Vec<ObjectiveReport>,
    pub backends: Vec<BackendReport>,
    /// Summed over all budgets, as is `unallocated`. A policy that steers costs has neither.
    pub budget: Option<Bytes>,
    pub unallocated: Option<Bytes>,
    /// For one budget.
    pub recommended_budget: Option<Bytes>,
    /// Under `steerBy: Touch`, once a primary has been read.
    pub shared_redis: Option<SharedRedisReport>,
    /// Under `Adaptive` with no target.
    pub target_advice: Option<String>,
    pub warnings: Vec<String>,
    /// For the caches of backends with `resizePods`, by id.
    pub needs: HashMap<String, Need>,
}

/// What the Ready condition says.
#[derive(Clone, Debug)]
pub enum State {
    Running { mode: Mode, message: String },
    Hindered(Problem),
}

impl State {
    pub fn problem(&self) -> Option<&Problem> {
        if let Self::Hindered(problem) = self { Some(problem) } else { None }
    }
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
    /// In a deleted policy: what it returns to.
    pub way_back: Option<Original>,
}

#[derive(Clone, Debug)]
pub struct ObjectiveReport {
    pub name: String,
    pub percentile: f64,
    pub target: Option<Duration>,
    pub measure: Measure,
    /// Its blame is, from calls.
    pub is_estimated: bool,
    /// With the backends' projected misses.
    pub projected_latency: Option<Duration>,
}

#[derive(Clone, Debug, Default)]
pub struct BackendReport {
    pub name: String,
    pub blame: Option<f64>,
    /// It has either limits, or a share of servers that it shares.
    pub limits: Option<LimitsReport>,
    pub share: Option<ShareReport>,
    pub handover: Handover,
    /// `None` for keys that no server counts yet.
    pub used: Option<Bytes>,
    /// Lookups in its caches since the last step.
    pub hits: u64,
    pub misses: u64,
    /// And those that samplers added, which the caches count as hits.
    pub sampler_lookups: u64,
    pub caches: usize,
    pub ready_caches: usize,
    pub unreadable_caches: usize,
    /// One for each cache of its own that could be read.
    pub readings: Vec<CacheReport>,
    /// One for each cache that is held by a problem.
    pub holds: Vec<Problem>,
    pub message: Option<String>,
    /// Of the message, if that tells why the policy is degraded.
    pub reason: Option<Reason>,
    /// If it is at its floor, in one budget or more, and the strategy would take it lower.
    pub floor: Option<Floor>,
    /// With `sampleKeys`, over about the last minute.
    pub miss_ratio: Option<f64>,
    pub forecast: Option<Forecast>,
    /// With `resizePods`.
    pub containers: Option<ContainersReport>,
}

/// The sum of the memory limits of a backend's containers, now and with its projected memory.
#[derive(Clone, Copy, Debug, Default)]
pub struct ContainersReport {
    pub now: Bytes,
    pub projected: Bytes,
}

/// A backend's misses with its projected memory.
#[derive(Clone, Copy, Debug)]
pub struct Forecast {
    pub miss_ratio: Estimate,
    pub is_extrapolated: bool,
}

/// Sums over a backend's caches.
#[derive(Clone, Copy, Debug, Default)]
pub struct LimitsReport {
    pub allocated: Bytes,
    pub target: Bytes,
    pub projected: Bytes,
    /// What this step added to the limits, and what it took from them.
    pub grown: Bytes,
    pub shrunk: Bytes,
}

/// A backend's part of the memory of shared servers, from 0 to 1.
#[derive(Clone, Copy, Debug)]
pub struct ShareReport {
    pub next: f64,
    pub projected: f64,
    /// With the module.
    pub cost: Option<f64>,
    /// Under `Touch`: what its keys have.
    pub used: Option<f64>,
}

/// Over all the servers. The fractions are of the memory that all keys take.
#[derive(Clone, Copy, Debug)]
pub struct SharedRedisReport {
    pub other_keys: Bytes,
    pub other_keys_fraction: f64,
    pub touched_fraction: f64,
    /// Since the last step.
    pub lookups: Lookups,
}

impl SharedRedisReport {
    pub fn hit_ratio(&self) -> Option<f64> {
        let (hits, misses) = (self.lookups.hits as f64, self.lookups.misses as f64);
        (hits + misses > 0.0).then(|| hits / (hits + misses))
    }
}

#[derive(Clone, Debug)]
pub struct CacheReport {
    pub name: String,
    pub limit: Bytes,
    pub used: Bytes,
    pub resident: Bytes,
}

impl Report {
    /// Adds what the signal and the policy say to what was found of the `backends`. A `stall` is a further candidate
    /// for the Ready condition, and `holds` are those for the Degraded one.
    pub fn new(
        policy: &Policy,
        signal: &Signal,
        mut backends: Vec<BackendReport>,
        stall: Option<Problem>,
        holds: &[Problem],
    ) -> Self {
        let blame = signal.blame.as_ref().ok().filter(|_| !policy.objectives.is_empty());
        for (index, (report, backend)) in backends.iter_mut().zip(&policy.backends).enumerate() {
            report.name.clone_from(&backend.name);
            report.blame = blame.map(|blame| blame[index]);
            report.floor = report.floor.filter(|_| policy.strategy != Strategy::Static);
            let hold = summarize(report.holds.iter());
            report.reason = hold.as_ref().map(|problem| problem.reason).or(report.reason);
            report.message = (hold.map(|problem| problem.message))
                .or_else(|| (report.caches == 0).then(|| absence(backend)))
                .or(report.message.take());
        }
        let objectives = policy.objectives.iter().zip(&signal.measures).map(|(objective, &measure)| ObjectiveReport {
            name: objective.name.clone(),
            percentile: objective.percentile,
            target: objective.target,
            measure,
            is_estimated: objective.calls.is_some(),
            projected_latency: None,
        });
        let problems = [stall, no_caches(&backends), signal.blame.clone().err(), suspended(policy)];
        let problem = problems.into_iter().flatten().min_by_key(|problem| problem.reason);

        Self {
            state: problem
                .map_or_else(|| State::Running { mode: policy.mode, message: running(policy) }, State::Hindered),
            degraded: summarize(holds.iter()),
            objectives: objectives.collect(),
            budget: None,
            unallocated: None,
            recommended_budget: None,
            shared_redis: None,
            target_advice: target::advice(policy, signal),
            warnings: signal.warnings.clone(),
            needs: HashMap::new(),
            backends,
        }
    }

    /// Says why memory does not yet move as the strategy would have it, unless there is more to say.
    pub fn delay(&mut self, why: &str) {
        if let State::Running { mode: Mode::Apply, message } = &mut self.state {
            why.clone_into(message);
        }
    }

    /// What floors keep from the backends that have the blame, and the cure.
    pub fn floor_advice(&self) -> Option<String> {
        self.bottleneck()?;
        floor::advice(self.backends.iter().filter_map(|backend| Some((&*backend.name, backend.blame?, backend.floor?))))
    }

    /// Whether the step has changed a limit.
    pub fn has_moved(&self) -> bool {
        let mut limits = self.backends.iter().filter_map(|backend| backend.limits);
        limits.any(|limits| limits.grown + limits.shrunk > Bytes::ZERO)
    }

    /// Whether no cache is held, and every container is as large as it should be.
    pub fn is_settled(&self) -> bool {
        let is_settled = |backend: &BackendReport| {
            backend.holds.is_empty() && backend.containers.is_none_or(|it| it.now == it.projected)
        };
        self.backends.iter().all(is_settled)
    }

    pub fn bottleneck(&self) -> Option<&BackendReport> {
        let blame = |backend: &BackendReport| backend.blame.unwrap_or_default();
        self.backends.iter().rev().filter(|backend| blame(backend) > 0.0).max_by(|a, b| blame(a).total_cmp(&blame(b)))
    }
}

impl ObjectiveReport {
    /// Whether it is within its target right now. `None` without a target or a latency.
    pub fn is_met(&self) -> Option<bool> {
        let (latency, target) = (self.measure.latency?, self.target?);
        Some(latency <= target && !self.measure.off_the_scale)
    }
}

impl BackendReport {
    /// Adds to its message what is no reason to be degraded.
    pub fn add_remarks(&mut self, remarks: &[String]) {
        let Some(first) = remarks.iter().min() else { return };
        let remark = and_more(first, remarks.len() - 1);
        self.message = Some(match self.message.take() {
            Some(message) => format!("{message}. {remark}"),
            None => remark,
        });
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
    Some(first.reason.because(and_more(&first.message, problems.count() - 1)))
}

fn and_more(first: &str, others: usize) -> String {
    if others == 0 { first.to_owned() } else { format!("{first} (and {others} more)") }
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

fn running(policy: &Policy) -> String {
    if policy.mode == Mode::Recommend {
        return "nothing is written; the figures show what Apply would do".to_owned();
    }
    let has_no_weights = policy.strategy == Strategy::Static && policy.backends[0].weight.is_none();
    if has_no_weights && policy.action == Action::Steer(SteerBy::Touch) {
        return "each backend is kept within its min and max".to_owned();
    }
    if policy.lacks_a_target() {
        return match policy.action {
            Action::Resize(_) => "only unused memory moves, because no objective has a target",
            Action::Steer(SteerBy::Module) => "the costs stay as they were found, because no objective has a target",
            Action::Steer(SteerBy::Touch) => "only min and max are enforced, because no objective has a target",
        }
        .to_owned();
    }
    let subject = match policy.action {
        Action::Resize(_) | Action::Steer(SteerBy::Touch) => "memory",
        Action::Steer(SteerBy::Module) => "cost",
    };
    let course = match policy.strategy {
        Strategy::Static => "follows the weights",
        Strategy::HillClimb => "moves from the fastest backend to the slowest",
        Strategy::Adaptive => "goes where it saves the most slow requests",
        Strategy::RobinHood => "follows the blame",
    };
    format!("{subject} {course}")
}
