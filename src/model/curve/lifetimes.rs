//! How long some keys have left to live.

use std::time::Duration;

/// Each class of times is √2 times as long as the last. The longest has the keys that never expire.
const CLASSES: usize = 64;

#[derive(Clone, Debug, PartialEq)]
pub struct Lifetimes([u64; CLASSES]);

impl Default for Lifetimes {
    fn default() -> Self {
        Self([0; CLASSES])
    }
}

impl Lifetimes {
    pub fn add(&mut self, time_to_live: Option<Duration>) {
        let class = time_to_live.map_or(CLASSES, |time| class_of(time.as_secs_f64()) as usize);
        self.0[class.min(CLASSES - 1)] += 1;
    }

    /// The part of them that live for so many seconds more.
    pub fn outlasting(&self, seconds: f64) -> f64 {
        let from = class_of(seconds).min((CLASSES - 1) as f64);
        let left = |(class, count): (usize, &u64)| *count as f64 * (class as f64 + 1.0 - from).clamp(0.0, 1.0);
        self.0.iter().enumerate().map(left).sum::<f64>() / self.0.iter().sum::<u64>().max(1) as f64
    }
}

fn class_of(seconds: f64) -> f64 {
    2.0 * (1.0 + seconds).log2()
}
