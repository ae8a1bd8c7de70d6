//! What memory is worth to a backend: its miss curve, in few enough figures to be kept in a status.

use std::time::Duration;

use super::advice::Reading;
use super::daily::DailyMost;
use super::estimate::Estimate;
use crate::api::Bytes;

/// From an eighth of the size to twice it, two to each doubling.
const POINTS: usize = 9;
/// Next to no misses are under this part of a cache's misses, and under this part of its lookups.
const FEW_MISSES: f64 = 0.05;
const FEW_LOOKUPS: f64 = 0.005;
/// A miss ratio wanders by this much with no change in what is read.
const DRIFT: f64 = 0.02;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Worth {
    /// From the smallest up.
    pub points: [(Bytes, Estimate); POINTS],
    /// Beyond this the curve is extrapolated.
    pub measured_up_to: Bytes,
    /// The least memory that loses next to no hits. It is more than there was if all of that bought some.
    pub needed: Bytes,
}

impl Worth {
    /// For caches with this much `memory` between them, from a reading of one at the time `now`. What is needed is the
    /// most of the last day. `None` unless the reading is good enough to advise by.
    pub fn of(reading: &Reading, memory: Bytes, earlier: &mut DailyMost, now: Duration) -> Option<Self> {
        let worth = Self::of_one(reading)?.times(memory.fraction_of(reading.contents.size()));
        // What a cache may come to hold while it fills is a precaution, and no need to remember.
        let measured = if reading.traffic.is_filling() { Bytes::ZERO } else { worth.needed };
        Some(Self { needed: worth.needed.max(earlier.add(now, measured)), ..worth })
    }

    fn of_one(reading: &Reading) -> Option<Self> {
        let (curve, size) = (reading.curve.as_ref()?, reading.contents.size());
        let limit = |index: usize| size.scale((index as f64 / 2.0 - 3.0).exp2());
        Some(Self {
            points: std::array::from_fn(|index| (limit(index), curve.at(limit(index)))),
            measured_up_to: if curve.is_extrapolated(size * 2) { size } else { size * 2 },
            needed: reading.needed()?,
        })
    }

    /// For so many times as many caches.
    pub fn times(self, factor: f64) -> Self {
        Self {
            points: self.points.map(|(memory, estimate)| (memory.scale(factor), estimate)),
            measured_up_to: self.measured_up_to.scale(factor),
            needed: self.needed.scale(factor),
        }
    }

    /// What is needed, if more than that would save next to no misses either.
    pub fn enough(&self) -> Option<Bytes> {
        let ((size, as_it_was), (_, doubled)) = (self.points[POINTS - 3], self.points[POINTS - 1]);
        let is_sated = match self.measured_up_to > size {
            // It evicted nothing, which may be only because it had just been given room.
            true => self.needed < size,
            false => as_it_was.likely - doubled.likely <= (as_it_was.likely * FEW_MISSES).min(FEW_LOOKUPS),
        };
        is_sated.then_some(self.needed)
    }

    /// Whether a cache with this memory and this miss ratio can still be the one that was measured.
    pub fn explains(&self, memory: Bytes, miss_ratio: f64) -> bool {
        miss_ratio <= self.at(memory.min(self.points[POINTS - 3].0)).high * (1.0 + FEW_MISSES) + DRIFT
    }

    pub fn is_extrapolated(&self, memory: Bytes) -> bool {
        memory < self.points[0].0 || memory > self.measured_up_to.scale(1.01)
    }

    /// The miss ratio at `to`, where it is `now` at `from`. Only the change is the curve's, since the load may have
    /// changed since.
    pub fn forecast(&self, (from, now): (Bytes, f64), to: Bytes) -> Estimate {
        let (before, after) = (self.at(from), self.at(to));
        let change = |figure: fn(Estimate) -> f64| (now + (figure(after) - figure(before))).clamp(0.0, 1.0);
        let (one_end, likely, other_end) = (change(|it| it.low), change(|it| it.likely), change(|it| it.high));
        Estimate { low: likely.min(one_end).min(other_end), likely, high: likely.max(one_end).max(other_end) }
    }

    /// With no memory all lookups miss, and beyond the last point nothing more is promised.
    fn at(&self, memory: Bytes) -> Estimate {
        let after = self.points.partition_point(|point| point.0 < memory);
        let Some(&(end, there)) = self.points.get(after) else { return self.points[POINTS - 1].1 };
        let nothing = (Bytes::ZERO, Estimate { low: there.low, likely: 1.0, high: 1.0 });
        let (start, here) = after.checked_sub(1).map_or(nothing, |before| self.points[before]);
        let between = |here: f64, there: f64| here + (there - here) * (memory - start).fraction_of(end - start);
        Estimate {
            low: between(here.low, there.low),
            likely: between(here.likely, there.likely),
            high: between(here.high, there.high),
        }
    }
}
