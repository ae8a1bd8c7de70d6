//! The calls that a span made, and when it waited for each.

use std::cmp::Reverse;

use super::backend::{Backend, Handling};
use super::intake::Intake;
use super::span::{Kind, Outcome, Span};
use super::tree::Tree;

/// Calls one after another may seem to overlap by this fraction of their parent, as timestamps are taken late.
const OVERLAP: u64 = 100;
/// Each takes a pass over all the calls, so no more are considered.
const MAX_OUTLASTING: usize = 64;

/// The time from `start` to `end` that a span spent waiting for the span at `index`.
#[derive(Clone, Copy, Debug)]
pub struct Call {
    pub index: usize,
    pub backend: Backend,
    pub start: u64,
    pub end: u64,
}

pub struct Waits {
    /// One that nobody waited for has no length.
    pub calls: Vec<Call>,
    period: Period,
}

/// A start and an end.
pub type Period = (u64, u64);

impl Waits {
    /// The calls anywhere under the span at `caller` in its own service, cut to fit `period`. A call is often awaited
    /// outside the span that began it, so the spans between them do not bound it.
    pub fn of(tree: &Tree, caller: usize, period: Period, intake: &mut Intake) -> Self {
        let own = &tree.spans[caller];
        let fitted = |span: &Span| (span.start.clamp(period.0, period.1), span.end.clamp(period.0, period.1));
        // On another service's clock, a late end may just be skew.
        let outlasts =
            |span: &Span| span.service == own.service && span.end.saturating_sub(own.end) > own.duration() / OVERLAP;
        let mut open: Vec<usize> = tree.children(caller).collect();
        let (mut calls, mut outlasting, mut work) = (Vec::new(), Vec::new(), Vec::new());
        while let Some(index) = open.pop() {
            let span = &tree.spans[index];
            if span.kind == Kind::Consumer {
                continue;
            }
            if span.service == own.service && !span.kind.is_outbound() {
                let before = open.len();
                open.extend(tree.children(index));
                if open.len() == before && !outlasts(span) {
                    work.push(fitted(span));
                }
                continue;
            }
            let (start, end) = fitted(span);
            if outlasts(span) && span.kind == Kind::Client {
                outlasting.push(calls.len());
            }
            let backend = Backend::of(tree, index, own, intake);
            calls.push(Call { index, backend, start, end: if outlasts(span) { start } else { end } });
        }

        let mut waits = Self { calls, period };
        // Of a fan-out, the one that answered last comes first.
        outlasting.sort_by_key(|&place| Reverse(tree.spans[waits.calls[place].index].end));
        if let Some((place, time)) = waits.given_up(tree, own.outcome, &outlasting, work) {
            waits.calls[place].end = time;
        }
        waits
    }

    /// The times in which it waited for no call.
    pub fn own_work(&self) -> Vec<Period> {
        silences(self.periods().collect(), self.period)
    }

    /// Walks back from the end: the call that finished last, then the one that finished last before that one began.
    /// This is the method of Uber's CRISP.
    pub fn critical_path(&self) -> Vec<Call> {
        let (start, end) = self.period;
        let counts = |call: &&Call| call.end > call.start && call.backend.handling != Handling::Ignored;
        let mut calls: Vec<Call> = self.calls.iter().filter(counts).copied().collect();
        calls.sort_unstable_by_key(|call| (call.end, Reverse(call.start), call.index));
        let (mut path, mut cursor) = (Vec::new(), end);
        loop {
            let finished = calls.partition_point(|call| call.end <= cursor);
            let gap = finished.checked_sub(1).map_or(u64::MAX, |last| cursor - calls[last].end);
            // One that ran a little past the cursor came before, if it fits better than any that did not.
            let nearly = calls.get(finished).filter(|call| {
                let overlap = call.end - cursor;
                overlap <= (end - start) / OVERLAP && overlap < gap && overlap < cursor.saturating_sub(call.start)
            });
            let Some(place) = nearly.map(|_| finished).or(finished.checked_sub(1)) else { break };
            path.push(calls[place]);
            cursor = calls[place].start;
            calls.truncate(place);
        }
        path.reverse();
        path
    }

    /// The first of the calls at the places `outlasting` that the caller gave up on, and when it did.
    ///
    /// Spans do not record that. But a caller that gives up fails, or else has done nothing for long while the call was
    /// under way. `work` is when it is known to have been busy.
    fn given_up(
        &self,
        tree: &Tree,
        outcome: Outcome,
        outlasting: &[usize],
        mut work: Vec<Period>,
    ) -> Option<(usize, u64)> {
        let first_start = outlasting.iter().map(|&place| self.calls[place].start).min()?;
        let (end, length) = (self.period.1, self.period.1 - self.period.0);
        let (moment, tenth) = (length / OVERLAP, length / 10);
        // A span that is open throughout, such as a listener for the client's hanging up, is no work.
        work.retain(|work| outcome != Outcome::Failed && (work.0 >= first_start || end - work.1 > moment));
        let mut silences = silences(self.periods().chain(work).collect(), self.period);
        silences.retain(|(start, end)| end - start > tenth);
        let failed_last = |call: &Call| tree.spans[call.index].outcome == Outcome::Failed && end - call.end <= tenth;
        let is_failure_unexplained = outcome == Outcome::Failed && !self.calls.iter().any(failed_last);

        outlasting.iter().take(MAX_OUTLASTING).find_map(|&place| {
            let began = self.calls[place].start;
            let is_amid = |(start, end): Period| began.saturating_sub(start).min(end.saturating_sub(began)) > moment;
            let enough = if self.periods().any(is_amid) { length / 4 * 3 } else { length / 2 };
            let long = silences.iter().find(|silence| silence.1.saturating_sub(silence.0.max(began)) > enough);
            let by_failure = (is_failure_unexplained && end - began > tenth).then_some(end);
            Some((place, long.map(|silence| silence.1).or(by_failure)?))
        })
    }

    fn periods(&self) -> impl Iterator<Item = Period> {
        self.calls.iter().map(|call| (call.start, call.end))
    }
}

/// The parts of `whole` that none of `busy` covers.
fn silences(mut busy: Vec<Period>, whole: Period) -> Vec<Period> {
    busy.retain(|(start, end)| end > start);
    busy.sort_unstable();
    let (mut silences, mut cursor) = (Vec::new(), whole.0);
    for (start, end) in busy.into_iter().chain([(whole.1, whole.1)]) {
        if start > cursor {
            silences.push((cursor, start));
        }
        cursor = cursor.max(end);
    }
    silences
}
