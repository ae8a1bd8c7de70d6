//! Dividing an amount in proportion to weights, within bounds. Every other rule is built from this.

use std::cmp::Ordering;

use crate::api::Bytes;

/// Inclusive bounds on an amount.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Range {
    min: Bytes,
    max: Bytes,
}

impl Range {
    /// Where the two disagree, `min` wins.
    pub fn new(min: Bytes, max: Bytes) -> Self {
        Self { min, max: max.max(min) }
    }

    pub fn up_to(max: Bytes) -> Self {
        Self::new(Bytes::ZERO, max)
    }

    pub fn min(self) -> Bytes {
        self.min
    }

    pub fn max(self) -> Bytes {
        self.max
    }

    pub fn contains(self, amount: Bytes) -> bool {
        (self.min..=self.max).contains(&amount)
    }

    pub fn clamp(self, amount: Bytes) -> Bytes {
        amount.clamp(self.min, self.max)
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Part {
    pub weight: u64,
    pub bounds: Range,
}

impl Part {
    /// A part of `amount`, for dividing less than the amounts add up to.
    pub fn of(amount: Bytes) -> Self {
        Self { weight: amount.0, bounds: Range::up_to(amount) }
    }

    /// A part whose weight is a fraction from 0 to 1.
    pub fn fraction(weight: f64, bounds: Range) -> Self {
        Self { weight: (weight.clamp(0.0, 1.0) * Bytes::MAX.0 as f64).ceil() as u64, bounds }
    }
}

/// Gives each part the same multiple of its weight, clamped to its bounds, such that they add up to `total`.
///
/// Each amount is rounded down. A part with no weight gets its minimum, and so do all if the minimums exceed `total`.
pub fn divide(total: Bytes, parts: impl IntoIterator<Item = Part>) -> Vec<Bytes> {
    let parts: Vec<Part> = parts.into_iter().collect();
    let mut amounts: Vec<Bytes> = parts.iter().map(|part| part.bounds.min).collect();
    if amounts.iter().copied().sum::<Bytes>() >= total {
        return amounts;
    }
    let (mut open, weightless): (Vec<usize>, Vec<usize>) = (0..parts.len()).partition(|&i| parts[i].weight > 0);
    let mut left = total.min(Bytes::MAX) - weightless.iter().map(|&i| amounts[i]).sum();

    // Each round pins the parts on the side that is further out of bounds: the others can only move away from it.
    while !open.is_empty() {
        let (pool, weights) = (left, open.iter().map(|&i| u128::from(parts[i].weight)).sum::<u128>());
        // Amounts are compared times `weights`, which avoids dividing.
        let scaled = |amount: Bytes| u128::from(amount.min(total).0) * weights;
        let due = |i: usize| u128::from(pool.0) * u128::from(parts[i].weight);
        let under = |i: usize| scaled(parts[i].bounds.min).saturating_sub(due(i));
        let over = |i: usize| due(i).saturating_sub(scaled(parts[i].bounds.max));

        let side = open.iter().map(|&i| under(i)).sum::<u128>().cmp(&open.iter().map(|&i| over(i)).sum());
        open.retain(|&i| {
            amounts[i] = match side {
                Ordering::Greater if under(i) > 0 => parts[i].bounds.min,
                Ordering::Less if over(i) > 0 => parts[i].bounds.max,
                Ordering::Equal => parts[i].bounds.clamp(Bytes((due(i) / weights) as u64)),
                _ => return true,
            };
            left -= amounts[i];
            false
        });
    }
    amounts
}

/// A part that gets to each of its levels only once all the parts have got to their level before it.
#[derive(Clone, Copy, Debug)]
pub struct Tiers {
    /// In rising order, from its minimum to its maximum.
    pub levels: [Bytes; 4],
    /// On the way from each level to the next.
    pub weights: [u64; 3],
}

pub fn divide_in_tiers(total: Bytes, parts: &[Tiers]) -> Vec<Bytes> {
    let is_reached = |level: &usize| parts.iter().map(|part| part.levels[*level]).sum::<Bytes>() <= total;
    let tier = (1..3).take_while(is_reached).last().unwrap_or(0);
    let within = |part: &Tiers| Range::new(part.levels[tier], part.levels[tier + 1]);
    divide(total, parts.iter().map(|part| Part { weight: part.weights[tier], bounds: within(part) }))
}
