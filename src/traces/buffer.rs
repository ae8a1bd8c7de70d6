//! Spans waiting for the rest of their trace, within a fixed amount of memory.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::time::{Duration, Instant};

use foldhash::HashMap;

use super::refusals::{Lack, Refusals};
use super::span::{Kind, Span};

/// A trace's entry in the map and in a queue, as empty as those are on average, and the allocator's header.
const TRACE_OVERHEAD: usize = 208;
const MAX_TRACE_SPANS: usize = 50_000;
/// New traces may use this part of the memory. The rest is for finishing those that are under way: a slow request's
/// spans come over a longer time, and would otherwise be the likeliest to be cut off.
const FOR_NEW_TRACES: f64 = 0.9;

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// How long a trace must be quiet before its requests are counted.
    pub wait: Duration,
    /// How long children are kept for a request that has not ended.
    pub max_request: Duration,
    pub memory: usize,
}

impl Limits {
    /// The part of the memory that remembers which requests were counted.
    pub(super) fn for_counted_requests(self) -> usize {
        self.memory / 24
    }

    /// The part that remembers the spans under them.
    pub(super) fn for_counted_spans(self) -> usize {
        self.memory / 48
    }

    fn for_refusals(self) -> usize {
        self.memory / 32
    }

    fn for_spans(self) -> usize {
        self.memory - self.for_counted_requests() - self.for_counted_spans() - self.for_refusals()
    }
}

pub struct Buffer {
    limits: Limits,
    traces: HashMap<u128, Trace>,
    /// When to judge a trace, and whether that has been put off before.
    ripening: BinaryHeap<Reverse<(Instant, u128, bool)>>,
    /// When to give up on a trace's request.
    expiring: VecDeque<(Instant, u128)>,
    bytes: usize,
    refusals: Refusals,
}

struct Trace {
    spans: Vec<Span>,
    last_arrival: Instant,
    is_ripening: bool,
    is_expiring: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    /// MissModel sending again.
    Full,
    /// Other spans of the trace were refused, and it can no longer be made whole.
    Incomplete,
    TraceTooLarge,
}

/// Why a trace is shown.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Due {
    /// It has been quiet for long enough.
    Ripe,
    /// It waited in vain for a request to end, and is dropped.
    Expired,
    /// It lacks spans that were refused, and is dropped.
    Incomplete,
}

impl Buffer {
    pub fn new(limits: Limits) -> Self {
        let (traces, ripening, expiring) = Default::default();
        let refusals = Refusals::new(limits.for_refusals(), limits.max_request + 2 * limits.wait);
        Self { limits, traces, ripening, expiring, bytes: 0, refusals }
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Takes the spans that one message has of one trace.
    pub fn add(
        &mut self,
        id: u128,
        spans: impl ExactSizeIterator<Item = Span> + Clone,
        now: Instant,
    ) -> Result<(), Refusal> {
        let (held, memory) = (self.traces.get(&id).map(|trace| trace.spans.len()), self.limits.for_spans());
        let ceiling = if held.is_some() { memory } else { (memory as f64 * FOR_NEW_TRACES) as usize };
        let cost = spans.len() * size_of::<Span>() + held.map_or(TRACE_OVERHEAD, |_| 0);
        if held.unwrap_or_default() + spans.len() > MAX_TRACE_SPANS {
            return Err(Refusal::TraceTooLarge);
        }
        let (lack, part) = (self.refusals.lack(id), spans.clone().map(|span| span.id).min().unwrap_or_default());
        let is_awaited = lack == Lack::Awaited && self.refusals.awaits(id, part);
        // Until the rest of such a trace is sent again, this part would only take up room.
        let is_premature = lack == Lack::Awaited && !is_awaited && held.is_none();
        if lack == Lack::ForGood {
            return Err(Refusal::Incomplete);
        }
        if self.bytes + cost > ceiling || is_premature {
            self.refusals.refused(id, part);
            return Err(Refusal::Full);
        }
        if is_awaited {
            self.refusals.received(id, part);
        }
        self.bytes += cost;

        let fresh = || Trace { spans: Vec::new(), last_arrival: now, is_ripening: false, is_expiring: false };
        let trace = self.traces.entry(id).or_insert_with(fresh);
        let from = trace.spans.len();
        trace.spans.reserve_exact(spans.len());
        trace.spans.extend(spans);
        trace.last_arrival = now;
        // A trace that has only ever had children is looked at too, to find out whether it awaits anything.
        if !trace.is_ripening && (!trace.is_expiring || is_awaited || trace.spans[from..].iter().any(may_be_request)) {
            trace.is_ripening = true;
            self.ripening.push(Reverse((now + self.limits.wait, id, false)));
        }
        Ok(())
    }

    /// Shows `judge` the traces that are due, and keeps the ripe ones for which it returns true.
    pub fn drain(&mut self, now: Instant, mut judge: impl FnMut(Due, u128, &mut Vec<Span>) -> bool) {
        let Limits { wait, max_request, .. } = self.limits;
        while let Some(&Reverse((_, id, was_put_off))) = self.ripening.peek().filter(|next| next.0.0 <= now) {
            self.ripening.pop();
            let Some(trace) = self.traces.get_mut(&id) else { continue };
            // Spans came since it was queued, so it waits again; but only once, or a trace that never ends would never
            // be counted.
            if !was_put_off && trace.last_arrival + wait > now {
                self.ripening.push(Reverse((trace.last_arrival + wait, id, true)));
                continue;
            }
            let before = trace.spans.len();
            let is_kept = match self.refusals.lack(id) {
                Lack::Nothing => judge(Due::Ripe, id, &mut trace.spans),
                Lack::Awaited => true,
                Lack::ForGood => {
                    judge(Due::Incomplete, id, &mut trace.spans);
                    false
                }
            };
            self.bytes -= (before - trace.spans.len()) * size_of::<Span>();
            trace.is_ripening = false;
            if !is_kept {
                self.remove(id);
            } else if !std::mem::replace(&mut trace.is_expiring, true) {
                trace.spans.shrink_to_fit();
                self.expiring.push_back((now + max_request, id));
            }
        }

        while let Some((_, id)) = self.expiring.pop_front_if(|(due, _)| *due <= now) {
            match self.traces.get_mut(&id).filter(|trace| trace.is_expiring) {
                Some(trace) if trace.is_ripening => trace.is_expiring = false,
                Some(_) => {
                    let due = if self.refusals.lack(id) == Lack::Nothing { Due::Expired } else { Due::Incomplete };
                    judge(due, id, &mut self.remove(id));
                }
                None => {}
            }
        }
        self.refusals.forget_old(now);
    }

    fn remove(&mut self, id: u128) -> Vec<Span> {
        let spans = self.traces.remove(&id).map(|trace| trace.spans).unwrap_or_default();
        self.bytes -= spans.len() * size_of::<Span>() + TRACE_OVERHEAD;
        spans
    }
}

fn may_be_request(span: &Span) -> bool {
    matches!(span.kind, Kind::Server | Kind::Unspecified) || span.parent == 0
}
