//! Events and log lines for what a person would want to know: changes of state and large moves, never single steps.

use std::collections::HashMap;
use std::time::Duration;

use k8s_openapi::api::core::v1::ObjectReference;
use kube::runtime::events::{Event, EventType, Recorder, Reporter};
use kube::{Client, Resource};
use tokio::time::Instant;
use tracing::{info, warn};

use super::moves::Moves;
use crate::api::{DEGRADED, OBJECTIVE_MET, READY, Reason, Status, TailCachePolicy};
use crate::call::call_in_turn;
use crate::operator::context::Context;
use crate::operator::watching::entry::Entry;

/// A state that flaps is announced no more often than this.
const QUIET: Duration = Duration::from_secs(5 * 60);
/// The API server refuses a longer note.
const MAX_NOTE: usize = 1024;
const RESIZED: &str = "Resized";

pub struct Announcer {
    client: Client,
    reporter: Reporter,
    subject: ObjectReference,
    last: Status,
    pub moves: Moves,
    /// By reason.
    announced: HashMap<String, Instant>,
}

impl Announcer {
    pub fn new(context: &Context, entry: &Entry) -> Self {
        let reporter = Reporter { controller: "tailcache".into(), instance: Some(context.identity.clone()) };
        let subject = ObjectReference {
            api_version: Some(TailCachePolicy::api_version(&()).into()),
            kind: Some(TailCachePolicy::kind(&()).into()),
            namespace: Some(entry.namespace.clone()),
            name: Some(entry.name.clone()),
            uid: Some(entry.uid.clone()),
            ..ObjectReference::default()
        };
        Self {
            client: context.client.clone(),
            reporter,
            subject,
            last: entry.status.clone(),
            moves: Moves::default(),
            announced: HashMap::new(),
        }
    }

    pub async fn announce(&mut self, status: &Status) {
        if status.observed_generation != self.last.observed_generation {
            self.announced.clear();
        }
        let moved = if self.is_quiet_on(RESIZED) { None } else { self.moves.take_note() };
        let moved = moved.map(|note| (EventType::Normal, RESIZED.to_owned(), note));
        for (type_, reason, note) in news(&self.last, status).into_iter().chain(moved) {
            if self.is_quiet_on(&reason) {
                continue;
            }
            self.announced.insert(reason.clone(), Instant::now());
            match type_ {
                EventType::Normal => info!(reason, "{note}"),
                EventType::Warning => warn!(reason, "{note}"),
            }
            let note = Some(note[..note.floor_char_boundary(MAX_NOTE)].to_owned());
            let event = Event { type_, reason, note, action: "Rebalance".into(), secondary: None };
            // A recorder takes an event for a repeat of its last with that reason, and keeps the old note.
            let recorder = Recorder::new(self.client.clone(), self.reporter.clone());
            if let Err(error) = call_in_turn(recorder.publish(&event, &self.subject)).await {
                warn!(%error, "cannot record an event");
            }
        }
        self.last = status.clone();
    }

    fn is_quiet_on(&self, reason: &str) -> bool {
        self.announced.get(reason).is_some_and(|at| at.elapsed() < QUIET)
    }
}

fn news(before: &Status, now: &Status) -> Vec<(EventType, String, String)> {
    let mut news = Vec::new();
    let is_edited = now.observed_generation != before.observed_generation;
    for (kind, bad) in [(READY, "False"), (DEGRADED, "True"), (OBJECTIVE_MET, "False")] {
        let Some(condition) = now.condition(kind) else { continue };
        let is_routine = condition.status == "Unknown" || condition.reason == Reason::TooFewRequests.to_string();
        let is_known = before.condition(kind).is_some_and(|previous| {
            let has_new_cause = is_edited && condition.status == bad && previous.message != condition.message;
            previous.reason == condition.reason && !has_new_cause
        });
        if is_routine || is_known {
            continue;
        }
        if condition.status == bad {
            news.push((EventType::Warning, condition.reason.clone(), condition.message.clone()));
        } else if kind != DEGRADED {
            news.push((EventType::Normal, condition.reason.clone(), condition.message.clone()));
        } else if before.is(DEGRADED) && now.is(READY) {
            news.push((EventType::Normal, "Recovered".into(), "no cache is held or capped any more".into()));
        }
    }
    if let Some(backend) = now.bottleneck.as_ref().filter(|_| now.bottleneck != before.bottleneck) {
        news.push((EventType::Normal, "Bottleneck".into(), format!("{backend} blocks the most slow requests")));
    }
    if let Some(warning) = now.warnings.iter().find(|warning| !before.warnings.contains(warning)) {
        news.push((EventType::Warning, "InaccurateSignal".into(), warning.clone()));
    }
    news
}
