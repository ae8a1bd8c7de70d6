//! From a step's report to the policy's status and its conditions.

use std::time::Duration;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::{Condition, Time};
use k8s_openapi::jiff::Timestamp;
use tokio::time::Instant;

use super::figures::{figures, lasting_figures};
use super::latency::latency;
use super::report::{ObjectiveReport, Report, State};
use crate::api::*;

/// How long latency must stay on the other side of its target before `ObjectiveMet` changes.
const PATIENCE: Duration = Duration::from_secs(60);

pub struct Reporter {
    status: Status,
    /// Since when the measurements have disagreed with `ObjectiveMet`.
    dissent: Option<Instant>,
}

/// A condition without its bookkeeping.
struct ConditionState {
    kind: &'static str,
    holds: Option<bool>,
    reason: String,
    message: String,
}

impl Reporter {
    pub fn new(status: Status) -> Self {
        Self { status, dissent: None }
    }

    pub fn update(&mut self, outcome: Result<&Report, &Problem>, generation: Option<i64>) -> &Status {
        let state = outcome.map_or_else(|problem| State::Hindered(problem.clone()), |report| report.state.clone());
        let degraded = outcome.ok().and_then(|report| report.degraded.as_ref());
        let verdicts = [
            Some(ConditionState::ready(&state)),
            Some(ConditionState::abnormal(STALLED, state.problem().filter(|problem| problem.reason.needs_a_person()))),
            Some(ConditionState::abnormal(DEGRADED, degraded)),
            outcome.ok().and_then(|report| self.objective_met(report, generation)),
        ];
        let conditions =
            verdicts.into_iter().flatten().map(|verdict| verdict.stamp(&self.status, generation)).collect();

        let figures = outcome.map_or_else(|_| lasting_figures(&self.status), figures);
        self.status = Status { observed_generation: generation, conditions, ..figures };
        &self.status
    }

    fn objective_met(&mut self, report: &Report, generation: Option<i64>) -> Option<ConditionState> {
        let measured = judge(report)?;
        // A verdict on another spec may be about another target.
        let current = self.status.condition(OBJECTIVE_MET).filter(|current| current.observed_generation == generation);
        let Some(current) = current.filter(|c| c.status != "Unknown" && c.status != spell(measured.holds)) else {
            self.dissent = None;
            return Some(measured);
        };
        if self.dissent.get_or_insert_with(Instant::now).elapsed() < PATIENCE {
            return Some(ConditionState::new(
                OBJECTIVE_MET,
                Some(current.status == "True"),
                &current.reason,
                &current.message,
            ));
        }
        self.dissent = None;
        Some(measured)
    }
}

/// Whether the objectives that have a target meet it right now.
fn judge(report: &Report) -> Option<ConditionState> {
    let targeted: Vec<(&ObjectiveReport, Duration)> =
        report.objectives.iter().filter_map(|o| Some((o, o.target?))).collect();
    let is_missed = |(objective, _): &&(&ObjectiveReport, Duration)| objective.is_met() == Some(false);
    let (holds, reason, message) = if let Some((objective, target)) = targeted.iter().find(is_missed) {
        let ObjectiveReport { name, percentile, .. } = objective;
        let advice = report.floor_advice().map(|advice| format!("; {advice}")).unwrap_or_default();
        (Some(false), "AboveTarget", format!("P{percentile} of {name} is above {}{advice}", latency(*target)))
    } else if let Some((objective, _)) = targeted.iter().find(|(objective, _)| objective.measure.latency.is_none()) {
        (None, "NotMeasured", format!("{} has no latency to compare with its target", objective.name))
    } else {
        (Some(true), "WithinTarget", "every objective is within its target".to_owned())
    };
    (!targeted.is_empty()).then(|| ConditionState::new(OBJECTIVE_MET, holds, reason, &message))
}

impl ConditionState {
    fn new(kind: &'static str, holds: Option<bool>, reason: impl ToString, message: &str) -> Self {
        Self { kind, holds, reason: reason.to_string(), message: message.to_owned() }
    }

    fn ready(state: &State) -> Self {
        match state {
            State::Running { mode: Mode::Apply, message } => Self::new(READY, Some(true), REBALANCING, message),
            State::Running { mode: Mode::Recommend, message } => Self::new(READY, Some(true), "Recommending", message),
            State::Hindered(Problem { reason, message }) => Self::new(READY, Some(reason.is_ready()), reason, message),
        }
    }

    /// A condition that is true when something is wrong.
    fn abnormal(kind: &'static str, problem: Option<&Problem>) -> Self {
        match problem {
            Some(problem) => Self::new(kind, Some(true), problem.reason, &problem.message),
            None => Self::new(kind, Some(false), "AsExpected", ""),
        }
    }

    fn stamp(self, previous: &Status, generation: Option<i64>) -> Condition {
        let status = spell(self.holds).to_owned();
        let unchanged = previous.condition(self.kind).filter(|condition| condition.status == status);
        let now = || Time(Timestamp::from_second(Timestamp::now().as_second()).unwrap_or_default());
        Condition {
            type_: self.kind.to_owned(),
            last_transition_time: unchanged.map_or_else(now, |condition| condition.last_transition_time.clone()),
            observed_generation: generation,
            status,
            reason: self.reason,
            message: self.message,
        }
    }
}

fn spell(holds: Option<bool>) -> &'static str {
    match holds {
        Some(true) => "True",
        Some(false) => "False",
        None => "Unknown",
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::signal::Measure;

    fn is_met_at(reporter: &mut Reporter, millis: u64) -> bool {
        let measure = Measure { latency: Some(Duration::from_millis(millis)), ..Measure::default() };
        let target = Some(Duration::from_millis(150));
        let report = Report {
            state: State::Running { mode: Mode::Apply, message: String::new() },
            degraded: None,
            objectives: vec![ObjectiveReport {
                is_estimated: false,
                name: "checkout".into(),
                percentile: 99.0,
                target,
                measure,
                projected_latency: None,
            }],
            backends: Vec::new(),
            budget: None,
            unallocated: None,
            recommended_budget: None,
            shared_redis: None,
            target_advice: None,
            warnings: Vec::new(),
            needs: Default::default(),
        };
        reporter.update(Ok(&report), None).is(OBJECTIVE_MET)
    }

    #[tokio::test(start_paused = true)]
    async fn objective_met_changes_only_after_a_minute_on_the_other_side() {
        let mut reporter = Reporter::new(Status::default());
        let mut verdicts = Vec::new();
        for millis in [100, 200, 200, 100, 200, 200, 200, 100] {
            verdicts.push(is_met_at(&mut reporter, millis));
            tokio::time::advance(Duration::from_secs(35)).await;
        }
        assert_eq!(verdicts, [true, true, true, true, true, true, false, false]);
    }

    #[test]
    fn a_stall_keeps_the_way_back() {
        let originals = vec![OriginalStatus { limit: Bytes::mib(32).into(), container: None, caches: Vec::new() }];
        let backend = BackendStatus { initial: Some(Bytes::mib(64).into()), originals, ..BackendStatus::default() };
        let mut reporter = Reporter::new(Status { backends: vec![backend.clone()], ..Status::default() });
        let status = reporter.update(Err(&Reason::Conflict.because("taken")), Some(2));
        assert!(status.is(STALLED) && !status.is(READY));
        assert_eq!(status.backends, [backend]);
    }
}
