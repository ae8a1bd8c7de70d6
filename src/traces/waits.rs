//! The calls that a span made, and when it waited for each.

use super::backend::{Backend, Handling};
use super::intake::Intake;
use super::span::{Kind, Outcome, Span};
use super::tree::Tree;

/// Calls one after another may seem to overlap by this fraction of their parent, as timestamps are taken late.
const OVERLAP: u64 = 100;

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
type Period = (u64, u64);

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
                if open.len() == before && !outlasts(span) && own.outcome != Outcome::Failed {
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
        if !outlasting.is_empty() {
            let mut silences = silences(waits.periods().chain(work).collect(), period);
            // Only a long one can count, and there can be few of those however many calls there are.
            silences.retain(|(start, end)| end - start > (period.1 - period.0) / 10);
            let given_up = |place: usize| Some((place, waits.given_up(waits.calls[place], &silences, own.outcome)?));
            // Of a fan-out, the one that answered last.
            outlasting.sort_by_key(|&place| tree.spans[waits.calls[place].index].end);
            if let Some((place, time)) = outlasting.into_iter().rev().find_map(given_up) {
                waits.calls[place].end = time;
            }
        }
        waits
    }

    /// The time in which it waited for no call.
    pub fn own_work(&self) -> u64 {
        silences(self.periods().collect(), self.period).iter().map(|(start, end)| end - start).sum()
    }

    /// Walks back from the end: the call that finished last, then the one that finished last before that one began.
    /// This is the method of Uber's CRISP.
    pub fn critical_path(&self) -> Vec<Call> {
        let (start, end) = self.period;
        let counts = |call: &&Call| call.end > call.start && call.backend.handling != Handling::Ignored;
        let mut calls: Vec<Call> = self.calls.iter().filter(counts).copied().collect();
        calls.sort_unstable_by_key(|call| (call.end, std::cmp::Reverse(call.start), call.index));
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

    /// When the caller gave up on a call that ran on, or `None` if it never waited for it.
    ///
    /// Spans do not record that. But a caller that waits does nothing else, so the sign is a long silence while the
    /// call is under way. A failure makes a short one enough, and a call beside others needs a longer one.
    fn given_up(&self, call: Call, silences: &[Period], outcome: Outcome) -> Option<u64> {
        let length = self.period.1 - self.period.0;
        let during = silences.iter().map(|&(start, end)| (start.max(call.start), end));
        let (start, end) = during.max_by_key(|(start, end)| end.saturating_sub(*start))?;
        let enough = match outcome {
            Outcome::Failed => length / 10,
            _ if start - call.start <= length / OVERLAP => length / 2,
            _ => length / 4 * 3,
        };
        (end.saturating_sub(start) > enough).then_some(end)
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
