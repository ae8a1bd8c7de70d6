//! What a backend's memory is worth, from one reading after another.

use std::time::Duration;

use super::advice::Reading;
use super::daily::DailyMost;
use super::miss_model::MissModel;
use crate::api::Bytes;

#[derive(Clone, Debug, Default)]
pub struct Valuation {
    model: Option<MissModel>,
    /// It is from a watch that had nothing left to learn.
    is_conclusive: bool,
    needed: DailyMost,
}

impl Valuation {
    /// From an earlier process. When its need was seen is not known, so that is kept for a whole day more.
    pub fn inherited(model: MissModel) -> Self {
        let mut needed = DailyMost::default();
        needed.add(Duration::ZERO, model.needed);
        Self { model: Some(model), is_conclusive: false, needed }
    }

    pub fn model(&self) -> Option<MissModel> {
        self.model
    }

    /// Drops the curve, and keeps the need of the last day.
    pub fn expire(&mut self) {
        (self.model, self.is_conclusive) = (None, false);
    }

    /// Takes in a reading of one of the caches that have this much `memory` between them, and returns whether it
    /// replaced the curve. Every watch begins by proving little, which is no reason to drop a curve that still holds.
    pub fn add(&mut self, reading: &Reading, memory: Bytes, now: Duration) -> bool {
        let Some(model) = <MissModel>::measured(reading) else { return false };
        let caches = memory.fraction_of(reading.contents.size());
        let model = model.times(caches);
        let is_conclusive =
            reading.time_needed().is_none() && reading.hidden_reads().is_none() && !reading.traffic.is_filling();
        let still_holds = |earlier: MissModel| {
            let is_unchanged = reading.obstacle.is_none() && !reading.traffic.is_filling();
            is_unchanged && earlier.explains(memory, reading.traffic.miss_ratio().unwrap_or_default())
        };
        if !is_conclusive && self.is_conclusive && self.model.is_some_and(still_holds) {
            return false;
        }
        // What a cache keeps for want of proof is a precaution, and no need to remember.
        let of_the_day =
            self.needed.add(now, if is_conclusive { model.needed } else { reading.seen_in_use().scale(caches) });
        self.model = Some(MissModel { needed: model.needed.max(of_the_day), ..model });
        self.is_conclusive = is_conclusive;
        true
    }
}
