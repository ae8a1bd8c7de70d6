//! One container's resize, from the request to the kubelet's answer: what its pod's object does not say.

use std::time::Duration;

use tokio::time::Instant;

use super::follower::Follower;
use super::{explain, size};
use crate::api::{Bytes, Problem, Reason};
use crate::call::CallError;
use crate::discover::pod::Obstacle;

/// How long to wait after a refusal, and for a kubelet that says nothing.
const PATIENCE: Duration = Duration::from_secs(60);
/// The wait doubles each time that the kubelet fails a resize, up to this many times.
const MOST_DOUBLINGS: u32 = 4;
/// A resize that the kubelet cannot make stands this long, in which a lesser one may take its place.
const WITHDRAW_AFTER: Duration = Duration::from_secs(20);

#[derive(Default)]
pub struct Progress {
    stage: Stage,
    /// It outlasts the resize that it refused, and says when to try again.
    refusal: Option<Refusal>,
    /// How often in a row the kubelet has failed a resize, and the limit in force meanwhile.
    failures: (u32, Bytes),
}

#[derive(Clone, Copy, Default)]
enum Stage {
    /// The limit in the pod's spec is in force.
    #[default]
    Settled,
    /// The watch has yet to show this request of ours.
    Sent(Request),
    /// The kubelet has yet to put this limit into force.
    Waiting { limit: Bytes, since: Instant },
}

#[derive(Clone, Copy)]
pub struct Request {
    pub from: Bytes,
    pub to: Bytes,
    pub purpose: Purpose,
    /// Of the pod that it was decided on.
    generation: Option<i64>,
    at: Instant,
}

/// In order of urgency. A cache may be waiting for a growth, where a shrink only saves memory.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Purpose {
    Withdraw,
    Grow,
    Shrink,
    Retry,
}

/// A resize that the API server or the kubelet would not make.
struct Refusal {
    limit: Bytes,
    is_growth: bool,
    problem: Problem,
    /// It was a shrink that has been taken back, so nothing is capped or stuck.
    is_harmless: bool,
    retry_at: Instant,
}

pub struct Trouble {
    pub problem: Problem,
    pub stops_growth: bool,
}

impl Progress {
    /// Catches up with the pod, and tells what stands in the way of its resize.
    pub fn review(&mut self, Follower { pod, asked, granted, .. }: &Follower) -> Option<Trouble> {
        let is_unseen = |sent: Request| (sent.from, sent.generation) == (*asked, pod.generation);
        // One that got no answer and has left no trace was lost. One that was accepted stands however late the watch is.
        let is_lost = |sent: Request| self.refusal.is_some() && sent.at.elapsed() > PATIENCE;
        self.stage = match self.stage {
            Stage::Sent(request) if is_unseen(request) && !is_lost(request) => self.stage,
            _ if asked == granted => Stage::Settled,
            Stage::Waiting { limit, .. } if limit == *asked => self.stage,
            _ => Stage::Waiting { limit: *asked, since: Instant::now() },
        };

        if let Some(refusal) = self.refusal.as_ref().filter(|refusal| !refusal.is_harmless) {
            return Some(Trouble {
                problem: refusal.problem.clone(),
                stops_growth: refusal.is_growth || asked > granted,
            });
        }
        if asked == granted {
            return None;
        }
        let is_overdue = self.waited() > PATIENCE;
        let silence = || Reason::PodNotResized.because("its kubelet has not acted on the resize; check its node");
        let problem = pod.setback.as_ref().map(|setback| explain::setback(setback, asked > granted));
        let problem = problem.or_else(|| is_overdue.then(silence))?;
        Some(Trouble { problem, stops_growth: asked > granted })
    }

    /// For the kubelet.
    fn waited(&self) -> Duration {
        if let Stage::Waiting { since, .. } = self.stage { since.elapsed() } else { Duration::ZERO }
    }

    /// A limit that may come into force although the pod's object does not show it: one that we have just asked for, or
    /// a shrink whose withdrawal waits for room on the node.
    pub fn unseen_limit(&self, Follower { pod, .. }: &Follower) -> Option<Bytes> {
        let is_deferred = pod.setback.as_ref().is_some_and(|setback| setback.obstacle == Obstacle::Deferred);
        let withdrawn = self.refusal.as_ref().filter(|refusal| refusal.is_harmless && is_deferred);
        let sent = if let Stage::Sent(request) = self.stage { Some(request.to) } else { None };
        sent.into_iter().chain(withdrawn.map(|refusal| refusal.limit)).min()
    }

    /// Why a shrink has been taken back.
    pub fn remark(&self) -> Option<String> {
        self.refusal.as_ref().filter(|refusal| refusal.is_harmless).map(|refusal| refusal.problem.message.clone())
    }

    /// What to ask the API server for now, given the limit that the container should have, if another.
    pub fn next(&mut self, follower: &Follower, wanted: Option<Bytes>) -> Option<Request> {
        let (from, generation) = (follower.asked, follower.pod.generation);
        let request = |to, purpose| Some(Request { from, to, purpose, generation, at: Instant::now() });
        if let Stage::Sent(_) = self.stage {
            return None;
        }
        if let Some(to) = self.retreat(follower) {
            let is_refused = self.refusal.as_ref().is_some_and(|refusal| {
                !refusal.is_harmless && refusal.limit == to && refusal.retry_at > Instant::now()
            });
            return request(to, Purpose::Withdraw).filter(|_| !is_refused);
        }
        let is_growth = wanted.map(|to| to > from);
        self.refusal.take_if(|refusal| is_growth != Some(refusal.is_growth) && matches!(self.stage, Stage::Settled));
        match self.refusal.as_ref().filter(|refusal| is_growth == Some(refusal.is_growth)) {
            Some(refusal) => request(wanted?, Purpose::Retry).filter(|_| Instant::now() >= refusal.retry_at),
            None => request(wanted?, if is_growth? { Purpose::Grow } else { Purpose::Shrink }),
        }
    }

    /// The limit to fall back on from a resize that the kubelet cannot make. It would try for ever, and make no other
    /// resize of the pod meanwhile. One that is only deferred stays: it goes through when the node has room.
    fn retreat(&self, Follower { pod, asked, granted, .. }: &Follower) -> Option<Bytes> {
        let setback = pod.setback.as_ref()?;
        match setback.obstacle {
            Obstacle::Error if asked < granted => {
                let eased = explain::usage(setback).map(size::with_room_to_grow).filter(|eased| eased > asked);
                Some(eased.unwrap_or(*granted).min(*granted))
            }
            Obstacle::Error | Obstacle::Infeasible if asked != granted && self.waited() > WITHDRAW_AFTER => {
                Some(*granted)
            }
            _ => None,
        }
    }

    /// Takes in the API server's answer.
    pub fn answered(&mut self, follower: &Follower, request: Request, outcome: Result<(), CallError>) {
        // A call that got no answer, or an error of the server's own, may have gone through.
        if !outcome.as_ref().is_err_and(|error| error.code().is_some_and(|code| code < 500)) {
            self.stage = Stage::Sent(request);
        }
        let Request { from, to, .. } = request;
        self.refusal = match (outcome, &follower.pod.setback) {
            (Err(error), _) => explain::refusal(&error, &follower.pod).map(|problem| Refusal {
                limit: to,
                is_growth: to > from,
                problem,
                is_harmless: false,
                retry_at: Instant::now() + PATIENCE,
            }),
            (Ok(()), Some(setback)) if request.purpose == Purpose::Withdraw => {
                let (failures, granted) = self.failures;
                let failures = if granted == follower.granted { failures } else { 0 };
                self.failures = (failures + 1, follower.granted);
                let retry_at = Instant::now() + PATIENCE * (1 << failures.min(MOST_DOUBLINGS));
                let is_growth = from > to;
                Some(Refusal {
                    limit: from,
                    is_growth,
                    problem: explain::setback(setback, is_growth),
                    is_harmless: !is_growth,
                    retry_at,
                })
            }
            (Ok(()), _) => None,
        };
    }
}
