//! What a backend's memory is worth, from one reading after another.

use std::time::Duration;

use super::advice::Reading;
use super::daily::DailyMost;
use super::worth::Worth;
use crate::api::Bytes;

#[derive(Clone, Debug, Default)]
pub struct Valuation {
    worth: Option<Worth>,
    /// It is from a watch that had nothing left to learn.
    is_conclusive: bool,
    needed: DailyMost,
}

impl Valuation {
    /// From an earlier process. When its need was seen is not known, so that is kept for a whole day more.
    pub fn inherited(worth: Worth) -> Self {
        let mut needed = DailyMost::default();
        needed.add(Duration::ZERO, worth.needed);
        Self { worth: Some(worth), is_conclusive: false, needed }
    }

    pub fn worth(&self) -> Option<Worth> {
        self.worth
    }

    /// Drops the curve, and keeps the need of the last day.
    pub fn expire(&mut self) {
        (self.worth, self.is_conclusive) = (None, false);
    }

    /// Takes in a reading of one of the caches that have this much `memory` between them, and returns whether it
    /// replaced the curve. Every watch begins by proving little, which is no reason to drop a curve that still holds.
    pub fn add(&mut self, reading: &Reading, memory: Bytes, now: Duration) -> bool {
        let Some(worth) = Worth::of(reading) else { return false };
        let caches = memory.fraction_of(reading.contents.size());
        let worth = worth.times(caches);
        let is_conclusive =
            reading.time_needed().is_none() && reading.hidden_reads().is_none() && !reading.traffic.is_filling();
        let still_holds = |earlier: Worth| {
            let is_unchanged = reading.obstacle.is_none() && !reading.traffic.is_filling();
            is_unchanged && earlier.explains(memory, reading.traffic.miss_ratio().unwrap_or_default())
        };
        if !is_conclusive && self.is_conclusive && self.worth.is_some_and(still_holds) {
            return false;
        }
        // What a cache keeps for want of proof is a precaution, and no need to remember.
        let of_the_day =
            self.needed.add(now, if is_conclusive { worth.needed } else { reading.seen_in_use().scale(caches) });
        self.worth = Some(Worth { needed: worth.needed.max(of_the_day), ..worth });
        self.is_conclusive = is_conclusive;
        true
    }
}
