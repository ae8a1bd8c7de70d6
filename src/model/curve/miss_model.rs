//! What memory buys a cache: its miss ratio at each size, in few enough figures to be kept in a status.
//!
//! It comes from a measured curve, or else from experience. `Adaptive`, the forecast and `size`'s split all go by it.

use super::advice::Reading;
use super::usage::Estimate;
use crate::api::Bytes;

/// Next to no misses are under this part of a cache's misses, and under this part of its lookups.
const FEW_MISSES: f64 = 0.05;
const FEW_LOOKUPS: f64 = 0.005;
/// A miss ratio wanders by this much with no change in what is read.
const DRIFT: f64 = 0.02;
/// Miss ratios that are nearer to 0 or 1 than this cannot be told apart.
const RESOLUTION: f64 = 0.001;
/// Where few lookups hit, better odds save few misses. So the payoff is discounted by the hit ratio to this power.
const DISCOUNT: f64 = 0.4;
/// This payoff still lets a cache that is just short of fitting a loop get there.
const LEAST_PAYOFF: f64 = 0.015;

/// Its points reach from an eighth of the size to twice it, which is four doublings.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct MissModel<const POINTS: usize = 9> {
    /// From the smallest up.
    pub points: [(Bytes, Estimate); POINTS],
    /// Beyond this the curve is extrapolated.
    pub measured_up_to: Bytes,
    /// The least memory that loses next to no hits. It is more than there was if all of that bought some.
    pub needed: Bytes,
}

impl<const POINTS: usize> MissModel<POINTS> {
    const POINTS_TO_DOUBLE: usize = (POINTS - 1) / 4;
    /// The index of the size that it was measured with.
    const PRESENT: usize = 3 * Self::POINTS_TO_DOUBLE;

    /// For one cache. `None` unless the reading has a curve to go by.
    pub(super) fn measured(reading: &Reading) -> Option<Self> {
        let (curve, size) = (reading.curve.as_ref()?, reading.contents.size());
        let measured = reading.limits().take_while(|limit| !curve.is_extrapolated(*limit));
        Some(Self {
            points: Self::factors().map(|factor| (size.scale(factor), curve.at(size.scale(factor)))),
            measured_up_to: measured.last().unwrap_or(reading.contents.used),
            needed: reading.needed()?,
        })
    }

    /// For a cache whose odds of a hit grow as its size to this `power`. It rules out no miss ratio, and no need.
    pub fn assumed(size: Bytes, miss_ratio: f64, power: f64) -> Self {
        // A cache with no misses would still have some with less memory.
        let odds = odds_of_a_hit(miss_ratio.max(10.0 * RESOLUTION));
        let point = |factor: f64| {
            (size.scale(factor), Estimate { low: 0.0, likely: 1.0 / (1.0 + odds * factor.powf(power)), high: 1.0 })
        };
        Self { points: Self::factors().map(point), measured_up_to: Bytes::ZERO, needed: Bytes::MAX }
    }

    fn factors() -> [f64; POINTS] {
        std::array::from_fn(|index| ((index as f64 - Self::PRESENT as f64) / Self::POINTS_TO_DOUBLE as f64).exp2())
    }

    /// About the percentage of its misses that 1% more than this `memory` would save. It looks as far ahead as twice the
    /// memory, because a loop pays only once it fits.
    pub fn payoff(&self, memory: Bytes) -> f64 {
        let power = self.power_between(memory.scale(std::f64::consts::FRAC_1_SQRT_2), memory * 2);
        (power * (1.0 - self.at(memory * 2).likely).powf(DISCOUNT)).max(LEAST_PAYOFF)
    }

    /// The power of the size by which the odds of a hit grow.
    fn power_between(&self, less: Bytes, more: Bytes) -> f64 {
        let growth = odds_of_a_hit(self.at(more).likely) / odds_of_a_hit(self.at(less).likely);
        if less > Bytes::ZERO && more > less { growth.log(more.fraction_of(less)).max(0.0) } else { 0.0 }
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
        self.points[Self::PRESENT].0
    }

    /// What is needed, if more than that would save next to no misses either.
    pub fn enough(&self) -> Option<Bytes> {
        let ((size, as_it_was), (twice, doubled)) = (self.points[Self::PRESENT], self.points[POINTS - 1]);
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
        // Both points of a cache that is still filling are extrapolated, so both may be off at once.
        let low = if self.is_extrapolated(from) { after.low - before.high } else { low };
        let high = (after.high - before.likely).max(after.likely - before.low);
        let (low, high) = if to >= from { (low, high.min(0.0)) } else { (low.max(0.0), high) };
        let [low, likely, high] = [low.min(likely), likely, high.max(likely)].map(|it| (now + it).clamp(0.0, 1.0));
        Estimate { low, likely, high }
    }

    /// With no memory all lookups miss. Beyond the last point, the curve likely goes on as it ended, but that is not promised.
    pub(super) fn at(&self, memory: Bytes) -> Estimate {
        let after = self.points.partition_point(|point| point.0 < memory);
        let Some(&(end, there)) = self.points.get(after) else {
            let (end, last) = self.points[POINTS - 1];
            let growth = memory.fraction_of(end).max(1.0).powf(self.power_between(self.points[POINTS - 2].0, end));
            let likely = last.likely.min(1.0 / (1.0 + odds_of_a_hit(last.likely) * growth));
            return Estimate { low: 0.0, likely, high: last.high };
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

fn odds_of_a_hit(miss_ratio: f64) -> f64 {
    1.0 / miss_ratio.clamp(RESOLUTION, 1.0 - RESOLUTION) - 1.0
}
