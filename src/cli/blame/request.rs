//! One request, as it is printed.

use std::collections::BTreeMap;
use std::io::{self, Write};

use serde::Serialize;

use crate::printable;
use crate::traces::{Attribution, Intake, Tree, Waits};

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Request {
    trace_id: String,
    pub service: String,
    #[serde(skip_serializing_if = "String::is_empty")]
    pub service_namespace: String,
    name: String,
    pub duration_ms: f64,
    pub blocking_backend: String,
    waited_ms: BTreeMap<String, f64>,
    /// The request itself, and then each span that it waited for, depth first.
    critical_path: Vec<Step>,
    #[serde(skip)]
    pub start: u64,
    /// Every backend that it called, whether it waited for it or not.
    #[serde(skip)]
    pub callees: Vec<String>,
    #[serde(skip)]
    pub weight: f64,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Step {
    depth: usize,
    service: String,
    name: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    backend: Option<String>,
    start_ms: f64,
    duration_ms: f64,
    /// What is left of its duration without the steps under it.
    own_ms: f64,
}

impl Request {
    /// `None` for a stream.
    pub fn new(trace: u128, tree: &Tree, index: usize, intake: &mut Intake) -> Option<Self> {
        let (span, Attribution { path, waited, blocking }) =
            (&tree.spans[index], Attribution::of(tree, index, intake)?);
        let mut critical_path = Vec::new();
        let mut open = vec![(0, index, (span.start, span.end), None)];
        while let Some((depth, index, (start, end), backend)) = open.pop() {
            let below =
                if depth == 0 { path.clone() } else { Waits::of(tree, index, (start, end), intake).critical_path() };
            let text = |name| intake.names.text(name).to_owned();
            let waited = below.iter().fold(0_u64, |sum, call| sum.saturating_add(call.end - call.start));
            critical_path.push(Step {
                depth,
                service: text(tree.spans[index].service.name),
                name: text(tree.spans[index].name),
                backend: backend.filter(|_| depth == 1).map(text),
                start_ms: millis(start - span.start),
                duration_ms: millis(end - start),
                own_ms: millis((end - start).saturating_sub(waited)),
            });
            let steps =
                below.iter().map(|call| (depth + 1, call.index, (call.start, call.end), Some(call.backend.name)));
            open.extend(steps.rev());
        }

        let text = |name| intake.names.text(name).to_owned();
        let on_the_path = waited.iter().filter(|(_, time)| *time > 0);
        Some(Self {
            trace_id: format!("{trace:032x}"),
            service: text(span.service.name),
            service_namespace: text(span.service.namespace),
            name: text(span.name),
            duration_ms: millis(span.duration()),
            blocking_backend: text(blocking),
            waited_ms: on_the_path.map(|(backend, time)| (text(*backend), millis(*time))).collect(),
            critical_path,
            start: span.start,
            callees: waited.iter().map(|(backend, _)| text(*backend)).collect(),
            weight: span.weight.into(),
        })
    }

    pub fn describe(&self, out: &mut impl Write) -> io::Result<()> {
        const WIDTH: f64 = 30.0;
        let Self { service, name, duration_ms, blocking_backend, .. } = self;
        let [service, name, blocking] = [service, name, blocking_backend].map(printable::line);
        writeln!(out, "{service}  {name}  {duration_ms:.1} ms, blocked by {blocking}")?;
        for Step { backend, name, start_ms, duration_ms, .. } in &self.critical_path {
            let Some(backend) = backend else { continue };
            let column = |time: f64| ((time / self.duration_ms * WIDTH).round() as usize).min(WIDTH as usize - 1);
            let bar = " ".repeat(column(*start_ms)) + &"█".repeat(column(*duration_ms).max(1));
            writeln!(
                out,
                "  {bar:<31} {duration_ms:>8.1} ms  {}  ({})",
                printable::line(backend),
                printable::line(name)
            )?;
        }
        if self.waited_ms.len() > 1 {
            let totals =
                self.waited_ms.iter().map(|(backend, time)| format!("{} {time:.1} ms", printable::line(backend)));
            writeln!(out, "  waited for {}", totals.collect::<Vec<_>>().join(", "))?;
        }
        writeln!(out)
    }
}

fn millis(nanoseconds: u64) -> f64 {
    nanoseconds as f64 / 1e6
}
