//! From a decoded message to the histogram. It is told the time, and does no I/O.

use std::time::Instant;

use super::buffer::{Buffer, Limits, Refusal};
use super::counter::Counter;
use super::formats::Format;
use super::metrics::Metrics;
use super::rules::Rules;
use super::span::Span;

pub struct Pipeline {
    buffer: Buffer,
    counter: Counter,
}

/// What became of a well-formed message.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Receipt {
    /// Some spans found no room. Sending the whole message again is safe.
    pub is_full: bool,
    /// How many spans will never be taken, and why the last of them was not.
    pub rejected: Option<(u64, &'static str)>,
}

impl Pipeline {
    pub fn new(rules: Rules, limits: Limits) -> Self {
        Self { buffer: Buffer::new(limits), counter: Counter::new(rules, limits) }
    }

    /// Takes nothing of a message whose outer structure is malformed.
    pub fn receive(&mut self, format: Format, message: &[u8], now: Instant) -> Result<Receipt, String> {
        let Counter { intake, metrics: Metrics { counts, .. }, .. } = &mut self.counter;
        let (mut spans, mut receipt, mut damaged) = (Vec::<(u128, Span)>::new(), Receipt::default(), 0);
        let decoded = format.decode(message, &mut |raw| match raw.and_then(|raw| Ok((raw, intake.take(raw)?))) {
            Ok((raw, span)) => {
                spans.push((raw.trace, span));
                damaged += u64::from(raw.has_lost_an_attribute);
            }
            Err(why) => receipt.reject(1, why),
        });
        decoded.inspect_err(|_| counts.malformed_messages += 1)?;
        counts.invalid += receipt.rejected.map_or(0, |(count, _)| count);
        counts.damaged += damaged;

        spans.sort_by_key(|(trace, _)| *trace);
        for trace in spans.chunk_by(|a, b| a.0 == b.0) {
            let count = trace.len() as u64;
            match self.buffer.add(trace[0].0, trace.iter().map(|(_, span)| *span), now) {
                Ok(()) => counts.accepted += count,
                Err(Refusal::Full) => {
                    counts.full += count;
                    receipt.is_full = true;
                }
                Err(Refusal::Incomplete) => {
                    counts.incomplete += count;
                    receipt.reject(count, "other spans of a trace were refused while the buffer was full");
                }
                Err(Refusal::TraceTooLarge) => {
                    counts.invalid += count;
                    receipt.reject(count, "a trace has more than 50000 spans");
                }
            }
        }
        Ok(receipt)
    }

    /// Counts the requests whose spans have had time to arrive. Returns how many spans it found to have come too late.
    pub fn settle(&mut self, now: Instant) -> u64 {
        let late_before = self.counter.metrics.counts.late;
        self.buffer.drain(now, |due, trace, spans| self.counter.judge(due, trace, spans));
        self.counter.metrics.counts.late - late_before
    }

    pub fn buffered_bytes(&self) -> usize {
        self.buffer.bytes()
    }

    /// In Prometheus's text format.
    pub fn metrics(&self) -> String {
        self.counter.metrics.encode(&self.counter.intake.names, self.buffered_bytes())
    }
}

impl Receipt {
    fn reject(&mut self, count: u64, why: &'static str) {
        self.rejected = Some((count + self.rejected.map_or(0, |(before, _)| before), why));
    }
}
