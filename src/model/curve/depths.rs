//! Uses of keys by depth, and which of them a smaller cache would have missed.

use std::ops::{AddAssign, Range};

pub const LAYERS: usize = 64;

/// Redis looks at five keys for each that it evicts, and remembers the best, so it takes any of the deepest fifth.
pub const SAFE_DEPTH: f64 = 0.8;

/// A figure for each of equal layers of a cache's memory, from the top down.
#[derive(Clone, Debug, PartialEq)]
pub struct Depths(pub [f64; LAYERS]);

impl Default for Depths {
    fn default() -> Self {
        Self([0.0; LAYERS])
    }
}

impl AddAssign<&Self> for Depths {
    fn add_assign(&mut self, other: &Self) {
        self.0.iter_mut().zip(other.0).for_each(|(figure, more)| *figure += more);
    }
}

impl Depths {
    /// Spreads `amount` evenly over `depths`.
    pub fn add(&mut self, depths: Range<f64>, amount: f64) {
        let start = depths.start.min(1.0 - 1e-6);
        let depths = start..depths.end.max(start + 1e-6);
        for (layer, figure) in self.0.iter_mut().enumerate() {
            *figure += amount * overlap(layer, &depths) / LAYERS as f64 / (depths.end - depths.start);
        }
    }

    /// One for each layer within `depths`.
    pub fn only(depths: &Range<f64>) -> Self {
        Self(std::array::from_fn(|layer| overlap(layer, depths)))
    }

    pub fn within(&self, depths: Range<f64>) -> f64 {
        self.0.iter().enumerate().map(|(layer, figure)| figure * overlap(layer, &depths)).sum()
    }

    pub fn weighted_by(&self, weights: &Self) -> f64 {
        self.0.iter().zip(weights.0).map(|(figure, weight)| figure * weight).sum()
    }

    /// Of each layer, the part that a cache would lack which had room for only `part` of these keys. The figures are the
    /// uses of keys, and in the same time `leaving` keys are evicted or expire.
    ///
    /// Below the safe depth a key runs the same risk in every second. It sinks as fast as others pass it, so it spends
    /// long in a layer if little is used below that. The risk is whatever makes the survivors fit.
    pub fn evicted_at(&self, part: f64, leaving: f64) -> Self {
        if part >= 1.0 {
            return Self::default();
        }
        let (mut time_at_risk, mut sum) = (Self::default(), 0.0);
        let mut passing = leaving + self.within(0.0..1.0);
        let least = (passing * 1e-4).max(1e-12);
        for (layer, uses) in self.0.iter().enumerate() {
            let stay = overlap(layer, &(part * SAFE_DEPTH..1.0)) / (passing - uses / 2.0).max(least);
            time_at_risk.0[layer] = sum + stay / 2.0;
            sum += stay;
            passing -= uses;
        }
        let evicted = |log_risk: f64| Self(time_at_risk.0.map(|time| 1.0 - (-log_risk.exp() * time).exp()));
        let (mut low, mut high) = (-60.0, 30.0);
        for _ in 0..30 {
            let middle = f64::midpoint(low, high);
            let survivors = 1.0 - evicted(middle).within(0.0..1.0) / LAYERS as f64;
            if survivors > part { low = middle } else { high = middle }
        }
        evicted(high)
    }
}

/// The part of a layer that lies within `depths`.
fn overlap(layer: usize, depths: &Range<f64>) -> f64 {
    let [start, end] = [depths.start, depths.end].map(|depth| (depth * LAYERS as f64 - layer as f64).clamp(0.0, 1.0));
    end - start
}
