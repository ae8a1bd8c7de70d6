//! What it is worth to avoid one miss on an item.

use std::time::Duration;

/// The factor by which cost, size and expiry multiply an item's priority. Only ratios between items matter, so any
/// units do, as long as one cache keeps to them.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Weight(pub(crate) f64);

impl Weight {
    /// For a cache whose items are all alike.
    pub const ONE: Self = Self(1.0);

    /// An item whose miss costs `cost`. What is negative or not a number counts as nothing.
    #[inline]
    pub fn new(cost: f64) -> Self {
        Self(if cost > 0.0 { cost.min(f32::MAX.into()) } else { 0.0 })
    }

    /// Spreads the cost over the room that the item takes.
    #[inline]
    #[must_use]
    pub fn sized(self, size: u64) -> Self {
        Self(self.0 / size.max(1) as f64)
    }

    /// Discounts an item that expires in `ttl`, by 1 − e^(−ttl/horizon). The horizon is the paper's 1/λ: how far ahead
    /// requests are worth counting on. An item that outlives a few horizons keeps its whole weight.
    #[inline]
    #[must_use]
    pub fn expiring(self, ttl: Duration, horizon: Duration) -> Self {
        if ttl.is_zero() {
            return Self(0.0);
        }
        let horizons = ttl.div_duration_f64(horizon);
        // Most items are far from expiry, and spare the exponential.
        if horizons > 16.0 { self } else { Self(self.0 * -(-horizons).exp_m1()) }
    }
}
