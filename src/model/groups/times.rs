//! A histogram of times in seconds.

use std::collections::BTreeMap;
use std::ops::AddAssign;

const CLASSES_TO_DOUBLE: f64 = 4.0;

#[derive(Clone, Debug, Default)]
pub struct Times(BTreeMap<u8, Class>);

#[derive(Clone, Copy, Debug, Default)]
struct Class {
    count: f64,
    sum: f64,
}

impl Times {
    pub fn add(&mut self, seconds: f64, count: f64) {
        let class = self.0.entry((CLASSES_TO_DOUBLE * (1.0 + seconds).log2()) as u8).or_default();
        class.count += count;
        class.sum += seconds * count;
    }

    /// Each class's mean time and its count, from the shortest up.
    pub fn classes(&self) -> impl Iterator<Item = (f64, f64)> {
        self.0.values().map(|class| (class.sum / class.count, class.count))
    }

    pub fn count(&self) -> f64 {
        self.classes().map(|(_, count)| count).sum()
    }

    /// `None` if it is empty.
    pub fn quantile(&self, part: f64) -> Option<f64> {
        let mut left = self.count() * part;
        let is_reached = |&(_, count): &(f64, f64)| {
            left -= count;
            left <= 0.0
        };
        self.classes().find(is_reached).map(|(seconds, _)| seconds)
    }
}

impl AddAssign<&Self> for Times {
    fn add_assign(&mut self, other: &Self) {
        other.classes().for_each(|(seconds, count)| self.add(seconds, count));
    }
}
