//! The moments at which a range query is evaluated.

use std::ops::Range;

/// In Unix seconds. Each moment is a multiple of `step`, because the query frontends of Thanos and Mimir may move any
/// other, and stands for the `step` before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Grid {
    pub first: i64,
    pub last: i64,
    pub step: i64,
}

impl Grid {
    /// Covers the `period`.
    pub fn over(period: &Range<i64>, step: i64) -> Self {
        let last = (period.end + step - 1).div_euclid(step) * step;
        Self { first: period.start.div_euclid(step) * step + step, last, step }
    }

    /// Covers it in about as many `moments`, or fewer, with a step that is a round time and no shorter than `least`.
    pub fn of_about(moments: usize, period: &Range<i64>, least: i64) -> Self {
        const ROUND: [i64; 12] = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800];
        let step = ((period.end - period.start) / moments.max(1) as i64).max(least);
        Self::over(period, ROUND.into_iter().find(|round| *round >= step).unwrap_or((step + 3599) / 3600 * 3600))
    }

    pub fn moments(self) -> usize {
        ((self.last - self.first) / self.step + 1).max(0) as usize
    }

    pub fn split_after(self, moments: usize) -> (Self, Self) {
        let next = self.first + self.step * moments as i64;
        (Self { last: self.last.min(next - self.step), ..self }, Self { first: next, ..self })
    }
}
