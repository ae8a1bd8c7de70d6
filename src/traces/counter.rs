//! Putting the requests of each trace that leaves the buffer into the histogram.

use super::attribution::Attribution;
use super::buffer::{Due, Limits};
use super::intake::Intake;
use super::metrics::Metrics;
use super::recent::Recent;
use super::rules::Rules;
use super::span::{Kind, Span, Stage};
use super::tree::Tree;

pub struct Counter {
    pub intake: Intake,
    pub metrics: Metrics,
    /// Those that were counted, so that one that comes again counts once.
    requests: Recent,
    /// The spans under them, so that a late child is known for one.
    children: Recent,
}

impl Counter {
    pub fn new(rules: Rules, limits: Limits) -> Self {
        let (requests, children) =
            (Recent::new(limits.for_counted_requests()), Recent::new(limits.for_counted_spans()));
        Self { intake: Intake::for_receiver(rules), metrics: Metrics::default(), requests, children }
    }

    /// Returns whether the trace has spans of a request that has yet to end.
    pub fn judge(&mut self, due: Due, trace: u128, spans: &mut Vec<Span>) -> bool {
        Tree::tidy(spans);
        let all = spans.len() as u64;
        if due == Due::Incomplete {
            self.metrics.counts.incomplete += all;
            return false;
        }
        let Ok(tree) = Tree::new(spans) else {
            self.metrics.counts.tangled += all;
            return false;
        };
        let stragglers = self.stragglers(&tree, trace);
        let late = stragglers.iter().filter(|&&index| !self.children.contains(trace, spans[index].id));
        self.metrics.counts.late += late.count() as u64;
        if due == Due::Expired {
            self.metrics.counts.orphaned += all - stragglers.len() as u64;
            return false;
        }

        let counted: Vec<usize> = tree.new_requests().filter(|&request| self.count(&tree, trace, request)).collect();
        let is_awaiting = |index: &usize| tree.lacks_its_parent(*index) && stragglers.binary_search(index).is_err();
        let awaiting: Vec<usize> = (0..spans.len()).filter(is_awaiting).collect();
        let is_kept = !awaiting.is_empty();
        if is_kept {
            for (index, span) in spans.iter_mut().enumerate().filter(|(_, span)| span.stage != Stage::Counted) {
                // Only its parent can tell whether a span with no kind is a request.
                if span.kind != Kind::Unspecified || awaiting.binary_search(&index).is_err() {
                    span.stage = Stage::Seen;
                }
            }
            counted.into_iter().for_each(|request| spans[request].stage = Stage::Counted);
            stragglers.into_iter().for_each(|index| spans[index].parent = 0);
        }
        is_kept
    }

    /// Returns false for a request that was counted before.
    fn count(&mut self, tree: &Tree, trace: u128, request: usize) -> bool {
        let span = &tree.spans[request];
        if self.requests.contains(trace, span.id) {
            return false;
        }
        self.requests.insert(trace, span.id);
        let mut open: Vec<usize> = tree.children(request).collect();
        while let Some(index) = open.pop() {
            let child = &tree.spans[index];
            self.children.insert(trace, child.id);
            if child.service == span.service && !child.kind.is_outbound() {
                open.extend(tree.children(index));
            }
        }
        match Attribution::of(tree, request, &mut self.intake) {
            Some(attribution) => self.metrics.count(span, &attribution),
            None => self.metrics.counts.streams += 1,
        }
        true
    }

    /// The spans that came after their requests were counted, for the first time or again. They are in order.
    fn stragglers(&self, tree: &Tree, trace: u128) -> Vec<usize> {
        let was_counted = |id: u64| self.requests.contains(trace, id) || self.children.contains(trace, id);
        let is_past = |index: usize| {
            let span = &tree.spans[index];
            span.stage == Stage::Counted || tree.lacks_its_parent(index) && was_counted(span.parent)
        };
        let past: Vec<usize> = (0..tree.spans.len()).filter(|&index| is_past(index)).collect();
        let straggles = |index: usize| {
            let span = &tree.spans[index];
            let mut line = std::iter::once(index).chain(tree.local_ancestors(index));
            let is_unaccounted = matches!(span.stage, Stage::New { .. }) || tree.lacks_its_parent(index);
            span.kind != Kind::Server && is_unaccounted && line.any(|above| past.binary_search(&above).is_ok())
        };
        (0..tree.spans.len()).filter(|&index| !past.is_empty() && straggles(index)).collect()
    }
}
