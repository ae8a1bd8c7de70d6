//! All that a watch has seen of a cache's groups of keys.

use foldhash::HashMap;

use super::count::{Amount, Count};
use super::name::{Label, Naming};
use super::tracker::Tracker;
use super::tree::Tree;
use crate::model::curve::{Look, Order, Seen};

#[derive(Clone)]
pub struct Groups {
    pub(super) tree: Tree,
    count: Option<Count>,
    pub(super) tracker: Option<Tracker>,
}

impl Groups {
    pub fn new(naming: &Naming) -> Self {
        Self { tree: Tree::new(naming), count: None, tracker: None }
    }

    /// It takes the place of an earlier one.
    pub fn add_count(&mut self, count: Count) {
        self.tree.learn(count.labels());
        self.count = Some(count);
    }

    /// The `keys` are those of the look, and those that the server may not evict.
    pub fn add_look(&mut self, order: Order, look: &Look, keys: Vec<(Seen, Label)>) {
        let mut labels = HashMap::<&str, u64>::default();
        keys.iter().for_each(|(_, label)| *labels.entry(label).or_default() += 1);
        self.tree.learn(labels.into_iter().collect());
        let keys: Vec<_> = keys.into_iter().map(|(seen, label)| (seen, self.tree.group_of(&label))).collect();
        match &mut self.tracker {
            Some(tracker) => tracker.add(look, &keys),
            None => self.tracker = Some(Tracker::new(order, look, &keys)),
        }
    }

    /// Call when the next look will be at other keys.
    pub fn start_over(&mut self) {
        self.tracker = None;
    }

    /// By group, from the count or from the last look, whichever saw more. With them comes the fraction that it saw.
    pub(super) fn amounts(&self) -> Option<(Vec<Amount>, f64)> {
        let counted = self.count.as_ref().map_or(0.0, |count| count.fraction);
        let Some(tracker) = self.tracker.as_ref().filter(|tracker| tracker.span.fraction >= counted) else {
            return Some((self.count.as_ref().filter(|_| counted > 0.0)?.by_group(&self.tree), counted));
        };
        let mut amounts = vec![Amount::default(); self.tree.size()];
        tracker.keys.values().for_each(|key| amounts[key.group] += Amount::of(key.bytes));
        Some((amounts, tracker.span.fraction))
    }
}
