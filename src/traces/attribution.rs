//! Which backend blocked a request.

use super::backend::Handling;
use super::intake::Intake;
use super::names::{Name, Names};
use super::span::{Outcome, Span};
use super::tree::Tree;
use super::waits::{Call, Waits};

/// In nanoseconds. A request that is this long, does not fail and waits for nothing much was left open on purpose.
const SHORTEST_STREAM: u64 = 30_000_000_000;

pub struct Attribution {
    /// The calls on the critical path, in order of time.
    pub path: Vec<Call>,
    /// Each callee, with its time on that path.
    pub waited: Vec<(Name, u64)>,
    pub blocking: Name,
}

impl Attribution {
    /// `None` for a stream, whose length is no latency.
    pub fn of(tree: &Tree, request: usize, intake: &mut Intake) -> Option<Self> {
        let span = &tree.spans[request];
        let waits = Waits::of(tree, request, (span.start, span.end), intake);
        let (direct, mut path, mut last_call) = (waits.critical_path(), Vec::new(), 0);
        for call in &direct {
            last_call = path.len();
            look_through(tree, *call, intake, &mut path);
        }

        let counted = waits.calls.iter().filter(|call| call.backend.handling != Handling::Ignored);
        let waited = totals(counted.map(|call| call.backend.name), &path);
        let blocking = if direct.last().is_some_and(|call| failed_on(tree, span, call)) {
            longest(&totals([], &path[last_call..]), &intake.names).map(|(backend, _)| backend)
        } else {
            let own_work: u64 = waits.own_work().iter().map(|(start, end)| end - start).sum();
            longest(&waited, &intake.names).filter(|(_, time)| *time >= own_work).map(|(backend, _)| backend)
        };

        let is_stream = match span.outcome {
            Outcome::Streamed => true,
            Outcome::Ended => blocking.is_none() && span.duration() >= SHORTEST_STREAM,
            Outcome::Failed => false,
        };
        (!is_stream).then_some(Self { path, waited, blocking: blocking.unwrap_or(Name::NONE) })
    }
}

/// Whether `request` failed while it waited for `call`, which failed too or ran on.
fn failed_on(tree: &Tree, request: &Span, call: &Call) -> bool {
    let (span, tenth) = (&tree.spans[call.index], request.duration() / 10);
    request.outcome == Outcome::Failed
        && (span.outcome == Outcome::Failed || span.end > request.end)
        && call.end - call.start > tenth
        && request.end - call.end <= tenth
}

/// Adds `call` to `path`. If a rule looks through its callee, the callee's own calls take their parts of it.
fn look_through(tree: &Tree, call: Call, intake: &mut Intake, path: &mut Vec<Call>) {
    let Handling::LookedThrough(callee) = call.backend.handling else { return path.push(call) };
    let (sent, served) = (&tree.spans[call.index], &tree.spans[callee]);
    let waits = Waits::of(tree, callee, (served.start, served.end), intake);
    let mut parts: Vec<Call> = waits.own_work().into_iter().map(|(start, end)| Call { start, end, ..call }).collect();
    for inner in waits.critical_path() {
        look_through(tree, inner, intake, &mut parts);
    }
    parts.sort_by_key(|part| part.start);

    // A callee whose clock is off is taken to have begun when it was called.
    let began = if (sent.start..sent.end).contains(&served.start) { served.start } else { sent.start };
    let by_our_clock = |time: u64| began.saturating_add(time - served.start).clamp(call.start, call.end);
    let there = Call { end: by_our_clock(served.start), ..call };
    let back = Call { start: by_our_clock(served.end), ..call };
    let parts =
        parts.into_iter().map(|part| Call { start: by_our_clock(part.start), end: by_our_clock(part.end), ..part });
    path.extend([there].into_iter().chain(parts).chain([back]).filter(|part| part.end > part.start));
}

/// The time on `path` of each backend that is on it or among `others`.
fn totals(others: impl IntoIterator<Item = Name>, path: &[Call]) -> Vec<(Name, u64)> {
    let times = path.iter().map(|call| (call.backend.name, call.end - call.start));
    let mut totals: Vec<_> = others.into_iter().map(|name| (name, 0)).chain(times).collect();
    totals.sort_unstable();
    totals.dedup_by(|next, kept| {
        kept.1 = kept.1.saturating_add(if next.0 == kept.0 { next.1 } else { 0 });
        next.0 == kept.0
    });
    totals
}

fn longest(totals: &[(Name, u64)], names: &Names) -> Option<(Name, u64)> {
    totals.iter().filter(|(_, time)| *time > 0).max_by_key(|(name, time)| (*time, names.text(*name))).copied()
}
