//! The cost of a class of items.

/// Each measurement moves the average by this share of the difference.
const GAIN: f64 = 1.0 / 32.0;

/// An exponentially weighted moving average of what misses in one class have cost. Items look it up when they are
/// evaluated, so a change reaches those already cached.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct ClassCost {
    average: f64,
    measurements: u32,
}

impl ClassCost {
    /// Takes in the cost of one miss, unless it is negative or not finite.
    pub fn record(&mut self, cost: f64) {
        if !(cost.is_finite() && cost >= 0.0) {
            return;
        }
        self.measurements = self.measurements.saturating_add(1);
        // A plain mean at first, or the first measurement, often of a cold backend, would weigh as much as 32.
        self.average += (cost - self.average) * GAIN.max(1.0 / f64::from(self.measurements));
    }

    /// The average, once there is a measurement.
    #[inline]
    pub fn get(self) -> Option<f64> {
        (self.measurements > 0).then_some(self.average)
    }
}
