//! One trace as a tree, and the requests in it.

use super::span::{Kind, Span, Stage};

/// No real trace comes near this, and it keeps walks over hostile ones short.
const MAX_DEPTH: usize = 512;

pub struct Tree<'a> {
    /// Ordered by [`key`], with none twice.
    pub spans: &'a [Span],
    parents: Vec<Option<usize>>,
    /// `(parent, child)`, in order.
    edges: Vec<(usize, usize)>,
}

impl<'a> Tree<'a> {
    /// Orders `spans` and drops those that were sent twice, keeping the first.
    pub fn tidy(spans: &mut Vec<Span>) {
        spans.sort_by_key(key);
        spans.dedup_by_key(|span| key(span));
    }

    /// `spans` must be [tidy](Self::tidy).
    pub fn new(spans: &'a [Span]) -> Result<Self, &'static str> {
        let parents: Vec<Option<usize>> = (0..spans.len()).map(|index| parent_of(index, spans)).collect();
        let mut edges: Vec<_> =
            parents.iter().enumerate().filter_map(|(child, parent)| Some(((*parent)?, child))).collect();
        edges.sort_unstable();
        let tree = Self { spans, parents, edges };

        let tops = (0..spans.len()).filter(|&index| tree.parents[index].is_none());
        let mut open: Vec<(usize, usize)> = tops.map(|top| (top, 1)).collect();
        let mut reached = 0;
        while let Some((index, depth)) = open.pop() {
            if depth > MAX_DEPTH {
                return Err("its spans are nested more than 512 deep");
            }
            reached += 1;
            open.extend(tree.children(index).map(|child| (child, depth + 1)));
        }
        if reached < spans.len() { Err("its spans' parents form a cycle") } else { Ok(tree) }
    }

    /// The requests that the rules count and that have not been looked at.
    pub fn new_requests(&self) -> impl Iterator<Item = usize> {
        let is_wanted = |index: &usize| self.spans[*index].stage == Stage::New { is_wanted: true };
        (0..self.spans.len()).filter(is_wanted).filter(|&index| self.is_request(index))
    }

    /// Whether it belongs to a request that has yet to end, or that is gone.
    pub fn lacks_its_parent(&self, index: usize) -> bool {
        let span = &self.spans[index];
        self.parents[index].is_none() && span.parent != 0 && span.kind != Kind::Server
    }

    /// The spans above it in its own service, nearest first.
    pub fn local_ancestors(&self, index: usize) -> impl Iterator<Item = usize> {
        let ancestors = std::iter::successors(self.parents[index], |&ancestor| self.parents[ancestor]);
        ancestors.take_while(move |&ancestor| self.spans[ancestor].service == self.spans[index].service)
    }

    pub fn children(&self, parent: usize) -> impl Iterator<Item = usize> {
        let from = self.edges.partition_point(|edge| edge.0 < parent);
        self.edges[from..].iter().take_while(move |edge| edge.0 == parent).map(|edge| edge.1)
    }

    /// A request is a service's outermost server span: frameworks and proxies nest several for one request.
    fn is_request(&self, index: usize) -> bool {
        let mut ancestors = self.local_ancestors(index).take_while(|&above| !self.spans[above].kind.is_outbound());
        self.is_entry(index) && !ancestors.any(|above| self.is_entry(above))
    }

    fn is_entry(&self, index: usize) -> bool {
        let span = &self.spans[index];
        let is_called = self.parents[index].is_some_and(|parent| self.spans[parent].service != span.service);
        // Tracers from before OpenTelemetry often give no kind.
        span.kind == Kind::Server || span.kind == Kind::Unspecified && (span.parent == 0 || is_called)
    }
}

/// With Zipkin's B3 headers, a call and the request that it makes share one id.
fn key(span: &Span) -> (u64, bool) {
    (span.id, span.kind == Kind::Server)
}

fn parent_of(index: usize, spans: &[Span]) -> Option<usize> {
    let span = &spans[index];
    if index > 0 && spans[index - 1].id == span.id {
        return Some(index - 1);
    }
    let first = spans.partition_point(|other| other.id < span.parent);
    match spans[first..] {
        [call, served, ..] if served.id == span.parent => {
            let is_the_callers = span.service == call.service && span.service != served.service;
            Some(if is_the_callers { first } else { first + 1 })
        }
        [only, ..] if only.id == span.parent => Some(first),
        _ => None,
    }
}
