//! Cutting a span down to what attribution needs, while its attributes are at hand.

use super::callees::{Callees, Clue};
use super::facts::Facts;
use super::names::{Name, Names};
use super::proxies;
use super::rules::Rules;
use super::span::{Kind, RawSpan, Service, Span, Stage};

/// Beyond this many services and callees, new ones are all called `other`.
const MAX_NAMES: usize = 10_000;
/// One name may be called by several services, and in several ways.
const CALLEES_PER_NAME: usize = 4;
/// A weight above this is more likely a mistake than a sampling rate, and would drown every other request.
const MAX_WEIGHT: f64 = 1e6;
/// In nanoseconds. Protobuf does not tell a missing start from the year 1970, but the length of the span does.
const YEAR: u64 = 365 * 24 * 60 * 60 * 1_000_000_000;

pub struct Intake {
    pub rules: Rules,
    pub names: Names,
    pub callees: Callees,
    keeps_span_names: bool,
}

impl Intake {
    pub fn for_receiver(rules: Rules) -> Self {
        let (names, callees) = (Names::new(MAX_NAMES), Callees::new(CALLEES_PER_NAME * MAX_NAMES));
        Self { rules, names, callees, keeps_span_names: false }
    }

    pub fn for_people(rules: Rules) -> Self {
        Self { rules, names: Names::new(usize::MAX), callees: Callees::new(usize::MAX), keeps_span_names: true }
    }

    pub fn take(&mut self, raw: &RawSpan) -> Result<Span, &'static str> {
        check(raw)?;
        let facts = Facts::of(raw);
        let role = proxies::role(raw, &facts);
        let service = Service {
            name: if raw.service.is_empty() { Name::UNKNOWN } else { self.names.get(raw.service) },
            namespace: if raw.namespace.is_empty() { Name::EMPTY } else { self.names.get(raw.namespace) },
        };
        let callee = self.callees.note(service, (raw.kind, role), &facts, &mut self.names);
        // Some libraries name a callee on a span that they do not mark as a call.
        let names_a_callee = matches!(self.callees.get(callee).stated, Clue::Declared(..) | Clue::System { .. });
        let is_unmarked_call = names_a_callee && raw.parent != 0 && !raw.kind.is_outbound();
        let port = || facts.address().1.filter(|_| !matches!(raw.kind, Kind::Server | Kind::Consumer));
        Ok(Span {
            id: raw.id,
            parent: raw.parent,
            start: raw.start,
            end: raw.end,
            rules: self.rules.candidates(raw, port),
            service,
            name: if self.keeps_span_names { self.names.get(raw.name) } else { Name::UNKNOWN },
            callee,
            weight: weight(raw.trace_state).unwrap_or(1.0) as f32,
            kind: if is_unmarked_call { Kind::Client } else { raw.kind },
            role,
            outcome: facts.outcome(raw),
            stage: Stage::New { is_wanted: self.rules.wants(raw) },
        })
    }
}

fn check(raw: &RawSpan) -> Result<(), &'static str> {
    Err(match raw {
        RawSpan { trace: 0, .. } | RawSpan { id: 0, .. } => "a span has no trace id or no span id",
        _ if raw.parent == raw.id => "a span is its own parent, which is a cycle",
        RawSpan { end: 0, .. } => "a span has no end time",
        _ if raw.end < raw.start => "a span ends before it starts",
        _ if raw.end - raw.start > YEAR => "a span has no start time, or lasts over a year",
        _ => return Ok(()),
    })
}

/// `ot=th:c` in a `tracestate` says that 0xc/0x10 of such spans were dropped, so this one stands for four.
fn weight(trace_state: &str) -> Option<f64> {
    let ours = trace_state.split(',').find_map(|member| member.trim().strip_prefix("ot="))?;
    let digits = ours.split(';').find_map(|field| field.strip_prefix("th:")).filter(|digits| digits.len() <= 14)?;
    let dropped = u64::from_str_radix(digits, 16).ok()? as f64 / 16_f64.powi(digits.len() as i32);
    Some((1.0 / (1.0 - dropped)).min(MAX_WEIGHT))
}
