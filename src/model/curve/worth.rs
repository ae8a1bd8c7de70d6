//! What memory is worth to a backend: its miss curve, in few enough figures to be kept in a status.

use super::advice::Reading;
use super::usage::Estimate;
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
    /// For one cache. `None` unless the reading has a curve to go by.
    pub(super) fn of(reading: &Reading) -> Option<Self> {
        let (curve, size) = (reading.curve.as_ref()?, reading.contents.size());
        let limit = |index: usize| size.scale((index as f64 / 2.0 - 3.0).exp2());
        let measured = reading.limits().take_while(|limit| !curve.is_extrapolated(*limit));
        Some(Self {
            points: std::array::from_fn(|index| (limit(index), curve.at(limit(index)))),
            measured_up_to: measured.last().unwrap_or(reading.contents.used),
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

    /// The memory that it was measured with.
    pub fn size(&self) -> Bytes {
        self.points[POINTS - 3].0
    }

    /// What is needed, if more than that would save next to no misses either.
    pub fn enough(&self) -> Option<Bytes> {
        let ((size, as_it_was), (twice, doubled)) = (self.points[POINTS - 3], self.points[POINTS - 1]);
        let gains_little = as_it_was.likely - doubled.likely <= (as_it_was.likely * FEW_MISSES).min(FEW_LOOKUPS);
        // An extrapolation sees no loop that does not fit. It is believed only of a cache that has memory to spare.
        let is_believed = self.needed < size || !self.is_extrapolated(twice);
        (gains_little && is_believed).then_some(self.needed)
    }

    /// Whether a cache with this memory and this miss ratio can still be the one that was measured.
    pub fn explains(&self, memory: Bytes, miss_ratio: f64) -> bool {
        miss_ratio <= self.at(memory.min(self.size())).high * (1.0 + FEW_MISSES) + DRIFT
    }

    pub fn is_extrapolated(&self, memory: Bytes) -> bool {
        memory < self.points[0].0 || memory > self.measured_up_to.scale(1.01)
    }

    /// The miss ratio at `to`, where it is `now` at `from`. Only the change is the curve's, since the load may have
    /// changed since.
    pub fn forecast(&self, (from, now): (Bytes, f64), to: Bytes) -> Estimate {
        let (before, after) = (self.at(from), self.at(to));
        let likely = after.likely - before.likely;
        // Either point may be off. But more memory adds no misses, and less saves none.
        let low = (after.low - before.likely).min(after.likely - before.high);
        let high = (after.high - before.likely).max(after.likely - before.low);
        let (low, high) = if to >= from { (low, high.min(0.0)) } else { (low.max(0.0), high) };
        let [low, likely, high] = [low.min(likely), likely, high.max(likely)].map(|it| (now + it).clamp(0.0, 1.0));
        Estimate { low, likely, high }
    }

    /// With no memory all lookups miss. Beyond the last point nothing more is promised, and nothing is ruled out.
    fn at(&self, memory: Bytes) -> Estimate {
        let after = self.points.partition_point(|point| point.0 < memory);
        let Some(&(end, there)) = self.points.get(after) else {
            return Estimate { low: 0.0, ..self.points[POINTS - 1].1 };
        };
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
