//! Putting the requests of each trace that leaves the buffer into the histogram.

use super::attribution::Attribution;
use super::buffer::Due;
use super::intake::Intake;
use super::metrics::Metrics;
use super::recent::Recent;
use super::span::{Kind, Span, Stage};
use super::tree::Tree;

pub struct Counter {
    pub intake: Intake,
    pub recent: Recent,
    pub metrics: Metrics,
}

impl Counter {
    /// Returns whether the trace has spans of a request that has yet to end.
    pub fn judge(&mut self, due: Due, trace: u128, spans: &mut Vec<Span>) -> bool {
        Tree::tidy(spans);
        let (counts, all) = (&mut self.metrics.counts, spans.len() as u64);
        if due == Due::Incomplete {
            counts.incomplete += all;
            return false;
        }
        let Ok(tree) = Tree::new(spans) else {
            counts.tangled += all;
            return false;
        };
        let late = late_spans(&tree, trace, due, &self.recent);
        counts.late += late.len() as u64;
        if due == Due::Expired {
            counts.orphaned += all - late.len() as u64;
            return false;
        }

        let counted: Vec<usize> = tree.new_requests().filter(|&request| self.count(&tree, trace, request)).collect();
        let mut awaiting = (0..spans.len()).filter(|&index| tree.lacks_its_parent(index));
        let is_kept = awaiting.any(|index| late.binary_search(&index).is_err());
        if is_kept {
            spans.iter_mut().filter(|span| span.stage != Stage::Counted).for_each(|span| span.stage = Stage::Seen);
            counted.into_iter().for_each(|request| spans[request].stage = Stage::Counted);
            for index in late {
                spans[index].parent = 0;
            }
        }
        is_kept
    }

    /// Returns false for a request that was counted before.
    fn count(&mut self, tree: &Tree, trace: u128, request: usize) -> bool {
        let span = &tree.spans[request];
        if !self.recent.insert(trace, span.id) {
            return false;
        }
        // A late child may hang under any of its inner spans, and one key stands for them all.
        if tree.children(request).any(|child| !tree.spans[child].kind.is_outbound()) {
            self.recent.insert(trace, span.service.name.number());
        }
        match Attribution::of(tree, request, &mut self.intake) {
            Some(attribution) => self.metrics.count(span, &attribution),
            None => self.metrics.counts.streams += 1,
        }
        true
    }
}

/// The spans of requests that were counted without them, in order.
fn late_spans(tree: &Tree, trace: u128, due: Due, recent: &Recent) -> Vec<usize> {
    let is_past = |index: usize| {
        let span = &tree.spans[index];
        // Until it has expired, it may as well belong to another request to the same service.
        let service_was_counted = || due == Due::Expired && recent.contains(trace, span.service.name.number());
        span.stage == Stage::Counted
            || tree.lacks_its_parent(index) && (recent.contains(trace, span.parent) || service_was_counted())
    };
    let past: Vec<usize> = (0..tree.spans.len()).filter(|&index| is_past(index)).collect();
    let is_late = |index: usize| {
        let span = &tree.spans[index];
        let mut line = std::iter::once(index).chain(tree.local_ancestors(index));
        let is_unaccounted = matches!(span.stage, Stage::New { .. }) || tree.lacks_its_parent(index);
        span.kind != Kind::Server && is_unaccounted && line.any(|above| past.binary_search(&above).is_ok())
    };
    (0..tree.spans.len()).filter(|&index| !past.is_empty() && is_late(index)).collect()
}
