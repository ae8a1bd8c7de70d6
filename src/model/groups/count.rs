//! The keys and the memory of each label, in a sample of a cache.

use std::ops::AddAssign;

use foldhash::HashMap;

use super::name::{Label, Naming};
use super::siblings::Labels;
use super::tree::Tree;
use crate::api::Bytes;
use crate::model::curve::Estimate;

/// With more labels than this, each is cut down to what it shares with many others.
const MOST_LABELS: usize = 14_000;

#[derive(Clone, Default)]
pub struct Count {
    labels: HashMap<Label, Amount>,
    /// The part of the cache's keys that were counted.
    pub fraction: f64,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Amount {
    pub keys: u64,
    pub bytes: f64,
    /// Of the keys' sizes. A few large keys make a sample less sure than many small ones.
    squares: f64,
}

impl Count {
    pub fn add(&mut self, label: Label, bytes: Bytes) {
        *self.labels.entry(label).or_default() += Amount::of(bytes);
        if self.labels.len() < MOST_LABELS {
            return;
        }
        let mut tree = Tree::new(&Naming::Automatic);
        tree.learn(self.labels());
        for (label, amount) in std::mem::take(&mut self.labels) {
            *self.labels.entry(tree.shared_part(&label).into()).or_default() += amount;
        }
    }

    pub(super) fn labels(&self) -> Labels<'_> {
        self.labels.iter().map(|(label, amount)| (&**label, amount.keys)).collect()
    }

    pub(super) fn by_group(&self, tree: &Tree) -> Vec<Amount> {
        let mut amounts = vec![Amount::default(); tree.size()];
        self.labels.iter().for_each(|(label, amount)| amounts[tree.group_of(label)] += *amount);
        amounts
    }
}

impl Amount {
    pub fn of(bytes: Bytes) -> Self {
        let bytes = bytes.0 as f64;
        Self { keys: 1, bytes, squares: bytes * bytes }
    }

    /// In the whole cache, if this is the amount in that `fraction` of it.
    pub fn memory(self, fraction: f64) -> Estimate {
        Estimate::around(self.bytes, self.squares * (1.0 - fraction)).times(1.0 / fraction)
    }
}

impl AddAssign for Amount {
    fn add_assign(&mut self, other: Self) {
        self.keys += other.keys;
        self.bytes += other.bytes;
        self.squares += other.squares;
    }
}
